package match

import "ovs-lru/internal/openflow"

// size returns the length of the field's value on the wire, in bytes.
func (s *spec) size() int { return max(s.bytes, (s.bits+7)/8) }

// Size returns the length of f's value on the wire, in bytes.
func (f Field) Size() int { return specs[f].size() }

// OXM returns f's header, and its width in bits: 128 for an IPv6 address.
func (f Field) OXM() (field openflow.Field, width int) {
	s := &specs[f]
	return openflow.Field{ID: s.oxm, Experimenter: s.owner}, s.bits
}

// OXM returns m, which must have no TextOnly part, in the form in which Open
// vSwitch reports it.
func (m Match) OXM() openflow.Match {
	fields := make(openflow.Match, 0, len(m))
	for c := range m.conditions() {
		field, width := c.field.OXM()
		if field.Value = c.value.bytes(c.field.Size()); c.mask != ones(width) {
			field.Mask = c.mask.bytes(c.field.Size())
		}
		fields = append(fields, field)
	}
	return fields
}

// TextOnly names a part of m that can be written for ovs-ofctl but has no fixed
// form in OpenFlow 1.3, or returns "" if there is none.
func (m Match) TextOnly() string {
	for _, t := range m {
		switch {
		case t.Field == VLANPCP && (t.Mask != VLANPCP.Full() || !tagged(m)):
			return "part of a VLAN priority"
		case t.Field == optionsPresent:
			return "tun_metadata"
		case t.Field == packetType, t.Field == tunnelFlags, t.Field >= erspanIndex && t.Field <= gtpuType:
			return specs[t.Field].names[0]
		}
	}
	return ""
}
