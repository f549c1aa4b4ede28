package flowcache

import "ovs-lru/internal/openflow"

// classify applies the paper's test to an entry that a poll has just found: it
// is an elephant if its bytes grew by ElephantBytes in one PollInterval. It
// stays one, since every flow is quiet just before it needs the cache.
func (s *session) classify(e *entry, poll *poll) {
	total := e.total().bytes
	grown := float64(total - min(total, e.windowBytes))
	if interval := s.config.PollInterval; poll.window >= interval {
		e.windowBytes = total
		if measured := min(poll.window, s.now-e.installed); measured > interval { // the poll is late
			grown *= float64(interval) / float64(measured)
		}
	}
	if e.class == mouse && grown >= float64(s.config.ElephantBytes) {
		if s.store.promote(e); e.class == elephant {
			s.metrics.promotions.Add(1)
		}
	}
	if s.config.MarkElephants && e.class == elephant && !e.marked && s.mayAct() {
		if f := e.flowMod(); s.mark(e, &f) {
			s.install(e, &f, true, false)
		}
	}
}

// The actions that set VLAN priority 1.
var (
	markTagged = openflow.SetField(openflow.VLANPCP, 1)
	pushTag    = openflow.Action{Type: openflow.ActionPushVLAN, Data: []byte{0x81, 0x00}}
	markAny10  = openflow.Action{Type: openflow.ActionSetVLANPCP10, Data: []byte{1}}
	// Standard OpenFlow 1.3 cannot tag a frame only if it has no tag. This is
	// Open vSwitch's load:0x3->NXM_OF_VLAN_TCI[12..15].
	markAny13 = openflow.Action{Type: openflow.ActionExperimenter, Data: []byte{
		0, 0, 0x23, 0x20, 0, 7, 0x03, 0x03, 0, 0, 0x08, 0x02, 0, 0, 0, 0, 0, 0, 0, 3,
	}}
)

// mark changes f, the flow-mod of e, to give packets VLAN priority 1 if that is
// asked for, and reports whether it did.
func (s *session) mark(e *entry, f *openflow.FlowMod) bool {
	actions, direct := instructions(f.Instructions).direct()
	if !s.config.MarkElephants || s.markRefused || e.class != elephant || !direct || len(actions) == 0 {
		return false
	}
	var marking []openflow.Action
	switch {
	case s.version == openflow.Version10:
		marking = append(marking, markAny10)
	case be.Uint16(e.sub.mask[atVLAN:])&openflow.VLANPresent == 0:
		marking = append(marking, markAny13)
	case be.Uint16(e.value[atVLAN:])&openflow.VLANPresent == 0:
		marking = append(marking, pushTag, markTagged)
	default:
		marking = append(marking, markTagged)
	}
	f.Instructions = []openflow.Instruction{openflow.Apply(append(marking, actions...)...)}
	return true
}
