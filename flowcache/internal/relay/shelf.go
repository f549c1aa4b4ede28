package relay

import (
	"container/list"

	"ovs-lru/flowcache/internal/table"
)

// shelf holds the leftovers of the switches that are not connected. When it is full,
// it forgets the switch that has been away longest.
type shelf struct {
	room   int // in entries
	byName map[identity]*list.Element
	order  list.List // of shelved
}

type shelved struct {
	name      identity
	leftovers table.Leftovers
}

// newShelf makes room for about as many entries as a memory budget holds.
func newShelf(budget int64) shelf {
	const smallestEntry = 512
	return shelf{room: int(budget / smallestEntry), byName: map[identity]*list.Element{}}
}

func (s *shelf) put(name identity, leftovers table.Leftovers) {
	if leftovers.Merge(s.take(name)); leftovers.Len() == 0 {
		return
	}
	s.room -= leftovers.Len()
	for s.room < 0 && s.order.Len() > 0 {
		s.take(s.order.Front().Value.(shelved).name)
	}
	s.byName[name] = s.order.PushBack(shelved{name, leftovers})
}

func (s *shelf) take(name identity) (leftovers table.Leftovers) {
	if element := s.byName[name]; element != nil {
		delete(s.byName, name)
		leftovers = s.order.Remove(element).(shelved).leftovers
		s.room += leftovers.Len()
	}
	return leftovers
}
