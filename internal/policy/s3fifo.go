package policy

const (
	smallQueue queue = 1 + iota
	mainQueue
	ghostQueue
)

const s3fifoMaxUses = 3

type s3fifo struct {
	queues
	capacity int
	small    int
	uses     []uint8 // by ID
}

// NewS3FIFO returns the S3-FIFO of Yang et al. (SOSP 2023): a small queue, a
// tenth of the table, filters out entries that are not used again; a main queue
// gives further chances; and a ghost queue remembers what the small one dropped.
func NewS3FIFO(capacity int) Policy {
	return &s3fifo{queues: newQueues(), capacity: capacity, small: max(capacity/10, 1)}
}

func (p *s3fifo) Len() int         { return p.size[smallQueue] + p.size[mainQueue] }
func (p *s3fifo) Hit(id uint32)    { p.uses[id] = min(p.uses[id]+1, s3fifoMaxUses) }
func (p *s3fifo) Remove(id uint32) { p.remove(id) }

func (p *s3fifo) Contains(id uint32) bool {
	q := p.holding(id)
	return q == smallQueue || q == mainQueue
}

func (p *s3fifo) Insert(id uint32) (victim uint32, evicted bool) {
	to := smallQueue
	if p.holding(id) == ghostQueue {
		p.remove(id)
		to = mainQueue
	}
	if p.Len() >= p.capacity {
		victim, evicted = p.Evict(), true
	}
	p.uses = grown(p.uses, id)
	p.uses[id] = 0
	p.push(to, id)
	return victim, evicted
}

func (p *s3fifo) Evict() uint32 {
	for p.size[smallQueue] >= p.small || p.size[mainQueue] == 0 {
		id := p.oldest(smallQueue)
		if p.uses[id] > 1 {
			p.uses[id] = 0
			p.push(mainQueue, id)
			continue
		}
		p.push(ghostQueue, id)
		if p.size[ghostQueue] > p.capacity-p.small {
			p.pop(ghostQueue)
		}
		return id
	}
	for {
		id := p.oldest(mainQueue)
		if p.uses[id] == 0 {
			p.remove(id)
			return id
		}
		p.uses[id]--
		p.push(mainQueue, id)
	}
}
