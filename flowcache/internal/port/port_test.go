package port

import (
	"testing"

	. "ovs-lru/flowcache/internal/flowtest"
	of "ovs-lru/internal/openflow"
)

const linkDown, isLive = 1, 4

func TestPorts(t *testing.T) {
	var s Set
	check := func(when string, port uint32, want bool) {
		t.Helper()
		if s.Usable([]uint32{port}, nil, true) != want {
			t.Errorf("%s: port %d should be usable: %v", when, port, want)
		}
	}
	s.List(of.PortList{More: true, Ports: []of.PortStatus{{Port: 1}, {Port: 2, State: linkDown}}})
	check("before the list is whole", 9, true)
	s.List(of.PortList{Ports: []of.PortStatus{{Port: 3}}})
	check("not listed", 9, false)
	check("reserved", of.PortFlood, true)
	check("down", 2, false)
	check("on a switch that calls none live", 1, true)
	if !s.Status(of.PortStatus{Reason: of.PortModified, Port: 3, State: isLive}) {
		t.Error("the first live port does not cast doubt on the others")
	}
	check("not live", 1, false)
	if s.Status(of.PortStatus{Reason: of.PortModified, Port: 2, State: isLive}) || !s.Status(of.PortStatus{Reason: of.PortDeleted, Port: 3, State: isLive}) {
		t.Error("only the deletion is a change for the worse")
	}
	check("up again", 2, true)
	check("deleted", 3, false)
}

func TestGroups(t *testing.T) {
	const all, up, down = 0, 1, 2
	var s Set
	s.Status(of.PortStatus{Port: down, State: linkDown})
	mod := func(raw of.Raw) {
		s.GroupMod(of.Version13, Must(of.ParseGroupMod(Must(of.Encode(of.Version13, 0, raw)))))
	}
	mod(GroupMod(of.ModAdd, all, 1, up, up))
	mod(GroupMod(of.ModAdd, all, 2, up, down))
	mod(GroupMod(of.ModAdd, of.GroupFastFailover, 3, down, up))
	mod(GroupMod(of.ModAdd, of.GroupFastFailover, 4, down))
	mod(GroupMod(of.ModAdd, all, 5))
	for id, inner := range map[uint32]byte{6: 1, 7: 2, 8: 8} {
		s.GroupMod(of.Version13, of.GroupMod{Group: id, Buckets: [][]of.Action{UseGroup(inner).Actions}})
	}
	for id, want := range map[uint32]bool{1: true, 2: false, 3: true, 4: false, 5: false, 6: true, 7: false, 8: false} {
		if s.Usable(nil, []uint32{id}, false) != want {
			t.Errorf("group %d should be usable: %v", id, want)
		}
	}
	if mod(GroupMod(of.ModDelete, all, 1)); s.Usable(nil, []uint32{1}, false) || !s.Usable(nil, []uint32{1}, true) {
		t.Error("a deleted group is still known")
	}
}
