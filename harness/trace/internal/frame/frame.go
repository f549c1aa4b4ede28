// Package frame finds the flow of a captured frame, as a switch would see it.
//
// The headers are walked here and not by gopacket, which is several times
// slower and refuses a header that the snap length has cut short.
package frame

import (
	"encoding/binary"

	"ovs-lru/harness/trace/internal/packet"
	"ovs-lru/harness/workload"
)

// Limits of nesting. VLAN tags and MPLS labels do not count.
const (
	maxTunnels = 8
	maxLinks   = 8 // link headers around one IP packet
)

// Decoder decodes the frames of one capture, in order.
type Decoder struct {
	packet.Options

	// Tunnel is the outermost one of the last frame.
	Tunnel packet.Tunnel
	// Stripped is the length of the headers that Decap took off the last frame.
	Stripped int

	fragmented fragments
}

// Decode fills a zero key from a frame, without reassembly. A frame that was
// captured short still counts if it has the fields of the match.
func (d *Decoder) Decode(k *packet.Key, link Link, frame []byte) packet.Skip {
	d.Tunnel, d.Stripped = packet.NoTunnel, 0
	for range maxTunnels + 1 {
		var ip ipHeader
		ethernet, rest, why := stripLinks(link, frame)
		if why == packet.NotSkipped {
			why = ip.parse(rest)
		}
		var kind packet.Tunnel
		var inner layer
		if why == packet.NotSkipped && ip.proto != packet.ProtoTCP {
			kind, inner = d.tunnel(&ip)
		}
		if d.Tunnel == packet.NoTunnel {
			d.Tunnel = kind
		}
		switch {
		case kind != packet.NoTunnel && d.Decap:
			if inner.skip != packet.NotSkipped {
				return inner.skip
			}
			d.Stripped += len(frame) - len(inner.data)
			link, frame = inner.link, inner.data
		case d.Match == workload.MACPair:
			return setMACs(k, ethernet)
		case why != packet.NotSkipped:
			return why
		default:
			return ip.fill(k, d.Match)
		}
	}
	return packet.TooDeep
}

func setMACs(k *packet.Key, ethernet []byte) packet.Skip {
	switch {
	case ethernet == nil:
		return packet.NoMACs
	case len(ethernet) < 2*packet.MACLen:
		return packet.TooShort
	}
	k.SetAddrs(ethernet[packet.MACLen:2*packet.MACLen], ethernet[:packet.MACLen])
	return packet.NotSkipped
}

// layer is what a header carries, or why that cannot be read.
type layer struct {
	link Link
	data []byte
	skip packet.Skip
}

func skipped(why packet.Skip) layer { return layer{skip: why} }

// after returns the layer that follows a header of n bytes.
func after(data []byte, n int, link Link) layer {
	if len(data) < n {
		return skipped(packet.TooShort)
	}
	return layer{link: link, data: data[n:]}
}

// stripLinks returns a frame from its first Ethernet header on, if it has one,
// and from its IP header on.
func stripLinks(link Link, frame []byte) (ethernet, ip []byte, why packet.Skip) {
	// Most frames are IPv4 in Ethernet, with one VLAN tag or none.
	const taggedLen = ethernetLen + 4
	if link == Ethernet && len(frame) >= taggedLen {
		switch etherType := be16(frame[ethernetLen-2:]); {
		case etherType == etherIPv4:
			return frame, frame[ethernetLen:], packet.NotSkipped
		case etherType == etherVLAN && be16(frame[taggedLen-2:]) == etherIPv4:
			return frame, frame[taggedLen:], packet.NotSkipped
		}
	}
	for range maxLinks {
		if link == Ethernet && ethernet == nil {
			ethernet = frame
		}
		next := unwrap(link, frame)
		if next.skip != packet.NotSkipped || next.link == RawIP {
			return ethernet, next.data, next.skip
		}
		link, frame = next.link, next.data
	}
	return ethernet, nil, packet.TooDeep
}

func be16(b []byte) uint16 { return binary.BigEndian.Uint16(b) }
func le16(b []byte) uint16 { return binary.LittleEndian.Uint16(b) }
func le32(b []byte) uint32 { return binary.LittleEndian.Uint32(b) }

func roundUp(n, unit int) int { return (n + unit - 1) / unit * unit }
