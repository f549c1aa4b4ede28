package policy

type s3lru struct{ slru }

// NewS3LRU returns the Single-Step Segmented LRU of Canini, Li, Zadnik and Moore
// (ANCS 2009). New entries enter at the middle of the order, and a hit moves an
// entry one place forward, so that only sustained use reaches the protected half.
// It was made for the short order of one set: see [NewSetAssociative].
func NewS3LRU(capacity int) Policy {
	return &s3lru{slru{queues: newQueues(), capacity: capacity, protected: capacity / 2}}
}

func (p *s3lru) Hit(id uint32) {
	if ahead, ok := p.newer(id); ok {
		p.pushBehind(id, ahead)
		return
	}
	if p.holding(id) == protected || p.protected == 0 {
		return
	}
	if p.size[protected] >= p.protected {
		p.push(probation, p.oldest(protected))
	}
	if p.size[protected] == 0 {
		p.push(protected, id)
		return
	}
	p.pushBehind(p.oldest(protected), id)
}
