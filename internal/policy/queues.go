package policy

// A queue names one of a policy's queues. Zero stands for none.
type queue uint32

const maxQueues = 4

// firstNode is the node of ID 0. Node q, below it, is the head of queue q.
const firstNode = maxQueues + 1

type node struct {
	older, newer uint32
	in           queue
}

// queues is a few circular lists, linked through one array. An ID is in at most
// one of them.
type queues struct {
	nodes []node
	size  [firstNode]int
}

func newQueues() queues {
	nodes := make([]node, firstNode)
	for q := range nodes {
		nodes[q] = node{older: uint32(q), newer: uint32(q)}
	}
	return queues{nodes: nodes}
}

// holding returns the queue that id is in.
func (s *queues) holding(id uint32) queue {
	if n := int(id) + firstNode; n < len(s.nodes) {
		return s.nodes[n].in
	}
	return 0
}

// oldest returns the ID at the back of q, which is not empty.
func (s *queues) oldest(q queue) uint32 {
	return s.nodes[q].newer - firstNode
}

// push moves id, from wherever it is, to the front of q.
func (s *queues) push(q queue, id uint32) {
	n := id + firstNode
	s.nodes = grown(s.nodes, n)
	if s.nodes[n].in != 0 {
		s.remove(id)
	}
	front := s.nodes[q].older
	s.nodes[n] = node{older: front, newer: uint32(q), in: q}
	s.nodes[q].older = n
	s.nodes[front].newer = n
	s.size[q]++
}

// remove takes id out of its queue.
func (s *queues) remove(id uint32) {
	n := &s.nodes[id+firstNode]
	s.nodes[n.older].newer = n.newer
	s.nodes[n.newer].older = n.older
	s.size[n.in]--
	n.in = 0
}

// pop removes and returns the ID at the back of q, which is not empty.
func (s *queues) pop(q queue) uint32 {
	id := s.oldest(q)
	s.remove(id)
	return id
}
