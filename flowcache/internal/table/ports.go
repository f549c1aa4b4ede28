package table

import (
	"slices"

	"ovs-lru/flowcache/internal/header"
	"ovs-lru/flowcache/internal/store"
	"ovs-lru/flowcache/internal/tally"
	"ovs-lru/internal/openflow"
)

// withInPort adds to ports the one that p matches.
func withInPort(ports []uint32, p *store.Pattern) []uint32 {
	if in, named := header.InPort(p); named {
		return append(ports, in)
	}
	return ports
}

// PortStatus follows a change to a port.
func (t *Tables) PortStatus(status openflow.PortStatus) {
	if t.ports.Status(status) {
		t.demoteUnusable(false)
	} else if status.Reason == openflow.PortAdded {
		t.PortOff(status.Port) // it may have the number of an old one
	}
}

// PortList takes one part of the list of the switch's ports.
func (t *Tables) PortList(part openflow.PortList) {
	if t.ports.List(part); !part.More {
		t.demoteUnusable(true)
	}
}

// PortOff demotes the entries that use a port. A switch need not report a port
// that goes down to the controller that switched it off.
func (t *Tables) PortOff(port uint32) {
	t.demoteUsers(tally.CausePort, func(ports, groups []uint32) bool { return slices.Contains(ports, port) || len(groups) > 0 })
}

// GroupMod follows a change to a group, other than the end of its entries.
func (t *Tables) GroupMod(v openflow.Version, mod openflow.GroupMod) {
	if t.ports.GroupMod(v, mod); mod.Command != openflow.ModAdd && !t.ports.Usable(nil, []uint32{mod.Group}, mod.Command == openflow.ModDelete) {
		t.demoteUnusable(false)
	}
	if mod.Command != openflow.ModAdd && mod.Command != openflow.ModDelete && !t.options.CacheRewrites && t.ports.Readdress([]uint32{mod.Group}) {
		t.demoteUsers(tally.CauseModified, func(_, groups []uint32) bool { return t.ports.Readdress(groups) })
	}
}

// demoteUnusable demotes the entries that match or send to a port that is not
// usable. A group whose buckets are not known counts as the argument says.
func (t *Tables) demoteUnusable(unknownGroups bool) {
	t.demoteUsers(tally.CausePort, func(ports, groups []uint32) bool { return !t.ports.Usable(ports, groups, unknownGroups) })
}

// demoteUsers demotes the entries whose ports and groups pass a test.
func (t *Tables) demoteUsers(why tally.Cause, test func(ports, groups []uint32) bool) {
	for _, e := range t.entries.list() {
		if !e.state.cached() {
			continue
		}
		if p, ins := e.Pattern(), e.instructions(); test(withInPort(ins.Ports(e.message.Version()), &p), ins.Groups()) {
			t.demote(e, why)
		}
	}
}
