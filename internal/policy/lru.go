package policy

// lru is a FIFO in which a hit counts as a new insertion.
type lru struct{ fifo }

// NewLRU returns the policy that evicts the entry used longest ago.
func NewLRU(capacity int) Policy {
	return &lru{fifo{queues: newQueues(), capacity: capacity}}
}

func (p *lru) Hit(id uint32) { p.push(resident, id) }
