package survey

import (
	"hash/maphash"
	"maps"
	"time"

	"ovs-lru/agent/internal/dpflow"
)

var seed = maphash.MakeSeed()

// mix returns a hash of key and value.
func mix[T comparable](key uint64, value T) uint64 {
	return maphash.Comparable(seed, struct {
		key   uint64
		value T
	}{key, value})
}

// dumpReader gives each flow of a dump a key that it keeps when it is installed again.
//
// The UFID will not do, for it depends on the wildcarded bits. Nor will a
// recirculation id, which is freed with its flows and differs when they return.
// So a recirculated flow is known by its match and its actions. Where those do
// not tell flows apart, it is also known by the flow that recirculates to it.
type dumpReader struct {
	sources *sources
	flow    dpflow.Flow

	datapath, thread string
	sightings        []sighting
	parents          map[uint32]int // by recirculation id: the sighting that leads to it
	unread           int
	firstError       error

	twins   map[uint64]time.Duration // keys that two flows have had at once, and when last
	origins map[uint32]uint64        // by recirculation id: the key of the first flow that led to it
}

func newDumpReader() *dumpReader {
	return &dumpReader{sources: newSources(), parents: map[uint32]int{}, twins: map[uint64]time.Duration{}}
}

// start begins a dump, which may cover several datapaths.
func (d *dumpReader) start() {
	d.sightings, d.unread, d.firstError = d.sightings[:0], 0, nil
	clear(d.parents)
	d.sources.forgetExamples()
}

func (d *dumpReader) read(datapath, line string) {
	if datapath != d.datapath {
		d.datapath, d.thread = datapath, ""
	}
	if dpflow.IsHeading(line) {
		d.thread = line
		return
	}
	f := &d.flow
	if err := f.Parse(line); err != nil {
		if d.unread++; d.firstError == nil {
			d.firstError = err
		}
		return
	}
	shape := mix(0, datapath)
	key := mix(mix(0, d.thread), f.Port)
	for _, field := range f.Fields {
		shape, key = mix(shape, [3]string{field.Header, field.Name, field.Mask}), mix(key, field.Key)
	}
	key = mix(key, shape)
	actions, ids := f.SplitActions()
	if f.Recirc != 0 {
		key = mix(key, actions)
	}
	for _, id := range ids {
		d.parents[id] = len(d.sightings)
	}
	d.sightings = append(d.sightings, sighting{key, f.Packets, f.Idle, f.Recirc, d.sources.add(datapath, shape, f)})
}

// finish returns the dump's flows, which are valid until the next start. A few
// lines may be unreadable, as the switch prints a malformed flow in a form of its own.
func (d *dumpReader) finish(at time.Duration) ([]sighting, error) {
	if d.unread > len(d.sightings)/100 {
		return nil, d.firstError
	}
	d.findTwins(at)
	origins := map[uint32]uint64{}
	var keyOf func(sighting) uint64
	keyOf = func(s sighting) uint64 {
		if _, twin := d.twins[s.key]; !twin {
			return s.key
		}
		if _, done := origins[s.recirc]; !done {
			origins[s.recirc] = uint64(s.recirc) // also ends a loop of recirculations
			if origin, known := d.origins[s.recirc]; known {
				origins[s.recirc] = origin
			} else if parent, found := d.parents[s.recirc]; found {
				origins[s.recirc] = keyOf(d.sightings[parent])
			}
		}
		return mix(s.key, origins[s.recirc])
	}
	keys := make([]uint64, len(d.sightings))
	for i, s := range d.sightings {
		keys[i] = keyOf(s)
	}
	for i, key := range keys {
		d.sightings[i].key = key
	}
	d.origins = origins
	return d.sightings, nil
}

func (d *dumpReader) findTwins(at time.Duration) {
	maps.DeleteFunc(d.twins, func(_ uint64, last time.Duration) bool { return at-last > longMaxIdle })
	ids := map[uint64]uint32{}
	for _, s := range d.sightings {
		if s.recirc == 0 {
			continue
		}
		id, seen := ids[s.key]
		if _, twin := d.twins[s.key]; twin || seen && id != s.recirc {
			d.twins[s.key] = at
		}
		ids[s.key] = s.recirc
	}
}
