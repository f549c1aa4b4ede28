package network

import (
	"hash/maphash"
	"slices"
	"time"

	"ovs-lru/flowcache/internal/header"
	"ovs-lru/flowcache/internal/store"
)

// Path is the entries that a controller has added for one flow at one time, on any
// number of switches. Some controllers install a path only when its first switch
// asks, and flood what a later one asks about. So no hop may be cached without the
// others, or stay in its switch after another has gone.
type Path struct {
	hops   []hop
	damage Damage
	// sole is the id of the one node that has ever joined, or 0 once there are several.
	// Until then the entries do not depend on each other.
	sole int64
}

type hop struct {
	node  *Node
	entry any
}

// HopBytes is the most memory that a path takes for each of its hops.
const HopBytes = 72

// Damage is what has happened to a hop of a path. It only grows.
type Damage uint8

// The kinds of damage.
const (
	// Frayed means that a hop is not cached, though its switch may still have it.
	Frayed Damage = 1 + iota
	// Cut means that a hop has ended.
	Cut
)

// Notice tells a switch of damage to the path of one of its entries.
type Notice struct {
	Entry  any
	Path   *Path
	Damage Damage
}

// Join makes a new entry with the pattern p a hop of a path. It reports false if
// that spans several switches and is damaged already.
func (node *Node) Join(now time.Duration, p *store.Pattern, entry any) (path *Path, whole bool) {
	n := node.network
	key := maphash.Comparable(n.seed, header.Flows(p))
	n.mu.Lock()
	defer n.mu.Unlock()
	path, found := n.paths.Get(now, key)
	if !found {
		path = &Path{sole: node.id}
	}
	// A damaged path must lapse, though its flow now asks the controller again and again.
	if path.damage == 0 {
		n.paths.Put(now, key, path)
	}
	if path.sole != 0 && path.sole != node.id {
		if path.sole = 0; path.damage != 0 {
			n.notify(path, Frayed) // the new hop will not be cached
		}
	}
	path.hops = append(path.hops, hop{node, entry})
	return path, path.damage == 0 || path.sole != 0
}

// Leave takes an entry out of its path, and tells nobody.
func (node *Node) Leave(path *Path, entry any) {
	node.network.mu.Lock()
	defer node.network.mu.Unlock()
	path.hops = slices.DeleteFunc(path.hops, func(h hop) bool { return h.entry == entry })
}

// Damage gives notice to the hops of a path over several switches, unless they know of worse.
func (node *Node) Damage(path *Path, damage Damage) {
	n := node.network
	n.mu.Lock()
	defer n.mu.Unlock()
	if damage <= path.damage {
		return
	}
	if path.damage = damage; path.sole == 0 {
		n.notify(path, damage)
	}
}

func (n *Network) notify(path *Path, damage Damage) {
	for _, h := range path.hops {
		h.node.notices = append(h.node.notices, Notice{h.entry, path, damage})
		if !h.node.noticed.Swap(true) {
			n.toWake = append(n.toWake, h.node)
			n.anyNews.Store(true)
		}
	}
}

// Notices returns those that have come since the last call.
func (node *Node) Notices() (notices []Notice) {
	if !node.noticed.Load() {
		return nil
	}
	node.network.mu.Lock()
	defer node.network.mu.Unlock()
	notices, node.notices = node.notices, nil
	node.noticed.Store(false)
	return notices
}
