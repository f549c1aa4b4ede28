package openflow

import "fmt"

// Hello opens a connection. Its header carries the sender's highest version.
type Hello struct {
	Versions []Version // offered in a bitmap; empty in a plain hello
}

const helloVersionBitmap = 1

func (h Hello) encode(e *encoder) {
	e.header(TypeHello)
	if len(h.Versions) == 0 {
		return
	}
	var bitmap uint32
	for _, v := range h.Versions {
		bitmap |= 1 << v
	}
	e.u16(helloVersionBitmap)
	e.u16(8)
	e.u32(bitmap)
}

// ParseHello parses a hello of any version. As the specification asks, it
// ignores a payload that it cannot make sense of.
func ParseHello(m Message) (Hello, error) {
	return decode(m, TypeHello, "hello", func(d decoder) (h Hello) {
		for b := d.rest(); len(b) >= 8; {
			n := int(be.Uint16(b[2:]))
			if n < 4 || n > len(b) {
				break
			}
			if be.Uint16(b) == helloVersionBitmap && n >= 8 {
				for v := range Version(32) {
					if be.Uint32(b[4:])>>v&1 != 0 {
						h.Versions = append(h.Versions, v)
					}
				}
				break
			}
			b = b[min(n+padding(n), len(b)):]
		}
		return h
	})
}

// EchoRequest asks the peer for an EchoReply with the same bytes.
type EchoRequest []byte

func (r EchoRequest) encode(e *encoder) { Raw{TypeEchoRequest, r}.encode(e) }

// EchoReply answers an EchoRequest.
type EchoReply []byte

func (r EchoReply) encode(e *encoder) { Raw{TypeEchoReply, r}.encode(e) }

// BarrierRequest asks for a BarrierReply once all earlier messages are handled.
type BarrierRequest struct{}

func (BarrierRequest) encode(e *encoder) { e.header(TypeBarrierRequest) }

// BarrierReply answers a BarrierRequest.
type BarrierReply struct{}

func (BarrierReply) encode(e *encoder) { e.header(TypeBarrierReply) }

// FeaturesRequest asks a switch for its Features.
type FeaturesRequest struct{}

func (FeaturesRequest) encode(e *encoder) { e.header(TypeFeaturesRequest) }

// Features is a switch's description of itself.
type Features struct {
	DatapathID   uint64
	Buffers      uint32
	Tables       uint8
	AuxiliaryID  uint8 // 0 on the main connection
	Capabilities uint32
}

func (f Features) encode(e *encoder) {
	e.header(TypeFeaturesReply)
	e.u64(f.DatapathID)
	e.u32(f.Buffers)
	e.u8(f.Tables)
	e.u8(f.AuxiliaryID)
	e.pad(2)
	e.u32(f.Capabilities)
	e.pad(4)
}

// ParseFeatures parses a features reply, leaving out the ports of OpenFlow 1.0.
func ParseFeatures(m Message) (Features, error) {
	return decode(m, TypeFeaturesReply, "features reply", func(d decoder) Features {
		f := Features{DatapathID: d.u64(), Buffers: d.u32(), Tables: d.u8(), AuxiliaryID: d.u8()}
		d.skip(2)
		f.Capabilities = d.u32()
		d.skip(4)
		return f
	})
}

// Error is a peer's refusal of a message. Type and Code are numbered as in
// Version, which Encode ignores.
type Error struct {
	Version    Version
	Type, Code uint16
	Data       []byte // the start of the refused message; text if a hello failed
}

// Error types, as numbered in OpenFlow 1.3.
const (
	ErrorHelloFailed   = 0
	ErrorBadRequest    = 1
	ErrorFlowModFailed = 5

	errorFlowModFailed10 = 3
)

var errorNames = [...]string{
	"hello failed", "bad request", "bad action", "bad instruction", "bad match", "flow-mod failed",
	"group-mod failed", "port-mod failed", "table-mod failed", "queue operation failed",
	"switch configuration failed", "role request failed", "meter-mod failed", "table features failed",
	"bad property", "asynchronous configuration failed", "flow monitor failed", "bundle failed",
}

var errorNames10 = [...]string{
	"hello failed", "bad request", "bad action", "flow-mod failed", "port-mod failed", "queue operation failed",
}

// TableFull reports whether an entry was refused for lack of room.
func (r Error) TableFull() bool {
	if r.Version == Version10 {
		return r.Type == errorFlowModFailed10 && r.Code == 0
	}
	return r.Type == ErrorFlowModFailed && r.Code == 1
}

func (r Error) Error() string {
	names := errorNames[:]
	if r.Version == Version10 {
		names = errorNames10[:]
	}
	name := "refused"
	if r.TableFull() {
		name = "table full"
	} else if int(r.Type) < len(names) {
		name = names[r.Type]
	}
	return fmt.Sprintf("%s (OpenFlow error type %d, code %d)", name, r.Type, r.Code)
}

func (r Error) encode(e *encoder) {
	e.header(TypeError)
	e.u16(r.Type)
	e.u16(r.Code)
	e.bytes(r.Data)
}

// ParseError parses an error message of any version.
func ParseError(m Message) (Error, error) {
	return decode(m, TypeError, "error message", func(d decoder) Error {
		return Error{Version: d.version, Type: d.u16(), Code: d.u16(), Data: d.rest()}
	})
}
