package frame

import (
	"hash/crc32"

	"ovs-lru/harness/trace/internal/packet"
)

// tunnel returns the kind of tunnel that a packet belongs to, and what it
// carries. A tunnel's port alone does not make one: the header must fit too.
func (d *Decoder) tunnel(ip *ipHeader) (packet.Tunnel, layer) {
	const udpLen = 8
	var port uint16
	data := ip.payload
	switch {
	case ip.laterFragment:
		return d.fragmented.kindOf(ip), skipped(packet.TunnelFragment)
	case ip.proto == packet.ProtoUDP && len(data) >= 4:
		port, data = be16(data[2:]), data[min(udpLen, len(data)):]
	}
	kind := packet.TunnelOf(ip.proto, port)
	if kind == packet.NoTunnel {
		return kind, layer{}
	}
	kind, inner := open(kind, ip.proto, data)
	if ip.firstFragment {
		d.fragmented.remember(ip, kind)
	}
	return kind, inner
}

// open reads the header of what seems to be a tunnel of this kind.
func open(kind packet.Tunnel, proto uint8, data []byte) (packet.Tunnel, layer) {
	const shortestHeader = 8
	switch {
	case len(data) < shortestHeader:
		return kind, skipped(packet.TooShort)
	case kind == packet.VXLAN:
		return openVXLAN(data)
	case kind == packet.Geneve:
		return openGeneve(data)
	case kind == packet.GRE:
		return openGRE(data)
	case kind == packet.TZSP:
		return openTZSP(data)
	case kind == packet.GTP:
		return openGTP(data)
	case kind == packet.MPLSinIP:
		return kind, after(data, 0, linkMPLS)
	case proto == packet.ProtoEtherIP:
		return kind, after(data, 2, Ethernet)
	case proto == packet.ProtoEthernet:
		return kind, after(data, 0, Ethernet)
	}
	return kind, after(data, 0, RawIP)
}

func openVXLAN(data []byte) (packet.Tunnel, layer) {
	const headerLen, hasID, hasNextProtocol = 8, 0x08, 0x04
	switch {
	case data[0]&hasID == 0:
		return packet.NoTunnel, layer{}
	case data[0]&hasNextProtocol != 0:
		return packet.VXLAN, nextProtocol(data[3], data, headerLen)
	}
	return packet.VXLAN, after(data, headerLen, Ethernet)
}

func openGeneve(data []byte) (packet.Tunnel, layer) {
	const fixedLen = 8
	if version := data[0] >> 6; version != 0 || be16(data[2:]) <= etherMaxLength {
		return packet.NoTunnel, layer{}
	}
	return packet.Geneve, typed(data, 2, fixedLen+int(data[0])*4)
}

// openGRE also reads NVGRE, PPTP's version 1, and ERSPAN.
func openGRE(data []byte) (packet.Tunnel, layer) {
	const (
		hasChecksum, hasRouting, hasKey, hasSequence, hasAck, versionMask = 0x8000, 0x4000, 0x2000, 0x1000, 0x80, 7
		erspan2Len, erspan3Len, platformLen                               = 8, 12, 8
		wccp, mikrotik                                                    = 0x883e, 0x6400
	)
	flags, protocol, n := be16(data), be16(data[2:]), 4
	if flags&hasRouting != 0 || flags&versionMask > 1 {
		return packet.GRE, skipped(packet.Malformed)
	}
	for _, field := range []uint16{hasChecksum, hasKey, hasSequence, hasAck} {
		if flags&field != 0 {
			n += 4
		}
	}
	switch protocol {
	case etherERSPAN:
		if flags&hasSequence != 0 { // type I has neither that nor a header
			n += erspan2Len
		}
		return packet.ERSPAN, after(data, n, Ethernet)
	case etherERSPAN3:
		if n += erspan3Len; len(data) < n {
			return packet.ERSPAN, skipped(packet.TooShort)
		}
		const ipFrame = 2
		link := Ethernet
		if data[n-2]>>2&0x1f == ipFrame {
			link = RawIP
		}
		return packet.ERSPAN, after(data, n+int(data[n-1]&1)*platformLen, link)
	case mikrotik:
		return packet.GRE, after(data, n, Ethernet)
	case wccp:
		if len(data) > n && data[n]>>4 != 4 {
			n += 4 // the header of version 2
		}
		return packet.GRE, after(data, n, RawIP)
	}
	return packet.GRE, typed(data, 2, n)
}

func openTZSP(data []byte) (packet.Tunnel, layer) {
	const version, lastPacketType, tagPadding, tagEnd = 1, 1, 0, 1
	var link Link
	switch be16(data[2:]) {
	case 1:
		link = Ethernet
	case 18:
		link = linkWiFi
	case 119, 127:
		link = linkPrism
	}
	if data[0] != version || data[1] > lastPacketType || link == 0 {
		return packet.NoTunnel, layer{}
	}
	for at := 4; at+1 < len(data); at++ {
		switch data[at] {
		case tagEnd:
			return packet.TZSP, after(data, at+1, link)
		case tagPadding:
		default:
			at += 1 + int(data[at+1])
		}
	}
	return packet.TZSP, skipped(packet.TooShort)
}

func openGTP(data []byte) (packet.Tunnel, layer) {
	const fixedLen, version1, userData, hasOptions, hasExtension = 8, 0x3, 0xff, 0x07, 0x04
	if data[0]>>4 != version1 || data[1] != userData {
		return packet.NoTunnel, layer{}
	}
	n := fixedLen
	if data[0]&hasOptions != 0 {
		n += 4
	}
	// An extension starts with its length in words, and ends with the type of the next.
	for data[0]&hasExtension != 0 && n < len(data) && data[n-1] != 0 {
		if data[n] == 0 {
			return packet.GTP, skipped(packet.Malformed)
		}
		n += int(data[n]) * 4
	}
	return packet.GTP, after(data, n, RawIP)
}

// fragments remembers the latest tunnel packets that came in fragments. Their
// later fragments show no header, and would count as a flow between the
// tunnel's ends.
type fragments [256]struct {
	hash uint32
	kind packet.Tunnel
}

func fragmentHash(ip *ipHeader) uint32 { return crc32.ChecksumIEEE(ip.addrs) ^ ip.fragmentID }

func (f *fragments) remember(ip *ipHeader, kind packet.Tunnel) {
	hash := fragmentHash(ip)
	f[uint8(hash)].hash, f[uint8(hash)].kind = hash, kind
}

func (f *fragments) kindOf(ip *ipHeader) packet.Tunnel {
	if hash := fragmentHash(ip); f[uint8(hash)].hash == hash {
		return f[uint8(hash)].kind
	}
	return packet.TunnelOf(ip.proto, 0)
}
