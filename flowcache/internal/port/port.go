// Package port follows which ports of a switch can carry packets, and which
// ports its groups send to.
package port

import (
	"slices"

	"ovs-lru/flowcache/internal/action"
	"ovs-lru/internal/openflow"
)

// Bounds on what a peer can make a Set remember.
const (
	maxPorts  = 1 << 16
	maxGroups = 1 << 12
	maxMember = 256 // buckets, ports and groups of one group
	maxDepth  = 4   // of groups within groups
)

type state uint8

const (
	down    state = iota // or gone
	notLive              // up, but the switch does not vouch for it
	live
)

// Set is the ports and groups of one switch. The zero value knows of none, and
// takes all to be usable.
type Set struct {
	ports map[uint32]state
	// listed is set once ports has all that exist.
	listed bool
	// vouches is set once the switch has called a port live; not all ever do.
	vouches bool
	groups  map[uint32]group
}

type group struct {
	failover, readdresses bool
	buckets               []bucket
}

type bucket struct{ ports, groups []uint32 }

// Status follows a change to a port. It reports whether that can have made an
// entry unusable.
func (s *Set) Status(status openflow.PortStatus) (worse bool) {
	was, vouched := s.usable(status.Port), s.vouches
	now := notLive
	if status.Down() {
		now = down
	} else if status.Live() {
		now, s.vouches = live, true
	}
	if s.ports == nil {
		s.ports = map[uint32]state{}
	}
	if status.Reason == openflow.PortDeleted && s.listed {
		delete(s.ports, status.Port)
	} else if _, known := s.ports[status.Port]; known || len(s.ports) < maxPorts {
		s.ports[status.Port] = now
	}
	return was && !s.usable(status.Port) || vouched != s.vouches
}

// List takes one part of the list of all ports.
func (s *Set) List(part openflow.PortList) {
	for _, status := range part.Ports {
		s.Status(status)
	}
	s.listed = s.listed || !part.More && len(s.ports) > 0
}

func (s *Set) usable(port uint32) bool {
	state, known := s.ports[port]
	switch {
	case !known:
		return !s.listed || port >= openflow.PortMax
	case state == notLive:
		return !s.vouches
	}
	return state == live
}

// GroupMod follows a change to the groups.
func (s *Set) GroupMod(v openflow.Version, mod openflow.GroupMod) {
	g, members := group{failover: mod.Type == openflow.GroupFastFailover}, 0
	for _, actions := range mod.Buckets {
		l := action.List{openflow.Apply(actions...)}
		g.buckets = append(g.buckets, bucket{l.Ports(v), l.Groups()})
		g.readdresses = g.readdresses || l.Readdresses(v)
		members += 1 + len(actions)
	}
	delete(s.groups, mod.Group)
	switch {
	case mod.Group == openflow.GroupAll:
		s.ForgetGroups()
	case mod.Command <= openflow.ModModify && len(s.groups) < maxGroups && members <= maxMember:
		if s.groups == nil {
			s.groups = map[uint32]group{}
		}
		s.groups[mod.Group] = g
	}
}

// ForgetGroups is for when the switch's groups may differ from those followed.
func (s *Set) ForgetGroups() { s.groups = nil }

// Readdress reports whether one of some groups rewrites an IP address or a transport
// port. A group whose buckets are not known counts as the argument says.
func (s *Set) Readdress(groups []uint32, unknownGroups bool) bool {
	return s.readdress(groups, unknownGroups, maxDepth)
}

func (s *Set) readdress(groups []uint32, unknown bool, depth int) bool {
	return slices.ContainsFunc(groups, func(id uint32) bool {
		g, known := s.groups[id]
		if !known || depth == 0 {
			return unknown
		}
		return g.readdresses || slices.ContainsFunc(g.buckets, func(b bucket) bool { return s.readdress(b.groups, unknown, depth-1) })
	})
}

// Usable reports whether packets get through all of some ports and groups. For a
// fast-failover group one bucket is enough. A group whose buckets are not known
// counts as the argument says.
func (s *Set) Usable(ports, groups []uint32, unknownGroups bool) bool {
	return s.bucketUsable(bucket{ports, groups}, unknownGroups, maxDepth)
}

func (s *Set) bucketUsable(b bucket, unknown bool, depth int) bool {
	return !slices.ContainsFunc(b.ports, func(port uint32) bool { return !s.usable(port) }) &&
		!slices.ContainsFunc(b.groups, func(id uint32) bool { return !s.groupUsable(id, unknown, depth) })
}

func (s *Set) groupUsable(id uint32, unknown bool, depth int) bool {
	g, known := s.groups[id]
	if !known || depth == 0 {
		return unknown
	}
	for _, b := range g.buckets {
		if s.bucketUsable(b, unknown, depth-1) == g.failover {
			return g.failover
		}
	}
	return !g.failover && len(g.buckets) > 0
}
