package openflow

import (
	"fmt"
	"slices"
)

// encoder appends big-endian fields and keeps the first error.
type encoder struct {
	buf     []byte
	version Version
	xid     uint32
	err     error
}

func (e *encoder) u8(v uint8)     { e.buf = append(e.buf, v) }
func (e *encoder) u16(v uint16)   { e.buf = be.AppendUint16(e.buf, v) }
func (e *encoder) u32(v uint32)   { e.buf = be.AppendUint32(e.buf, v) }
func (e *encoder) u64(v uint64)   { e.buf = be.AppendUint64(e.buf, v) }
func (e *encoder) bytes(b []byte) { e.buf = append(e.buf, b...) }
func (e *encoder) pad(n int)      { e.buf = append(e.buf, make([]byte, n)...) }

// align pads what was written since start to a multiple of 8 bytes.
func (e *encoder) align(start int) { e.pad(padding(len(e.buf) - start)) }

func padding(n int) int { return -n & 7 }

func (e *encoder) fail(format string, args ...any) {
	if e.err == nil {
		e.err = fmt.Errorf(format, args...)
	}
}

// setLength stores, at offset at, the number of bytes written since start.
func (e *encoder) setLength(at, start int) {
	n := len(e.buf) - start
	if n > MaxMessageLen {
		e.fail("%d bytes exceed the limit of %d", n, MaxMessageLen)
	}
	be.PutUint16(e.buf[at:], uint16(n))
}

func (e *encoder) message(body Body) {
	start := len(e.buf)
	body.encode(e)
	e.setLength(start+2, start)
}

// header starts a message; message fills in its length.
func (e *encoder) header(t Type) {
	if e.version == Version10 && t > TypeFlowMod {
		i := slices.Index(types10[:], t)
		if i < 0 {
			e.fail("no message of type %d in this version", t)
		}
		t = TypeFlowMod + 1 + Type(i)
	}
	e.buf = append(e.buf, byte(e.version), byte(t), 0, 0)
	e.u32(e.xid)
}

// port writes a port number in the width of the version.
func (e *encoder) port(p uint32) {
	if e.version != Version10 {
		e.u32(p)
		return
	}
	if p >= portMax10 && p < PortMax {
		e.fail("port %d does not fit 16 bits", p)
	}
	e.u16(uint16(p))
}

// decoder consumes big-endian fields. After the first error, which it shares
// with the decoders made by sub, it yields zeros.
type decoder struct {
	buf     []byte
	version Version
	err     *error
}

// decode runs read over the payload of m, which must be of type t.
func decode[T any](m Message, t Type, what string, read func(decoder) T) (T, error) {
	var zero T
	v := m.Version()
	if m.Type() != t {
		return zero, fmt.Errorf("parse %s: message is of type %d", what, m.Type())
	}
	if t > TypeExperimenter && !v.Supported() {
		return zero, fmt.Errorf("parse %s: %v is not supported", what, v)
	}
	var err error
	value := read(decoder{buf: m.Payload(), version: v, err: &err})
	if err != nil {
		return zero, fmt.Errorf("parse %s: %w", what, err)
	}
	return value, nil
}

func (d *decoder) fail(format string, args ...any) {
	if *d.err == nil {
		*d.err = fmt.Errorf("%w: %s", ErrMalformed, fmt.Sprintf(format, args...))
	}
	d.buf = nil
}

// more reports whether bytes remain and all is well.
func (d *decoder) more() bool { return len(d.buf) > 0 && *d.err == nil }

// bytes returns the next n bytes, or nil if n is 0 or there are fewer.
func (d *decoder) bytes(n int) []byte {
	switch {
	case n < 0:
		d.fail("a length field is too small")
		return nil
	case n > len(d.buf):
		d.fail("%d bytes needed, %d left", n, len(d.buf))
		return nil
	case n == 0:
		return nil
	}
	b := d.buf[:n:n]
	d.buf = d.buf[n:]
	return b
}

func (d *decoder) rest() []byte { return d.bytes(len(d.buf)) }
func (d *decoder) skip(n int)   { d.bytes(n) }

// sub returns a decoder for the next n bytes.
func (d *decoder) sub(n int) decoder {
	return decoder{buf: d.bytes(n), version: d.version, err: d.err}
}

func (d *decoder) u8() uint8   { return uint8(bigEndian(d.bytes(1))) }
func (d *decoder) u16() uint16 { return uint16(bigEndian(d.bytes(2))) }
func (d *decoder) u32() uint32 { return uint32(bigEndian(d.bytes(4))) }
func (d *decoder) u64() uint64 { return bigEndian(d.bytes(8)) }

func (d *decoder) port() uint32 {
	if d.version == Version10 {
		return WidenPort(d.u16())
	}
	return d.u32()
}

// bigEndian returns the number in the last 8 bytes of b.
func bigEndian(b []byte) uint64 {
	var v uint64
	for _, c := range b {
		v = v<<8 | uint64(c)
	}
	return v
}
