package action

import "ovs-lru/internal/openflow"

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

// Marked returns the instructions of a Direct entry, changed to give its packets
// VLAN priority 1. Whether those are tagged may be known from its match.
func (l List) Marked(v openflow.Version, tagged, known bool) List {
	var marking []openflow.Action
	switch {
	case v == openflow.Version10:
		marking = append(marking, markAny10)
	case !known:
		marking = append(marking, markAny13)
	case !tagged:
		marking = append(marking, pushTag, markTagged)
	default:
		marking = append(marking, markTagged)
	}
	return List{openflow.Apply(append(marking, l.Applied()...)...)}
}
