// Package openflow reads and writes the part of OpenFlow 1.0, 1.3, 1.4 and 1.5
// that this project speaks.
//
// A Message is raw bytes. Each kind of message has a struct, which Encode turns
// into a Message, and a Parse function for the way back. The structs use the
// terms and numbers of OpenFlow 1.3 whatever the version on the wire. Parsed
// values share memory with the Message that they came from.
package openflow

import (
	"encoding/binary"
	"errors"
	"fmt"
)

var be = binary.BigEndian

// Sizes of a message in bytes.
const (
	HeaderLen     = 8
	MaxMessageLen = 0xffff
)

// ErrMalformed is wrapped by every error that is due to a peer's bytes.
var ErrMalformed = errors.New("malformed OpenFlow message")

// Version is a protocol version as it appears on the wire.
type Version uint8

// The versions that this package reads and writes.
const (
	Version10 Version = 1
	Version13 Version = 4
	Version14 Version = 5
	Version15 Version = 6
)

// Supported reports whether this package reads and writes the version.
func (v Version) Supported() bool { return v == Version10 || v >= Version13 && v <= Version15 }

func (v Version) String() string {
	if v < Version10 || v > Version15 {
		return fmt.Sprintf("OpenFlow version %#x", uint8(v))
	}
	return fmt.Sprintf("OpenFlow 1.%d", v-1)
}

// Type is a kind of message, numbered as from OpenFlow 1.1 on.
type Type uint8

// Message types.
const (
	TypeHello Type = iota
	TypeError
	TypeEchoRequest
	TypeEchoReply
	TypeExperimenter
	TypeFeaturesRequest
	TypeFeaturesReply
	TypeGetConfigRequest
	TypeGetConfigReply
	TypeSetConfig
	TypePacketIn
	TypeFlowRemoved
	TypePortStatus
	TypePacketOut
	TypeFlowMod
	TypeGroupMod
	TypePortMod
	TypeTableMod
	TypeStatsRequest
	TypeStatsReply
	TypeBarrierRequest
	TypeBarrierReply
	TypeQueueConfigRequest
	TypeQueueConfigReply
	TypeRoleRequest
	TypeRoleReply
	TypeGetAsyncRequest
	TypeGetAsyncReply
	TypeSetAsync
	TypeMeterMod
	TypeRoleStatus
	TypeTableStatus
	TypeRequestForward
	TypeBundleControl
	TypeBundleAdd
	TypeControllerStatus
	// TypeUnknown stands for the numbers that OpenFlow 1.0 does not assign.
	TypeUnknown Type = 0xff
)

// types10 lists the types of OpenFlow 1.0 that follow TypeFlowMod.
var types10 = [...]Type{
	TypePortMod, TypeStatsRequest, TypeStatsReply, TypeBarrierRequest, TypeBarrierReply,
	TypeQueueConfigRequest, TypeQueueConfigReply,
}

// Message is one whole message, at least HeaderLen bytes long.
type Message []byte

// Version returns the version in the header.
func (m Message) Version() Version { return Version(m[0]) }

// Type returns the kind of message. The ONF extensions of OpenFlow 1.3 for
// bundles and role status count as their types in 1.4, not as TypeExperimenter. So
// do Nicira's role request and reply, which bring roles to OpenFlow 1.0.
func (m Message) Type() Type {
	t := Type(m[1])
	switch {
	case m.Version() == Version10 && t > TypeFlowMod:
		if i := int(t - TypeFlowMod - 1); i < len(types10) {
			return types10[i]
		}
		return TypeUnknown
	case m.Version() == Version13 && t == TypeExperimenter && len(m) >= 16 && be.Uint32(m[8:]) == experimenterONF:
		switch be.Uint32(m[12:]) {
		case onfBundleControl:
			return TypeBundleControl
		case onfBundleAdd:
			return TypeBundleAdd
		case onfRoleStatus:
			return TypeRoleStatus
		}
	case m.isNicira():
		switch be.Uint32(m[12:]) {
		case niciraRoleRequest:
			return TypeRoleRequest
		case niciraRoleReply:
			return TypeRoleReply
		}
	}
	return t
}

// XID returns the transaction id.
func (m Message) XID() uint32 { return be.Uint32(m[4:]) }

// SetXID overwrites the transaction id.
func (m Message) SetXID(xid uint32) { be.PutUint32(m[4:], xid) }

// Payload returns what follows the header.
func (m Message) Payload() []byte { return m[HeaderLen:] }

// Body is the content of a message: one of this package's structs, or a
// pointer to one.
type Body interface {
	encode(e *encoder)
}

// Encode returns body as a message. It fails if the version cannot express the
// body, or the message would be longer than MaxMessageLen.
func Encode(v Version, xid uint32, body Body) (Message, error) {
	return Append(make([]byte, 0, 128), v, xid, body)
}

// Append is Encode into the end of buf. On failure it returns buf as it was.
func Append(buf []byte, v Version, xid uint32, body Body) ([]byte, error) {
	e := encoder{buf: buf, version: v, xid: xid}
	e.message(body)
	if e.err != nil {
		return buf, fmt.Errorf("encode %T for %v: %w", body, v, e.err)
	}
	return e.buf, nil
}

// Raw is a message of any type with its payload as bytes.
type Raw struct {
	Type    Type
	Payload []byte
}

func (r Raw) encode(e *encoder) {
	e.header(r.Type)
	e.bytes(r.Payload)
}
