package policy

type sieve struct {
	queues
	capacity int
	visited  []bool // by ID
	hand     uint32 // the node to look at next; the queue's head stands for its back
}

// NewSIEVE returns the SIEVE of Zhang et al. (NSDI 2024): a hand moves from the
// oldest entry to the newest, and evicts the first that has had no hit since the
// hand last passed it.
func NewSIEVE(capacity int) Policy {
	return &sieve{queues: newQueues(), capacity: capacity, hand: uint32(resident)}
}

func (p *sieve) Len() int                { return p.size[resident] }
func (p *sieve) Contains(id uint32) bool { return p.holding(id) == resident }
func (p *sieve) Hit(id uint32)           { p.visited[id] = true }

func (p *sieve) Remove(id uint32) {
	if p.hand == id+firstNode {
		p.hand = p.nodes[p.hand].newer
	}
	p.remove(id)
}

func (p *sieve) Insert(id uint32) (victim uint32, evicted bool) {
	if p.Len() >= p.capacity {
		victim, evicted = p.Evict(), true
	}
	p.visited = grown(p.visited, id)
	p.visited[id] = false
	p.push(resident, id)
	return victim, evicted
}

func (p *sieve) Evict() uint32 {
	for ; ; p.hand = p.nodes[p.hand].newer {
		if p.hand < firstNode {
			continue
		}
		id := p.hand - firstNode
		if !p.visited[id] {
			p.Remove(id)
			return id
		}
		p.visited[id] = false
	}
}
