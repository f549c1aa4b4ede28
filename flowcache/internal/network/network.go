// Package network is what the switches behind one proxy know of each other: which
// entries make one path, which hosts have moved, and which probes for links they sent.
//
// Each switch has a Node. A node never calls another: it leaves a notice, and Deliver
// has the other switch read it. All of the package is safe for concurrent use.
package network

import (
	"hash/maphash"
	"sync"
	"sync/atomic"
	"time"

	"ovs-lru/flowcache/internal/header"
	"ovs-lru/flowcache/internal/recent"
)

const (
	// installTime bounds the gap between the adds of one path.
	installTime = time.Second
	// probeTime bounds how long a probe takes to come back from a neighbour.
	probeTime = 5 * time.Second
	maxProbes = 1 << 15
	maxMoves  = 4096
)

// Network joins the nodes of one proxy.
type Network struct {
	seed     maphash.Seed
	anyNews  atomic.Bool // whether toWake has a node
	numNodes atomic.Int64
	numMoves atomic.Int64 // changed under mu

	mu     sync.Mutex // guards all below, each Path, and the notices of each Node
	paths  recent.Map[*Path]
	probes recent.Map[struct{}]
	moves  []move // a ring of up to maxMoves
	toWake []*Node
}

type move struct {
	address header.Address
	seenBy  int64 // the id of a node
}

// New returns a network whose records of paths take a small part of a memory budget.
func New(budget int64) *Network {
	const budgetForEachPath, fewestPaths = 16 << 10, 64
	return &Network{
		seed:   maphash.MakeSeed(),
		paths:  recent.New[*Path](installTime, max(int(budget/budgetForEachPath), fewestPaths)),
		probes: recent.New[struct{}](probeTime, maxProbes),
	}
}

// Node is one switch. Only one goroutine at a time may use it.
type Node struct {
	network   *Network
	id        int64
	wake      func()
	notices   []Notice
	noticed   atomic.Bool // whether notices has any
	movesRead int64
}

// NewNode adds a switch. Deliver calls wake when that has notices.
func (n *Network) NewNode(wake func()) *Node {
	return &Node{network: n, id: n.numNodes.Add(1), wake: wake, movesRead: n.numMoves.Load()}
}

// Deliver wakes the nodes that have notices. The caller must hold no lock that
// their wake functions take.
func (n *Network) Deliver() {
	for n.anyNews.Load() {
		n.mu.Lock()
		nodes := n.toWake
		n.toWake = nil
		n.anyNews.Store(false)
		n.mu.Unlock()
		for _, node := range nodes {
			node.wake()
		}
	}
}

// AnnounceMove tells the other switches that some addresses have moved.
func (node *Node) AnnounceMove(addresses []header.Address) {
	n := node.network
	n.mu.Lock()
	defer n.mu.Unlock()
	for _, address := range addresses {
		if len(n.moves) < maxMoves {
			n.moves = append(n.moves, move{})
		}
		n.moves[(n.numMoves.Add(1)-1)%maxMoves] = move{address, node.id}
	}
}

// Moves returns the addresses that other switches have announced since the last call.
func (node *Node) Moves() (addresses []header.Address) {
	n := node.network
	if node.movesRead == n.numMoves.Load() {
		return nil
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	end := n.numMoves.Load()
	for i := max(node.movesRead, end-maxMoves); i < end; i++ {
		if m := n.moves[i%maxMoves]; m.seenBy != node.id {
			addresses = append(addresses, m.address)
		}
	}
	node.movesRead = end
	return addresses
}

// SendProbe notes that a controller has this switch send a probe that names a sender.
func (node *Node) SendProbe(now time.Duration, sender []byte) {
	n := node.network
	n.mu.Lock()
	defer n.mu.Unlock()
	n.probes.Put(now, maphash.Bytes(n.seed, sender), struct{}{})
}

// IsOurProbe reports whether some switch has just sent a probe that names a sender.
func (node *Node) IsOurProbe(now time.Duration, sender []byte) bool {
	n := node.network
	n.mu.Lock()
	defer n.mu.Unlock()
	_, found := n.probes.Get(now, maphash.Bytes(n.seed, sender))
	return found
}
