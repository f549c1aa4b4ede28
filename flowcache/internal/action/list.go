// Package action works out what the instructions of a flow entry do.
package action

import (
	"encoding/binary"
	"iter"
	"slices"

	"ovs-lru/internal/openflow"
)

var be = binary.BigEndian

// List is the instructions of an entry.
type List []openflow.Instruction

func (l List) actions() iter.Seq[openflow.Action] {
	return func(yield func(openflow.Action) bool) {
		for _, in := range l {
			for _, a := range in.Actions {
				if !yield(a) {
					return
				}
			}
		}
	}
}

// portOf returns the port that an action sends to, if it names one.
func portOf(v openflow.Version, a openflow.Action) (uint32, bool) {
	if v == openflow.Version10 && a.Type == openflow.ActionEnqueue10 {
		return openflow.WidenPort(be.Uint16(a.Data)), true
	}
	return a.Port, a.Type == openflow.ActionOutput
}

// Ports returns the ports that the entry sends to, in order of number. Unlike
// other actions, these read back from a switch as they were written.
func (l List) Ports(v openflow.Version) (ports []uint32) {
	for a := range l.actions() {
		if port, ok := portOf(v, a); ok {
			ports = append(ports, port)
		}
	}
	slices.Sort(ports)
	return ports
}

// Groups returns the groups that the entry sends to.
func (l List) Groups() (groups []uint32) {
	for a := range l.actions() {
		if a.Type == openflow.ActionGroup {
			groups = append(groups, be.Uint32(a.Data))
		}
	}
	return groups
}

// UsesGroup reports whether the entry sends to a group, which may be GroupAll.
func (l List) UsesGroup(group uint32) bool {
	return slices.ContainsFunc(l.Groups(), func(g uint32) bool { return group == openflow.GroupAll || g == group })
}

// UsesMeter reports whether the entry has a meter, which may be MeterAll.
func (l List) UsesMeter(meter uint32) bool {
	is := func(id []byte) bool { return meter == openflow.MeterAll || be.Uint32(id) == meter }
	for a := range l.actions() {
		if a.Type == openflow.ActionMeter15 && is(a.Data) {
			return true
		}
	}
	return slices.ContainsFunc(l, func(in openflow.Instruction) bool { return in.Type == openflow.InstructionMeter && is(in.Data) })
}

// Applied returns the actions of an entry whose Effect is Direct.
func (l List) Applied() []openflow.Action {
	if len(l) == 0 {
		return nil
	}
	return l[0].Actions
}
