package action

import (
	"ovs-lru/internal/openflow"
)

// Open vSwitch also accepts a field by its older, Nicira name.
const (
	nxmIPSrc, nxmUDPDst    openflow.FieldID = 7, 12 // with ip_dst and the other ports between them
	nxmARPSPA, nxmARPTPA   openflow.FieldID = 16, 17
	nxmIPv6Src, nxmIPv6Dst openflow.FieldID = 1<<7 + 19, 1<<7 + 20
)

// Readdresses reports whether the entry's own actions may change an IP address or a
// transport port, as those of a load balancer or a NAT do. Any extension may.
func (l List) Readdresses(v openflow.Version) bool {
	// OpenFlow 1.2 dropped the first four, but Open vSwitch still takes and gives them.
	const setNwSrc, setNwDst, setTpSrc, setTpDst, copyField = 5, 6, 9, 10, 28
	const setNwDst10 = 7 // and setNwDst is the source's in that version
	for a := range l.actions() {
		var readdresses bool
		switch a.Type {
		case setNwDst, setTpSrc, setTpDst, openflow.ActionExperimenter:
			readdresses = true
		case setNwSrc:
			readdresses = v != openflow.Version10
		case setNwDst10:
			readdresses = v == openflow.Version10
		case openflow.ActionSetField:
			readdresses = isAddress(a.Data, 0)
		case copyField: // whose destination follows its offsets and its source
			readdresses = isAddress(a.Data, 12)
		}
		if readdresses {
			return true
		}
	}
	return false
}

// isAddress reports whether the field header at some offset names an IP address or a port.
func isAddress(data []byte, at int) bool {
	if len(data) < at+4 {
		return false
	}
	switch id := openflow.FieldID(be.Uint32(data[at:]) >> 9); id {
	case openflow.IPv6Src, openflow.IPv6Dst, openflow.ARPSPA, openflow.ARPTPA, nxmIPv6Src, nxmIPv6Dst, nxmARPSPA, nxmARPTPA:
		return true
	default:
		return openflow.IPv4Src <= id && id <= openflow.SCTPDst || nxmIPSrc <= id && id <= nxmUDPDst
	}
}
