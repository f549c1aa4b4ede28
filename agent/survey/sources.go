package survey

import (
	"cmp"
	"maps"
	"math/bits"
	"slices"
	"strings"

	"ovs-lru/agent/internal/dpflow"
)

// Bounds on memory. Flows past them are counted, but have no source.
const (
	maxMasks   = 2000
	maxSources = 100_000
)

// A mask is a source of one-off flows if it has this many, and this share of all flows.
const (
	leastOneOffs     = 20
	leastOneOffShare = 0.1
	mostListed       = 5
)

// source is a mask on one port.
type source struct {
	mask *mask
	port string
}

// sourceID is an index of sources.list, whose first item stands for none.
type sourceID uint32

// mask is the set of flows that match the same bits of the same fields.
type mask struct {
	datapath string
	fields   []maskField

	example    dpflow.Flow // the least used flow of the latest dump that had any
	exampleNew bool        // whether that is the latest dump, so that its recirculation id still holds

	cause   *Cause
	traceAt int // the number of one-off flows at which to look for the cause again
}

type maskField struct {
	values [64]uint64 // a bit for the hash of each value
	texts  [2]string  // two different values, if there are two
}

// variety grows with the number of distinct values, and equals it while they are few.
func (f *maskField) variety() (n int) {
	for _, word := range f.values {
		n += bits.OnesCount64(word)
	}
	return n
}

type sources struct {
	masks map[uint64]*mask // by the hash of their shape
	ids   map[source]sourceID
	list  []source
}

func newSources() *sources {
	return &sources{masks: map[uint64]*mask{}, ids: map[source]sourceID{}, list: make([]source, 1)}
}

func (s *sources) forgetExamples() {
	for _, m := range s.masks {
		m.exampleNew = false
	}
}

func (s *sources) add(datapath string, shape uint64, f *dpflow.Flow) sourceID {
	m := s.masks[shape]
	if m == nil {
		if len(s.masks) == maxMasks {
			return 0
		}
		m = &mask{datapath: datapath, fields: make([]maskField, len(f.Fields))}
		s.masks[shape] = m
	}
	m.add(f)
	id, known := s.ids[source{m, f.Port}]
	if !known && len(s.list) < maxSources {
		id = sourceID(len(s.list))
		s.list = append(s.list, source{m, strings.Clone(f.Port)})
		s.ids[s.list[id]] = id
	}
	return id
}

func (m *mask) add(f *dpflow.Flow) {
	for i, field := range f.Fields {
		seen, hash := &m.fields[i], mix(0, field.Key)
		word, bit := &seen.values[hash%64], uint64(1)<<(hash/64%64)
		if *word&bit == 0 {
			*word |= bit
			seen.texts = [2]string{strings.Clone(field.Text), seen.texts[0]}
		}
	}
	if !m.exampleNew || f.Packets < m.example.Packets {
		m.example, m.exampleNew = *f, true
		m.example.Fields = slices.Clone(f.Fields)
	}
}

// varying returns the indexes of the fields in which the flows differ most, the most varied first.
func (m *mask) varying() []int {
	var indexes []int
	most := 0
	for i := range m.fields {
		indexes, most = append(indexes, i), max(most, m.fields[i].variety())
	}
	indexes = slices.DeleteFunc(indexes, func(i int) bool { return m.fields[i].variety() < max(2, most/2) })
	slices.SortStableFunc(indexes, func(a, b int) int { return m.fields[b].variety() - m.fields[a].variety() })
	return indexes
}

// storm is a mask that makes many one-off flows.
type storm struct {
	*mask
	oneOffs int
	ports   []Port
}

// storms returns the masks with the most one-off flows, the worst first.
func (s *sources) storms(h *history) []storm {
	byMask := map[*mask]storm{}
	for id, count := range h.oneOffs {
		if from := s.list[id]; from.mask != nil && count > 0 {
			sum := byMask[from.mask]
			byMask[from.mask] = storm{from.mask, sum.oneOffs + count, append(sum.ports, Port{from.port, count})}
		}
	}
	storms := slices.DeleteFunc(slices.Collect(maps.Values(byMask)), func(s storm) bool {
		return s.oneOffs < leastOneOffs || float64(s.oneOffs) < leastOneOffShare*float64(h.flows)
	})
	slices.SortFunc(storms, func(a, b storm) int {
		return cmp.Or(b.oneOffs-a.oneOffs, cmp.Compare(a.example.Match, b.example.Match))
	})
	storms = storms[:min(len(storms), mostListed)]
	for i := range storms {
		ports := storms[i].ports
		slices.SortFunc(ports, func(a, b Port) int { return cmp.Or(b.OneOffFlows-a.OneOffFlows, cmp.Compare(a.Name, b.Name)) })
		storms[i].ports = ports[:min(len(ports), mostListed)]
	}
	return storms
}
