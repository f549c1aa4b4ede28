package match

import "ovs-lru/internal/openflow"

// onfExperimenter owns the tcp_flags field before OpenFlow 1.5.
const onfExperimenter = 0x4f4e4600

// OXM returns f's header, and its width on the wire in bits: 128 for an IPv6 address.
func (f Field) OXM() (field openflow.Field, width int) {
	s := &specs[f]
	if field.ID = s.oxm; s.oxm&oxmExperimenter == oxmExperimenter {
		field.Experimenter = onfExperimenter
	}
	return field, s.bits
}

// OXM returns m in the form in which Open vSwitch reports it.
func (m Match) OXM() openflow.Match {
	fields := make(openflow.Match, 0, len(m))
	for c := range m.conditions() {
		field, width := c.field.OXM()
		size := (width + 7) / 8
		if field.Value = c.value.bytes(size); c.mask != ones(width) {
			field.Mask = c.mask.bytes(size)
		}
		fields = append(fields, field)
	}
	return fields
}
