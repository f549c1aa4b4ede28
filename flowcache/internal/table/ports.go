package table

import (
	"slices"

	"ovs-lru/flowcache/internal/header"
	"ovs-lru/flowcache/internal/port"
	"ovs-lru/flowcache/internal/store"
	"ovs-lru/flowcache/internal/tally"
	"ovs-lru/internal/openflow"
)

// Ports follows the switch's ports and groups, and demotes the entries that their
// changes make unfit for the cache.
type Ports struct {
	options *Options
	entries *entries
	demote  func(*entry, tally.Cause)

	set port.Set
	// wantGroups is set when an entry is cached though one of its groups is not known.
	wantGroups bool
}

func (ps *Ports) reset() { ps.set, ps.wantGroups = port.Set{}, false }

// withInPort adds to ports the one that p matches.
func withInPort(ports []uint32, p *store.Pattern) []uint32 {
	if in, named := header.InPort(p); named {
		return append(ports, in)
	}
	return ports
}

// judge returns why the ports and groups of an entry keep it from being cached, if they do.
func (ps *Ports) judge(p *store.Pattern, outputs, groups []uint32) tally.Reason {
	switch {
	case !ps.set.Usable(withInPort(outputs, p), groups, true):
		return tally.Port
	case ps.options.CacheRewrites:
	case ps.set.Readdress(groups, false):
		return tally.Rewrite
	case ps.set.Readdress(groups, true):
		ps.wantGroups = true
	}
	return tally.None
}

// Status follows a change to a port.
func (ps *Ports) Status(status openflow.PortStatus) {
	if ps.set.Status(status) {
		ps.demoteUnusable(false)
	} else if status.Reason == openflow.PortAdded {
		ps.Off(status.Port) // it may have the number of an old one
	}
}

// List takes one part of the list of the switch's ports.
func (ps *Ports) List(part openflow.PortList) {
	if ps.set.List(part); !part.More {
		ps.demoteUnusable(true)
	}
}

// Off demotes the entries that use a port. A switch need not report a port that
// goes down to the controller that switched it off.
func (ps *Ports) Off(port uint32) {
	ps.demoteUsers(tally.CausePort, func(ports, groups []uint32) bool { return slices.Contains(ports, port) || len(groups) > 0 })
}

// GroupMod follows a change to a group, other than the end of its entries.
func (ps *Ports) GroupMod(v openflow.Version, mod openflow.GroupMod) {
	if ps.set.GroupMod(v, mod); mod.Command == openflow.ModAdd {
		return
	}
	if !ps.set.Usable(nil, []uint32{mod.Group}, mod.Command == openflow.ModDelete) {
		ps.demoteUnusable(false)
	}
	if mod.Command != openflow.ModDelete && ps.set.Readdress([]uint32{mod.Group}, true) {
		ps.demoteRewriters()
	}
}

// TakeGroupRequest reports whether the switch should be asked for its groups, which
// the caller then does.
func (ps *Ports) TakeGroupRequest() (ask bool) {
	ask, ps.wantGroups = ps.wantGroups, false
	return ask
}

// GroupList takes one part of the list of the switch's groups.
func (ps *Ports) GroupList(v openflow.Version, part openflow.GroupList) {
	for _, group := range part.Groups {
		ps.set.GroupMod(v, group)
	}
	if !part.More {
		ps.demoteRewriters()
	}
}

// demoteRewriters demotes the entries with a group that may rewrite addresses.
func (ps *Ports) demoteRewriters() {
	if !ps.options.CacheRewrites {
		ps.demoteUsers(tally.CauseModified, func(_, groups []uint32) bool { return ps.set.Readdress(groups, true) })
	}
}

// demoteUnusable demotes the entries that match or send to a port that is not
// usable. A group whose buckets are not known counts as the argument says.
func (ps *Ports) demoteUnusable(unknownGroups bool) {
	ps.demoteUsers(tally.CausePort, func(ports, groups []uint32) bool { return !ps.set.Usable(ports, groups, unknownGroups) })
}

// demoteUsers demotes the entries whose ports and groups pass a test.
func (ps *Ports) demoteUsers(why tally.Cause, test func(ports, groups []uint32) bool) {
	for _, e := range ps.entries.list() {
		if !e.state.cached() {
			continue
		}
		if p, ins := e.Pattern(), e.instructions(); test(withInPort(ins.Ports(e.message.Version()), &p), ins.Groups()) {
			ps.demote(e, why)
		}
	}
}
