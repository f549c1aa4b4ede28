package policy

type s3lru struct{ sets }

// NewS3LRU returns the Single-Step Segmented LRU of Canini, Li, Zadnik and Moore
// (ANCS 2009), in sets of eight. An entry starts in the middle of its set, and
// each hit moves it one place forward, so only sustained use protects it.
func NewS3LRU(capacity int) Policy { return &s3lru{newSets(capacity)} }

func (p *s3lru) Hit(id uint32) {
	row, place := p.find(id)
	row.move(place, max(place-1, 0))
}

func (p *s3lru) Insert(id uint32) (victim uint32, evicted bool) {
	row, _ := p.find(id)
	return p.insert(row, row.holeOr(0, len(row)/2), id)
}
