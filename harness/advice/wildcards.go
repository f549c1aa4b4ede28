package advice

import (
	"context"
	"errors"
	"hash/maphash"
	"io"
	"time"

	"ovs-lru/harness/backend"
	"ovs-lru/harness/workload"
)

// Range bounds the share of upcalls that keeping datapath flows would save. A
// capture does not show which fields the pipeline matches, and so which packets
// share a flow. Its JSON names are public.
type Range struct {
	Low  float64 `json:"low"`
	High float64 `json:"high"`
	// Ports says whether the traffic's ports were known. Without them Low is 0,
	// and the saving may exceed High.
	Ports bool `json:"ports"`
}

// grain is a way in which a pipeline may group packets into datapath flows.
type grain struct {
	key        func(k workload.Key, flow uint32) grainKey
	firstsOnly bool // as in a stage that only new connections pass
}

type grainKey struct {
	workload.Key
	hash uint32
}

// service leaves out the client's port, which is taken to be the higher.
func service(k workload.Key, _ uint32) grainKey {
	if k.SrcPort > k.DstPort {
		k.SrcPort = 0
	} else {
		k.DstPort = 0
	}
	return grainKey{Key: k}
}

// hashed is for a load balancer on dp_hash, which has 16 flows for each service.
func hashed(k workload.Key, flow uint32) grainKey {
	const buckets, golden = 16, 0x9e3779b9
	return grainKey{service(k, flow).Key, flow * golden / (1 << 32 / buckets)}
}

var grains = []grain{
	{key: func(k workload.Key, _ uint32) grainKey {
		return grainKey{Key: workload.Key{SrcMAC: k.SrcMAC, SrcIP: k.SrcIP}}
	}},
	{key: func(k workload.Key, _ uint32) grainKey {
		return grainKey{Key: workload.Key{DstMAC: k.DstMAC, DstIP: k.DstIP}}
	}},
	{key: func(k workload.Key, _ uint32) grainKey {
		k.Proto, k.SrcPort, k.DstPort = 0, 0, 0
		return grainKey{Key: k}
	}},
	{key: func(_ workload.Key, flow uint32) grainKey { return grainKey{hash: flow} }},
	{key: service},
	{key: service, firstsOnly: true},
	{key: hashed, firstsOnly: true},
}

// addressGrains is the number of the first grains that need no ports.
const addressGrains = 4

// SavingRange tries several pipelines on w, in a datapath with room for all flows.
func SavingRange(ctx context.Context, w workload.Workload, maxIdle time.Duration) (Range, error) {
	r, tried := Range{Low: 1, Ports: true}, grains
	if info := w.Info(); info.Hosts > 0 { // generated flows have no headers
		r, tried = Range{}, grains[addressGrains-1:addressGrains]
	} else if info.Match != workload.FiveTuple {
		r, tried = Range{}, grains[:addressGrains]
	}
	for _, g := range tried {
		saving, err := g.saving(ctx, w, maxIdle)
		if err != nil {
			return Range{}, err
		}
		r.Low, r.High = min(r.Low, saving), max(r.High, saving)
	}
	return r, nil
}

// saving returns the share of upcalls that are for a flow which has idled out lately.
func (g grain) saving(ctx context.Context, w workload.Workload, maxIdle time.Duration) (float64, error) {
	stream, err := w.Open()
	if err != nil {
		return 0, err
	}
	defer stream.Close()
	var (
		seed             = maphash.MakeSeed()
		numbers          = map[uint64]uint32{} // of the datapath flows, by the hash of their key
		numberOf         []uint32              // by flow of w
		used             []time.Duration       // by datapath flow
		upcalls, returns int
	)
	for buf := make([]workload.Packet, 4096); err == nil; {
		var n int
		n, err = stream.Read(buf)
		for _, p := range buf[:n] {
			if int(p.Flow) == len(numberOf) {
				key := maphash.Comparable(seed, g.key(stream.Flow(p.Flow).Key, p.Flow))
				number, known := numbers[key]
				if !known {
					number, used = uint32(len(used)), append(used, p.At)
					numbers[key] = number
					upcalls++
				}
				numberOf = append(numberOf, number)
			} else if g.firstsOnly {
				continue
			}
			last := &used[numberOf[p.Flow]]
			if pause := p.At - *last; pause > maxIdle {
				if upcalls++; pause <= backend.LongMaxIdle {
					returns++
				}
			}
			*last = p.At
		}
		if ctx.Err() != nil {
			err = ctx.Err()
		}
	}
	if !errors.Is(err, io.EOF) {
		return 0, err
	}
	return float64(returns) / float64(max(upcalls, 1)), nil
}
