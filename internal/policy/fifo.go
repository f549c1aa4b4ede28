package policy

const resident queue = 1

type fifo struct {
	queues
	capacity int
}

// NewFIFO returns the policy that evicts the entry inserted longest ago.
func NewFIFO(capacity int) Policy {
	return &fifo{queues: newQueues(), capacity: capacity}
}

func (p *fifo) Len() int                { return p.size[resident] }
func (p *fifo) Contains(id uint32) bool { return p.holding(id) == resident }
func (p *fifo) Hit(uint32)              {}
func (p *fifo) Evict() uint32           { return p.pop(resident) }
func (p *fifo) Remove(id uint32)        { p.remove(id) }

func (p *fifo) Insert(id uint32) (victim uint32, evicted bool) {
	if p.Len() >= p.capacity {
		victim, evicted = p.Evict(), true
	}
	p.push(resident, id)
	return victim, evicted
}
