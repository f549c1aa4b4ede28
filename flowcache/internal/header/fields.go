package header

import (
	"bytes"

	"ovs-lru/flowcache/internal/store"
	"ovs-lru/internal/openflow"
)

// exact reports whether p requires all of n bytes.
func exact(p *store.Pattern, at, n int) bool { return bytes.Equal(p.Mask[at:at+n], allOnes[:n]) }

// InPort returns the port at which the packets of p arrive, if p names one.
func InPort(p *store.Pattern) (port uint32, named bool) {
	return be.Uint32(p.Value[atInPort:]), exact(p, atInPort, 4)
}

// SetInPort changes the port that p names.
func SetInPort(p *store.Pattern, port uint32) { be.PutUint32(p.Value[atInPort:], port) }

// Tagged reports whether the packets of p have a VLAN tag, if p says.
func Tagged(p *store.Pattern) (tagged, known bool) {
	return be.Uint16(p.Value[atVLAN:])&openflow.VLANPresent != 0, be.Uint16(p.Mask[atVLAN:])&openflow.VLANPresent != 0
}

// VLAN returns the VLAN id of a packet, or 0.
func VLAN(packet *store.Pattern) uint16 {
	return be.Uint16(packet.Value[atVLAN:]) &^ openflow.VLANPresent
}

// Flooded reports whether a packet is addressed to everyone or to a group.
func Flooded(packet *store.Pattern) bool { return packet.Value[atEthDst]&1 != 0 }

// Discovery reports whether a packet is one of those with which controllers and
// bridges find links. They carry one source address to many ports.
func Discovery(packet *store.Pattern) bool {
	const bddp, linkLocal = 0x8942, "\x01\x80\xc2\x00\x00"
	ethType := be.Uint16(packet.Value[atEthType:])
	return ethType == ethTypeLLDP || ethType == bddp || string(packet.Value[atEthDst:atEthDst+len(linkLocal)]) == linkLocal
}

// Address is the MAC or IP address of one host. The zero value is none.
type Address struct {
	bytes [16]byte
	len   uint8
}

// Host is the addresses by which a pattern names one host: MAC, then IP.
type Host [2]Address

// Source returns the host that the packets of p come from.
func Source(p *store.Pattern) Host { return hostAt(p, atEthSrc, atNetSrc) }

// Destination returns the host that the packets of p go to.
func Destination(p *store.Pattern) Host { return hostAt(p, atEthDst, atNetDst) }

func hostAt(p *store.Pattern, atMAC, atIP int) (h Host) {
	const multicast4, multicast6 = 224, 0xff
	if p.Value[atMAC]&1 == 0 {
		h[0] = addressAt(p, atMAC, 6)
	}
	switch be.Uint16(p.Value[atEthType:]) {
	case openflow.EthTypeIPv4, openflow.EthTypeARP, openflow.EthTypeRARP:
		if p.Value[atIP] < multicast4 {
			h[1] = addressAt(p, atIP, 4)
		}
	case openflow.EthTypeIPv6:
		if p.Value[atIP] != multicast6 {
			h[1] = addressAt(p, atIP, 16)
		}
	}
	return h
}

// addressAt returns none for a range of addresses, and for all zeros, which a
// host sends while it has no address.
func addressAt(p *store.Pattern, at, n int) (a Address) {
	if exact(p, at, n) {
		copy(a.bytes[:], p.Value[at:at+n])
	}
	if a != (Address{}) {
		a.len = uint8(n)
	}
	return a
}

// Flow returns the bytes that are equal for all packets of one flow, wherever
// they arrive and however they are tagged: addresses, protocol and ports.
func Flow(packet *store.Pattern) FlowBytes { return flowOf(&packet.Value) }

// FlowBytes is the part of a key that tells one flow from another.
type FlowBytes [atMetadata - atEthType]byte

// Flows returns what is equal for the entries of one path: the value and the mask
// of those bytes.
func Flows(p *store.Pattern) [2]FlowBytes { return [2]FlowBytes{flowOf(&p.Value), flowOf(&p.Mask)} }

func flowOf(key *store.Key) (flow FlowBytes) {
	copy(flow[:], key[atEthType:atMetadata])
	clear(flow[atVLAN-atEthType : atEthDst-atEthType])
	clear(flow[atPCP-atEthType : atProto-atEthType])
	clear(flow[atDSCP-atEthType : atPortSrc-atEthType])
	return flow
}
