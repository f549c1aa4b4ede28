package policy

const (
	probation queue = 1 + iota
	protected
)

type slru struct {
	queues
	capacity  int
	protected int // the most entries in the protected segment
}

// NewSLRU returns the Segmented LRU of Karedla, Love and Wherry (1994). A hit
// moves an entry to a protected segment, which takes up to 80% of the table.
func NewSLRU(capacity int) Policy {
	return &slru{queues: newQueues(), capacity: capacity, protected: capacity * 4 / 5}
}

func (p *slru) Len() int                { return p.size[probation] + p.size[protected] }
func (p *slru) Contains(id uint32) bool { return p.holding(id) != 0 }
func (p *slru) Remove(id uint32)        { p.remove(id) }

func (p *slru) Hit(id uint32) {
	p.push(protected, id)
	if p.size[protected] > p.protected {
		p.push(probation, p.oldest(protected))
	}
}

func (p *slru) Insert(id uint32) (victim uint32, evicted bool) {
	if p.Len() >= p.capacity {
		victim, evicted = p.Evict(), true
	}
	p.push(probation, id)
	return victim, evicted
}

func (p *slru) Evict() uint32 {
	if p.size[probation] == 0 {
		return p.pop(protected)
	}
	return p.pop(probation)
}
