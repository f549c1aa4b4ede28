package action

import (
	"slices"

	"ovs-lru/internal/openflow"
)

// Open vSwitch also accepts a field by its older, Nicira name.
const (
	nxmIPSrc, nxmUDPDst    openflow.FieldID = 7, 12 // with ip_dst and the other ports between them
	nxmARPSPA, nxmARPTPA   openflow.FieldID = 16, 17
	nxmIPv6Src, nxmIPv6Dst openflow.FieldID = 1<<7 + 19, 1<<7 + 20
)

// Readdresses reports whether the entry's own actions change an IP address or a
// transport port, as those of a load balancer or a NAT do.
func (l List) Readdresses(v openflow.Version) bool {
	const (
		setNwSrc10, setNwDst10, setTpSrc10, setTpDst10 = 6, 7, 9, 10
		copyField15                                    = 28
	)
	for a := range l.actions() {
		switch {
		case v == openflow.Version10:
			if slices.Contains([]openflow.ActionType{setNwSrc10, setNwDst10, setTpSrc10, setTpDst10}, a.Type) {
				return true
			}
		// The destination of a copy follows its offsets and its source.
		case a.Type == openflow.ActionSetField && isAddress(a.Data, 0), a.Type == copyField15 && isAddress(a.Data, 12):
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
