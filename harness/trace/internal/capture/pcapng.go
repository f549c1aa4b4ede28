package capture

import (
	"fmt"
	"math"
	"math/bits"
	"time"

	"ovs-lru/harness/trace/internal/frame"
	"ovs-lru/harness/trace/internal/packet"
)

const (
	pcapngMagic    = "\n\r\r\n"
	byteOrderMagic = 0x1a2b3c4d
	maxInterfaces  = 1 << 16 // in a section
)

// Block types.
const (
	blockSection        = 0x0a0d0d0a
	blockInterface      = 1
	blockObsoletePacket = 2
	blockSimplePacket   = 3
	blockPacket         = 6
)

// Options of an interface.
const (
	optionEnd        = 0
	optionResolution = 9
	optionOffset     = 14
)

type pcapng struct {
	*capture
	interfaces []captureInterface // of the present section
}

type captureInterface struct {
	link           frame.Link
	ticksPerSecond uint64
	offset         int64 // seconds
}

func readPcapng(c *capture) error {
	c.order = littleEndian // until the first block, whose type reads the same either way
	p := &pcapng{capture: c}
	return c.records(func() error {
		kind, body, err := p.block()
		if err != nil {
			return err
		}
		switch kind {
		case blockSection:
			return p.section(body)
		case blockInterface:
			return p.addInterface(body)
		case blockPacket, blockObsoletePacket:
			return p.packet(kind, body)
		case blockSimplePacket:
			p.out.Skip(packet.NoTimestamp, 1)
			p.frames++
		}
		return nil
	})
}

// block reads a block. A section's body starts after its byte-order magic.
func (p *pcapng) block() (kind uint32, body []byte, err error) {
	const trailerLen = 4
	h, err := p.take(8)
	if err != nil {
		return 0, nil, err
	}
	kind = p.order.Uint32(h)
	length := p.order.Uint32(h[4:])
	if kind == blockSection {
		magic, err := p.take(4)
		if err != nil {
			return 0, nil, err
		}
		switch p.order.Uint32(magic) {
		case byteOrderMagic:
		case bits.ReverseBytes32(byteOrderMagic):
			p.order, length = !p.order, bits.ReverseBytes32(length)
		default:
			return 0, nil, corrupt("a section header lacks its byte-order magic")
		}
	}
	taken := uint32(p.offset - p.start)
	switch {
	case length > maxBlock:
		return 0, nil, overLimit("block", length, maxBlock)
	case length > maxFrame && (kind == blockPacket || kind == blockObsoletePacket):
		return 0, nil, overLimit("frame", length, maxFrame)
	case length%4 != 0 || length < taken+trailerLen:
		return 0, nil, corrupt("a block cannot be %d bytes long", length)
	}
	rest, err := p.take(int(length - taken))
	if err != nil {
		return 0, nil, err
	}
	body = rest[:len(rest)-trailerLen]
	if trailer := p.order.Uint32(rest[len(body):]); trailer != length {
		return 0, nil, corrupt("a block's length is %d at its start and %d at its end", length, trailer)
	}
	return kind, body, nil
}

func (p *pcapng) section(body []byte) error {
	if len(body) < 2 || p.order.Uint16(body) != 1 {
		return corrupt("a section is not of pcapng version 1")
	}
	p.interfaces = p.interfaces[:0]
	return nil
}

func (p *pcapng) addInterface(body []byte) error {
	const fixedLen = 8
	switch {
	case len(body) < fixedLen:
		return corrupt("an interface block is too short")
	case len(p.interfaces) == maxInterfaces:
		return fmt.Errorf("more interfaces than the limit of %d", maxInterfaces)
	}
	ifc := captureInterface{link: frame.Link(p.order.Uint16(body)), ticksPerSecond: 1e6}
	for options := body[fixedLen:]; len(options) > 0 && p.order.Uint16(options) != optionEnd; {
		code, size := p.order.Uint16(options), int(p.order.Uint16(options[2:]))
		padded := 4 + (size+3)&^3
		if padded > len(options) {
			return corrupt("an interface's option runs past its block")
		}
		switch value := options[4:]; {
		case code == optionResolution && size == 1:
			if ifc.ticksPerSecond = ticksPerSecond(value[0]); ifc.ticksPerSecond == 0 {
				return corrupt("an interface has the time resolution %#x", value[0])
			}
		case code == optionOffset && size == 8:
			ifc.offset = int64(p.order.Uint64(value))
		}
		options = options[padded:]
	}
	p.interfaces = append(p.interfaces, ifc)
	return nil
}

// ticksPerSecond decodes if_tsresol. It returns 0 if 64 bits cannot hold the result.
func ticksPerSecond(resolution byte) uint64 {
	const powerOfTwo, maxPowerOfTen = 0x80, 19
	switch {
	case resolution&powerOfTwo != 0:
		return 1 << (resolution &^ powerOfTwo)
	case resolution <= maxPowerOfTen:
		return uint64(math.Pow10(int(resolution)))
	}
	return 0
}

func (p *pcapng) packet(kind uint32, body []byte) error {
	const fixedLen = 20
	if len(body) < fixedLen {
		return corrupt("a packet block is too short")
	}
	id := p.order.Uint32(body)
	if kind == blockObsoletePacket {
		id = uint32(p.order.Uint16(body))
	}
	ticks := uint64(p.order.Uint32(body[4:]))<<32 | uint64(p.order.Uint32(body[8:]))
	captured, wireLen, data := p.order.Uint32(body[12:]), p.order.Uint32(body[16:]), body[fixedLen:]
	switch {
	case id >= uint32(len(p.interfaces)):
		return corrupt("a packet names interface %d, but the section has %d", id, len(p.interfaces))
	case captured > uint32(len(data)):
		return corrupt("a block of %d bytes claims to hold a frame of %d", len(data), captured)
	}
	ifc := &p.interfaces[id]
	return p.frame(ifc.time(ticks), ifc.link, data[:captured], wireLen)
}

func (ifc *captureInterface) time(ticks uint64) time.Time {
	const far = 1 << 50 // seconds; keeps an absurd timestamp from overflowing
	seconds := int64(min(ticks/ifc.ticksPerSecond, far)) + min(max(ifc.offset, -far), far)
	hi, lo := bits.Mul64(ticks%ifc.ticksPerSecond, uint64(time.Second))
	nanos, _ := bits.Div64(hi, lo, ifc.ticksPerSecond)
	return time.Unix(seconds, int64(nanos))
}
