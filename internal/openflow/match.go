package openflow

import (
	"bytes"
	"cmp"
	"slices"
)

// FieldID names a match field: an OXM class and field number.
type FieldID uint32

// The fields of the OpenFlow basic class.
const (
	InPort FieldID = 0x8000<<7 + iota
	InPhyPort
	Metadata
	EthDst
	EthSrc
	EthType
	VLANID // holds VLANPresent if the frame has a tag
	VLANPCP
	IPDSCP
	IPECN
	IPProto
	IPv4Src
	IPv4Dst
	TCPSrc
	TCPDst
	UDPSrc
	UDPDst
	SCTPSrc
	SCTPDst
	ICMPv4Type
	ICMPv4Code
	ARPOp
	ARPSPA
	ARPTPA
	ARPSHA
	ARPTHA
	IPv6Src
	IPv6Dst
	IPv6FlowLabel
	ICMPv6Type
	ICMPv6Code
	IPv6NDTarget
	IPv6NDSLL
	IPv6NDTLL
	MPLSLabel
	MPLSTC
	MPLSBOS
	PBBISID
	TunnelID
	IPv6ExtHeader
)

// PacketType is new in OpenFlow 1.5. Its value is 0 for Ethernet.
const PacketType FieldID = InPort + 44

// TCPFlags is Open vSwitch's NXM_NX_TCP_FLAGS, which it accepts from OpenFlow
// 1.2 on.
const TCPFlags FieldID = 0x0001<<7 + 34

// VLANPresent is set in the value of VLANID for a tagged frame.
const VLANPresent = 0x1000

const (
	classExperimenter = 0xffff
	matchTypeOXM      = 1
)

var basicSizes = [...]uint8{
	4, 4, 8, 6, 6, 2, 2, 1, 1, 1, 1, 4, 4, 2, 2, 2, 2, 2, 2, 1,
	1, 2, 4, 4, 6, 6, 16, 16, 4, 1, 1, 16, 6, 6, 4, 1, 1, 3, 8, 2,
}

// Size returns the length of the field's value in bytes, or 0 if this package
// does not know the field.
func (id FieldID) Size() int {
	switch {
	case id >= InPort && id <= IPv6ExtHeader:
		return int(basicSizes[id-InPort])
	case id == TCPFlags:
		return 2
	}
	return 0
}

// Field is one condition of a match. Unknown fields are kept as they came.
type Field struct {
	ID           FieldID
	Experimenter uint32 // only in the experimenter class
	Value        []byte
	Mask         []byte // nil for an exact match
}

// Exact returns the condition that a known field equals value.
func Exact(id FieldID, value uint64) Field {
	return Field{ID: id, Value: number(value, id.Size())}
}

// Masked returns the condition that a known field agrees with value on the
// bits of mask. A mask of all ones gives the same as Exact.
func Masked(id FieldID, value, mask uint64) Field {
	f := Field{ID: id, Value: number(value&mask, id.Size()), Mask: number(mask, id.Size())}
	if all(f.Mask, 0xff) {
		f.Mask = nil
	}
	return f
}

func all(b []byte, value byte) bool { return bytes.Count(b, []byte{value}) == len(b) }

func number(v uint64, size int) []byte {
	b := make([]byte, size)
	for i := size - 1; i >= 0; i-- {
		b[i] = byte(v)
		v >>= 8
	}
	return b
}

// Uint returns the value of a field of at most 8 bytes as a number.
func (f Field) Uint() uint64 { return bigEndian(f.Value) }

func (f Field) encode(e *encoder) {
	n := len(f.Value) + len(f.Mask)
	experimenter := f.ID>>7 == classExperimenter
	if experimenter {
		n += 4
	}
	size := f.ID.Size()
	if n > 0xff || len(f.Value) == 0 || size != 0 && len(f.Value) != size || f.Mask != nil && len(f.Mask) != len(f.Value) {
		e.fail("field %#x has a value of %d bytes and a mask of %d", f.ID, len(f.Value), len(f.Mask))
	}
	header := uint32(f.ID)<<9 | uint32(uint8(n))
	if f.Mask != nil {
		header |= 1 << 8
	}
	e.u32(header)
	if experimenter {
		e.u32(f.Experimenter)
	}
	e.bytes(f.Value)
	e.bytes(f.Mask)
}

func (d *decoder) field() Field {
	header := d.u32()
	f := Field{ID: FieldID(header >> 9)}
	body := d.sub(int(header & 0xff))
	if f.ID>>7 == classExperimenter {
		f.Experimenter = body.u32()
	}
	if header&(1<<8) != 0 {
		f.Value = body.bytes(len(body.buf) / 2)
		f.Mask = body.bytes(len(f.Value))
	} else {
		f.Value = body.rest()
	}
	if size := f.ID.Size(); body.more() || len(f.Value) == 0 || size != 0 && len(f.Value) != size {
		d.fail("field %#x has length %d", f.ID, header&0xff)
	}
	return f
}

// Match is a list of conditions, each after its prerequisites. The empty match
// accepts every packet.
type Match []Field

// Get returns the condition on a field, if there is one.
func (m Match) Get(id FieldID) (Field, bool) {
	for _, f := range m {
		if f.ID == id {
			return f, true
		}
	}
	return Field{}, false
}

// Key returns a string that two matches share if they differ only in the order
// of their fields, in masks of all ones, or in fields with masks of all zeros.
func (m Match) Key() string {
	sorted := slices.SortedFunc(slices.Values(m), func(a, b Field) int {
		return cmp.Or(cmp.Compare(a.ID, b.ID), cmp.Compare(a.Experimenter, b.Experimenter))
	})
	var e encoder
	for _, f := range sorted {
		if all(f.Mask, 0xff) {
			f.Mask = nil
		} else if all(f.Mask, 0) {
			continue
		}
		f.encode(&e)
	}
	return string(e.buf)
}

func (m Match) encode(e *encoder) {
	if e.version == Version10 {
		m.encode10(e)
		return
	}
	start := len(e.buf)
	e.u16(matchTypeOXM)
	e.pad(2)
	for _, f := range m {
		f.encode(e)
	}
	e.setLength(start+2, start)
	e.align(start)
}

func (d *decoder) match() Match {
	if d.version == Version10 {
		return d.match10()
	}
	if t := d.u16(); t != matchTypeOXM {
		d.fail("match of type %d", t)
	}
	n := int(d.u16())
	fields := d.sub(n - 4)
	d.skip(padding(n))
	var m Match
	if fields.more() {
		m = make(Match, 0, min(n/6, 12))
	}
	for fields.more() {
		m = append(m, fields.field())
	}
	return m
}
