package policy

type setLRU struct{ sets }

// NewSetLRU returns LRU within sets of eight, as a hardware cache has it.
func NewSetLRU(capacity int) Policy { return &setLRU{newSets(capacity)} }

func (p *setLRU) Hit(id uint32) {
	row, place := p.find(id)
	row.move(place, 0)
}

func (p *setLRU) Insert(id uint32) (victim uint32, evicted bool) {
	row, _ := p.find(id)
	return p.insert(row, 0, id)
}
