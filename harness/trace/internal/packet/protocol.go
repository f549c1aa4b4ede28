package packet

// IP protocol numbers.
const (
	ProtoHopByHop = 0
	ProtoICMP     = 1
	ProtoIPv4     = 4
	ProtoTCP      = 6
	ProtoUDP      = 17
	ProtoIPv6     = 41
	ProtoRouting  = 43
	ProtoFragment = 44
	ProtoGRE      = 47
	ProtoAuth     = 51
	ProtoICMPv6   = 58
	ProtoOptions  = 60
	ProtoEtherIP  = 97
	ProtoSCTP     = 132
	ProtoMPLS     = 137
	ProtoEthernet = 143
)

// HasPorts reports whether OpenFlow can match the ports of a protocol.
func HasPorts(proto uint8) bool { return proto == ProtoTCP || proto == ProtoUDP || proto == ProtoSCTP }

// IsExtension reports whether proto is an IPv6 header that a switch looks past.
func IsExtension(proto uint8) bool {
	return proto == ProtoHopByHop || proto == ProtoRouting || proto == ProtoFragment || proto == ProtoAuth || proto == ProtoOptions
}

// Tunnel names a kind of tunnel, as a key of the trace's statistics.
type Tunnel string

// The kinds of tunnel.
const (
	NoTunnel Tunnel = ""
	VXLAN    Tunnel = "VXLAN"
	Geneve   Tunnel = "Geneve"
	GRE      Tunnel = "GRE"
	ERSPAN   Tunnel = "ERSPAN"
	TZSP     Tunnel = "TZSP"
	GTP      Tunnel = "GTP-U"
	IPinIP   Tunnel = "IP in IP"
	MPLSinIP Tunnel = "MPLS in IP"
	EtherIP  Tunnel = "Ethernet in IP"
)

// TunnelOf returns the tunnel that a protocol and destination port stand for.
func TunnelOf(proto uint8, port uint16) Tunnel {
	switch proto {
	case ProtoUDP:
		switch port {
		case 4789, 4790, 8472: // as assigned, with GPE, and Linux's default
			return VXLAN
		case 6081:
			return Geneve
		case 4754:
			return GRE
		case 37008:
			return TZSP
		case 2152:
			return GTP
		case 6635:
			return MPLSinIP
		}
	case ProtoGRE:
		return GRE
	case ProtoIPv4, ProtoIPv6:
		return IPinIP
	case ProtoMPLS:
		return MPLSinIP
	case ProtoEtherIP, ProtoEthernet:
		return EtherIP
	}
	return NoTunnel
}

// WorthAWarning reports whether enough of all frames are a tunnel's to change a
// result. Most networks have a few.
func WorthAWarning(tunnelled, all int64) bool { return tunnelled > 0 && tunnelled >= all/100 }
