package flowcache

import (
	"iter"
	"slices"

	"ovs-lru/internal/openflow"
)

// instructions is what an entry does.
type instructions []openflow.Instruction

func (ins instructions) actions() iter.Seq[openflow.Action] {
	return func(yield func(openflow.Action) bool) {
		for _, in := range ins {
			for _, a := range in.Actions {
				if !yield(a) {
					return
				}
			}
		}
	}
}

func (ins instructions) hasAction(test func(openflow.Action) bool) bool {
	for a := range ins.actions() {
		if test(a) {
			return true
		}
	}
	return false
}

// understood reports whether everything is standard. Extensions such as Open
// vSwitch's learn and fin_timeout change entries behind the controller's back.
func (ins instructions) understood() bool {
	const lastStandardAction = 27
	return !ins.hasAction(func(a openflow.Action) bool { return a.Type > lastStandardAction }) &&
		!slices.ContainsFunc(ins, func(in openflow.Instruction) bool { return in.Type > openflow.InstructionMeter })
}

// direct returns the actions with which a packet-out does just what the entry
// does, if there are such.
func (ins instructions) direct() ([]openflow.Action, bool) {
	switch {
	case len(ins) == 0:
		return nil, true
	case len(ins) == 1 && ins[0].Type == openflow.InstructionApplyActions:
		return ins[0].Actions, true
	}
	return nil, false
}

// sendsToAny reports whether the entry names a port that passes the test.
func (ins instructions) sendsToAny(v openflow.Version, test func(port uint32) bool) bool {
	return ins.hasAction(func(a openflow.Action) bool {
		if v == openflow.Version10 && a.Type == openflow.ActionEnqueue10 {
			return test(openflow.WidenPort(be.Uint16(a.Data)))
		}
		return a.Type == openflow.ActionOutput && test(a.Port)
	})
}

func (ins instructions) sendsTo(v openflow.Version, port uint32) bool {
	return ins.sendsToAny(v, func(p uint32) bool { return p == port })
}

// allGroups and allMeters select every group and meter in a delete.
const (
	allGroups = 0xfffffffc
	allMeters = 0xffffffff
)

func (ins instructions) usesGroup(group uint32) bool {
	return ins.hasAction(func(a openflow.Action) bool {
		return a.Type == openflow.ActionGroup && (group == allGroups || be.Uint32(a.Data) == group)
	})
}

func (ins instructions) usesMeter(meter uint32) bool {
	return slices.ContainsFunc(ins, func(in openflow.Instruction) bool {
		return in.Type == openflow.InstructionMeter && (meter == allMeters || be.Uint32(in.Data) == meter)
	})
}

// onlyToController reports whether the one thing done is to send to the controller.
func (ins instructions) onlyToController() bool {
	return len(ins) == 1 && len(ins[0].Actions) == 1 &&
		ins[0].Actions[0].Type == openflow.ActionOutput && ins[0].Actions[0].Port == openflow.PortController
}

// onlyOutputs reports whether the packet is sent as it came, and nothing else is done.
func (ins instructions) onlyOutputs() bool {
	return len(ins) == 1 && ins.understood() && !ins.hasAction(func(a openflow.Action) bool { return a.Type != openflow.ActionOutput })
}

// mayPunt reports whether a packet may end up at the controller.
func (ins instructions) mayPunt(v openflow.Version) bool {
	return ins.sendsTo(v, openflow.PortController) || ins.usesGroup(allGroups) || !ins.understood()
}

// outputs returns the ports that the entry names. Unlike other actions, these
// read back from a switch as they were written.
func (ins instructions) outputs() []uint32 {
	var ports []uint32
	for a := range ins.actions() {
		if a.Type == openflow.ActionOutput {
			ports = append(ports, a.Port)
		}
	}
	slices.Sort(ports)
	return ports
}
