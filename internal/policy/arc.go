package policy

// ARC's queues, by the paper's names.
const (
	arcT1 queue = 1 + iota // in the table, used once
	arcT2                  // in the table, used again
	arcB1                  // evicted from T1
	arcB2                  // evicted from T2
)

type arc struct {
	queues
	capacity int
	target   float64 // the paper's p: the size that T1 should have
}

// NewARC returns the Adaptive Replacement Cache of Megiddo and Modha (FAST 2003).
func NewARC(capacity int) Policy {
	return &arc{queues: newQueues(), capacity: capacity}
}

func (p *arc) Len() int         { return p.size[arcT1] + p.size[arcT2] }
func (p *arc) Hit(id uint32)    { p.push(arcT2, id) }
func (p *arc) Evict() uint32    { return p.replace(false) }
func (p *arc) Remove(id uint32) { p.remove(id) }

func (p *arc) Contains(id uint32) bool {
	q := p.holding(id)
	return q == arcT1 || q == arcT2
}

func (p *arc) Insert(id uint32) (victim uint32, evicted bool) {
	from, to := p.holding(id), arcT2
	b1, b2 := p.size[arcB1], p.size[arcB2]
	switch from {
	case arcB1:
		p.target = min(p.target+max(float64(b2)/float64(b1), 1), float64(p.capacity))
	case arcB2:
		p.target = max(p.target-max(float64(b1)/float64(b2), 1), 0)
	default:
		to = arcT1
		switch {
		case p.size[arcT1] >= p.capacity:
			victim, evicted = p.pop(arcT1), true
		case p.size[arcT1]+b1 >= p.capacity:
			p.pop(arcB1)
		case p.Len()+b1+b2 >= 2*p.capacity:
			p.pop(arcB2)
		}
	}
	if p.Len() >= p.capacity {
		victim, evicted = p.replace(from == arcB2), true
	}
	p.push(to, id)
	return victim, evicted
}

// replace is the paper's REPLACE: it moves an entry from the table to the history.
func (p *arc) replace(forB2 bool) uint32 {
	t1 := float64(p.size[arcT1])
	from, to := arcT2, arcB2
	if p.size[arcT2] == 0 || t1 > 0 && (t1 > p.target || forB2 && t1 == p.target) {
		from, to = arcT1, arcB1
	}
	id := p.oldest(from)
	p.push(to, id)
	return id
}
