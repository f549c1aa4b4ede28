package policy

import "math/rand/v2"

type random struct {
	capacity int
	rng      *rand.Rand
	ids      []uint32
	place    []uint32 // by ID: one more than its index in ids, or 0
}

// NewRandom returns the policy that evicts any entry with equal chance.
// The same seed gives the same choices.
func NewRandom(capacity int, seed uint64) Policy {
	return &random{capacity: capacity, rng: rand.New(rand.NewPCG(seed, 0))}
}

func (p *random) Len() int   { return len(p.ids) }
func (p *random) Hit(uint32) {}

func (p *random) Contains(id uint32) bool {
	return int(id) < len(p.place) && p.place[id] != 0
}

func (p *random) Insert(id uint32) (victim uint32, evicted bool) {
	if p.Len() >= p.capacity {
		victim, evicted = p.Evict(), true
	}
	p.ids = append(p.ids, id)
	p.place = grown(p.place, id)
	p.place[id] = uint32(len(p.ids))
	return victim, evicted
}

func (p *random) Evict() uint32 {
	id := p.ids[p.rng.IntN(len(p.ids))]
	p.Remove(id)
	return id
}

func (p *random) Remove(id uint32) {
	last := p.ids[len(p.ids)-1]
	p.ids[p.place[id]-1] = last
	p.place[last] = p.place[id]
	p.place[id] = 0
	p.ids = p.ids[:len(p.ids)-1]
}
