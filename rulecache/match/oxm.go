package match

import "ovs-lru/internal/openflow"

// onfExperimenter owns the tcp_flags field before OpenFlow 1.5.
const onfExperimenter = 0x4f4e4600

// OXM returns m in the form in which Open vSwitch reports it.
func (m Match) OXM() openflow.Match {
	fields := make(openflow.Match, 0, len(m))
	for c := range m.conditions() {
		s := &specs[c.field]
		size := (s.bits + 7) / 8
		field := openflow.Field{ID: s.oxm, Value: c.value.bytes(size)}
		if s.oxm&oxmExperimenter == oxmExperimenter {
			field.Experimenter = onfExperimenter
		}
		if c.mask != ones(s.bits) {
			field.Mask = c.mask.bytes(size)
		}
		fields = append(fields, field)
	}
	return fields
}
