package action

import (
	"errors"
	"fmt"
	"math"
	"math/big"
	"slices"
	"strings"

	"ovs-lru/internal/openflow"
	"ovs-lru/rulecache/match"
)

// legacySetters are the actions that mean set_field of one field.
var legacySetters = map[string]string{
	"mod_dl_src": "dl_src", "mod_dl_dst": "dl_dst", "mod_nw_src": "ip_src", "mod_nw_dst": "ip_dst",
	"mod_nw_ecn": "nw_ecn", "mod_tp_src": "tp_src", "mod_tp_dst": "tp_dst",
	"set_mpls_label": "mpls_label", "set_mpls_tc": "mpls_tc", "set_tunnel": "tun_id", "set_tunnel64": "tun_id",
}

func (p *parser) writable(name string) (match.Field, error) {
	f, err := match.Lookup(name, p.packet)
	switch {
	case err != nil:
		return 0, err
	case p.inConntrack != slices.Contains(conntrackFields, name):
		return 0, errors.New("ct(exec(...)) sets ct_mark and ct_label, and nothing else does")
	case !f.Writable() && !p.inConntrack:
		return 0, fmt.Errorf("%s cannot be set", name)
	case f == match.VLANID && !p.tagged():
		return 0, fmt.Errorf("%s needs a match on a VLAN tag, or push_vlan first", name)
	}
	return f, nil
}

func (p *parser) setField(name, text string) error {
	f, err := p.writable(name)
	if err != nil {
		return err
	}
	value, err := f.ParseValue(text)
	if err != nil {
		return err
	}
	if id, mask := value.Get(match.VLANID); mask&^id&openflow.VLANPresent != 0 {
		return errors.New("a vlan_vid needs the bit 0x1000 set")
	}
	return p.write(value.OXM()...)
}

// load reads VALUE->FIELD[], FIELD[BIT] or FIELD[FIRST..LAST]. A dump in
// OpenFlow 1.0 spells most writes so.
func (p *parser) load(arg string) error {
	text, destination, _ := strings.Cut(arg, "->")
	name, span, _ := strings.Cut(strings.TrimSuffix(destination, "]"), "[")
	if name == "NXM_OF_VLAN_TCI" || name == "vlan_tci" {
		value, mask, err := parseBits(text, span, 16)
		if err != nil {
			return err
		}
		return p.writeTag(uint16(value.Uint64()), uint16(mask.Uint64()))
	}
	f, err := p.writable(name)
	if err != nil {
		return err
	}
	field, width := f.OXM()
	value, mask, err := parseBits(text, span, width)
	if err != nil {
		return err
	}
	size := f.Size()
	field.Value = value.FillBytes(make([]byte, size))
	if mask.Bit(0) == 0 || mask.BitLen() < width {
		field.Mask = mask.FillBytes(make([]byte, size))
	}
	return p.write(field)
}

// parseBits reads a number for a span of bits in a field of the given width.
func parseBits(text, span string, width int) (value, mask *big.Int, err error) {
	first, last, err := match.ParseSpan(span, width)
	if err != nil {
		return nil, nil, err
	}
	n, err := match.ParseNumber(text, min(64, int(last-first)+1))
	bit := func(i uint64) *big.Int { return new(big.Int).SetBit(new(big.Int), int(i), 1) }
	value = new(big.Int).SetUint64(n)
	return value.Lsh(value, uint(first)), new(big.Int).Sub(bit(last+1), bit(first)), err
}

func (p *parser) setTOS(arg string) error {
	dscp, err := match.TOSToDSCP(arg)
	if err != nil {
		return err
	}
	return p.setField("ip_dscp", dscp)
}

func (p *parser) changeTTL(field string, kind openflow.ActionType, arg string) error {
	if _, err := p.writable(field); err != nil {
		return err
	}
	ttl, err := match.ParseNumber(arg, 8)
	if err != nil {
		return err
	}
	return p.apply(openflow.Action{Type: kind, Data: []byte{byte(ttl)}})
}

// changeMPLS pushes or pops a label, which leaves the packet of the given Ethernet type.
func (p *parser) changeMPLS(kind openflow.ActionType, arg string) error {
	ethType, err := match.ParseNumber(arg, 16)
	if err != nil {
		return err
	}
	p.packet = p.packet.WithExact(match.EthType, ethType)
	return p.apply(openflow.Action{Type: kind, Data: be.AppendUint16(nil, uint16(ethType))})
}

// write adds an action for each field. Before OpenFlow 1.5, only Open
// vSwitch's own action takes a mask.
func (p *parser) write(fields ...openflow.Field) error {
	for _, f := range fields {
		header := uint32(f.ID)<<9 | uint32(len(f.Value)+len(f.Mask))
		a := openflow.Action{Type: openflow.ActionSetField, Data: append(be.AppendUint32(nil, header), f.Value...)}
		if f.Mask != nil {
			const hasMask = 1 << 8
			a = nicira(nxRegLoad2, slices.Concat(be.AppendUint32(nil, header|hasMask), f.Value, f.Mask))
		}
		if err := p.apply(a); err != nil {
			return err
		}
	}
	return nil
}

// vlanTCI is NXM_OF_VLAN_TCI. Writing it adds or removes a tag as needed, which
// is what the VLAN actions of OpenFlow 1.0 do and those of 1.3 cannot.
const vlanTCI openflow.FieldID = 4

func (p *parser) tagged() bool { return match.VLANPCP.AppliesTo(p.packet) }

func (p *parser) setTagged(present uint64) {
	p.packet = p.packet.With(match.VLANID, present, openflow.VLANPresent)
}

// setTag writes width bits of the VLAN tag, from bit shift up.
func (p *parser) setTag(arg string, shift, width int) error {
	value, err := match.ParseNumber(arg, width)
	if err != nil {
		return err
	}
	return p.writeTag(uint16(value)<<shift|openflow.VLANPresent, (1<<width-1)<<shift|openflow.VLANPresent)
}

func (p *parser) writeTag(value, mask uint16) error {
	p.packet = p.packet.With(match.VLANID, uint64(value), uint64(mask&openflow.VLANPresent))
	field := openflow.Field{ID: vlanTCI, Value: be.AppendUint16(nil, value)}
	if mask != math.MaxUint16 {
		field.Mask = be.AppendUint16(nil, mask)
	}
	return p.write(field)
}

func (p *parser) pushVLAN(arg string) error {
	ethType, err := match.ParseNumber(arg, 16)
	if err != nil || ethType != 0x8100 && ethType != 0x88a8 {
		return fmt.Errorf("%.40q is neither 0x8100 nor 0x88a8", arg)
	}
	p.setTagged(openflow.VLANPresent)
	return p.apply(openflow.Action{Type: openflow.ActionPushVLAN, Data: be.AppendUint16(nil, uint16(ethType))})
}

func (p *parser) popVLAN() error {
	if !p.tagged() {
		return p.writeTag(0, math.MaxUint16)
	}
	p.setTagged(0)
	return p.apply(openflow.Action{Type: openflow.ActionPopVLAN})
}
