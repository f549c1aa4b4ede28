package frame

import (
	"encoding/binary"

	"ovs-lru/harness/trace/internal/packet"
	"ovs-lru/harness/workload"
)

// ipHeader is an IPv4 header, or an IPv6 header with its extensions.
type ipHeader struct {
	addrs   []byte // the source, then the destination
	payload []byte // empty if it was not captured
	proto   uint8
	cut     bool // the capture ends among the extensions, so proto is unknown

	firstFragment, laterFragment bool
	fragmentID                   uint32
}

func (h *ipHeader) parse(ip []byte) packet.Skip {
	switch {
	case len(ip) == 0:
		return packet.TooShort
	case ip[0]>>4 == 4:
		return h.parseIPv4(ip)
	case ip[0]>>4 == 6:
		return h.parseIPv6(ip)
	}
	return packet.Malformed
}

func (h *ipHeader) parseIPv4(ip []byte) packet.Skip {
	const minHeader, moreFragments, offsetMask = 20, 0x2000, 0x1fff
	headerLen := int(ip[0]&0xf) * 4
	switch {
	case headerLen < minHeader:
		return packet.Malformed
	case len(ip) < minHeader:
		return packet.TooShort
	}
	h.addrs, h.proto, h.payload = ip[12:20], ip[9], ip[min(headerLen, len(ip)):]
	if flags := be16(ip[6:]); flags&(moreFragments|offsetMask) != 0 {
		h.laterFragment = flags&offsetMask != 0
		h.firstFragment, h.fragmentID = !h.laterFragment, uint32(be16(ip[4:]))
	}
	return packet.NotSkipped
}

func (h *ipHeader) parseIPv6(ip []byte) packet.Skip {
	const header, fragmentLen, offsetMask = 40, 8, 0xfff8
	if len(ip) < header {
		return packet.TooShort
	}
	h.addrs, h.proto, h.payload = ip[8:header], ip[6], ip[header:]
	for packet.IsExtension(h.proto) {
		if h.cut = len(h.payload) < 4; h.cut {
			break
		}
		length := (int(h.payload[1]) + 1) * 8
		switch h.proto {
		case packet.ProtoFragment:
			length = fragmentLen
			if len(h.payload) >= fragmentLen {
				h.fragmentID = binary.BigEndian.Uint32(h.payload[4:])
			}
			if h.laterFragment = be16(h.payload[2:])&offsetMask != 0; h.laterFragment {
				return packet.NotSkipped // Open vSwitch matches it as protocol 44
			}
			h.firstFragment = true
		case packet.ProtoAuth:
			length = (int(h.payload[1]) + 2) * 4
		}
		h.proto, h.payload = h.payload[0], h.payload[min(length, len(h.payload)):]
	}
	return packet.NotSkipped
}

// fill sets the fields of a zero key that an IP match has.
func (h *ipHeader) fill(k *packet.Key, match workload.Match) packet.Skip {
	half := len(h.addrs) / 2
	k.SetAddrs(h.addrs[:half], h.addrs[half:])
	if match == workload.IPPair {
		return packet.NotSkipped
	}
	k.Proto = h.proto
	switch {
	case h.cut:
		return packet.TooShort
	case h.laterFragment || !packet.HasPorts(h.proto):
	case len(h.payload) < 4:
		return packet.TooShort
	default:
		k.SrcPort, k.DstPort = be16(h.payload), be16(h.payload[2:])
	}
	return packet.NotSkipped
}
