// Package flowrecord estimates the packets of flow records, in time order.
package flowrecord

import (
	"math"
	"math/bits"
	"time"

	"ovs-lru/harness/trace/internal/packet"
)

// Record counts the packets of one flow, and those of its answer.
type Record struct {
	Start            time.Time
	Duration         time.Duration
	Key              packet.Key // of the forward direction
	Forward, Reverse Count
}

// Count is the traffic in one direction.
type Count struct {
	Packets, Bytes uint64
	// Earlier are the packets that earlier records of the flow have counted, if
	// each of its records has the same start.
	Earlier uint64
}

// train is one direction of a record: packets at even distances, the first at
// its start and the last at its end. The fields are exported for encoding/binary.
type train struct {
	Seconds  int64
	Duration time.Duration
	Packets  uint64
	Nanos    int32
	Size     uint32
	Key      packet.Key
}

func newTrain(start time.Time, duration time.Duration, key packet.Key, count Count) train {
	const unknownSize = 64
	size := uint32(min(count.Bytes/count.Packets, math.MaxUint32))
	if size == 0 {
		size = unknownSize
	}
	if count.Earlier > 0 { // they have taken the first places
		hi, lo := bits.Mul64(uint64(duration), count.Earlier)
		taken, _ := bits.Div64(hi, lo, count.Earlier+count.Packets-1)
		start, duration = start.Add(time.Duration(taken)), duration-time.Duration(taken)
	}
	return train{start.Unix(), duration, count.Packets, int32(start.Nanosecond()), size, key}
}

// appendTrains adds a train for each direction that has packets.
func (r *Record) appendTrains(trains []train) []train {
	if r.Forward.Packets > 0 {
		trains = append(trains, newTrain(r.Start, r.Duration, r.Key, r.Forward))
	}
	if r.Reverse.Packets > 0 {
		start := r.Start
		if r.Reverse.Packets == 1 && r.Reverse.Earlier == 0 && r.Forward.Packets > 0 {
			start = start.Add(r.Duration) // a single answer ends the flow
		}
		trains = append(trains, newTrain(start, r.Duration, r.Key.Reversed(), r.Reverse))
	}
	return trains
}

func (t *train) start() time.Time { return time.Unix(t.Seconds, int64(t.Nanos)) }

// time returns that of packet i, which is neither the first nor past the last.
func (t *train) time(i uint64) time.Time {
	hi, lo := bits.Mul64(uint64(t.Duration), i)
	offset, _ := bits.Div64(hi, lo, t.Packets-1)
	return t.start().Add(time.Duration(offset))
}

// within estimates how many packets come in the first window of the train.
func (t *train) within(window time.Duration) uint64 {
	if window == 0 || t.Duration <= window {
		return t.Packets
	}
	return uint64(float64(t.Packets) * float64(window) / float64(t.Duration))
}
