package trace

import (
	"cmp"
	"math"
	"net"
	"net/netip"
	"regexp"
	"strings"

	"ovs-lru/harness/workload"
)

// defaultSize is that of a packet whose row gives none: Ethernet's least.
const defaultSize = 64

// row is the cleaned cells of one packet.
type row struct {
	cells  []string
	header *header
	marks  *numberMarks
}

// cellError is a value that cannot be what its column holds.
type cellError struct{ value, fault string }

func (e *cellError) Error() string {
	if e.value == "" {
		return e.fault
	}
	return quote(e.value) + " " + e.fault
}

func (r row) cell(of role) string {
	if i := r.header.at[of]; i >= 0 && i < len(r.cells) {
		return r.cells[i]
	}
	return ""
}

// outermost picks the first of the values that tshark lists for a tunnel or an
// ICMP error, which is the one that a switch sees.
func outermost(cell string) string {
	first, _, _ := strings.Cut(cell, ",")
	return first
}

// nested reports whether the packet has another inside. Only then is 53,443 a
// list of two ports, and not one that a spreadsheet has grouped.
func (r row) nested() bool {
	v4, v6 := r.cell(roleSrcIP), r.cell(roleSrcIP6)
	return strings.Contains(v4, ",") || strings.Contains(v6, ",") || v4 != "" && v6 != ""
}

// pair returns the first of these source columns, and its destination, that
// the row fills.
func (r row) pair(sources ...role) (src, dst string, found role) {
	for _, s := range sources {
		if src, dst = r.cell(s), r.cell(s+1); r.header.hasPair(s) && (src != "" || dst != "") {
			return src, dst, s
		}
	}
	return "", "", roles
}

// linkAddress is how Wireshark shows an end of a frame that is not IP: a MAC
// address, perhaps with its maker's name for the first half.
var linkAddress = regexp.MustCompile(`(?i)^([0-9a-f]{2}([:-][0-9a-f]{2}){5}|.+_[0-9a-f]{1,2}(:[0-9a-f]{2}){0,2}|broadcast)$`)

func (r row) addresses(k *key) (skipReason, error) {
	if r.header.match == workload.MACPair {
		return r.macAddresses(k)
	}
	srcText, dstText, found := r.pair(roleSrcIP, roleSrcIP6, roleSrc)
	if found == roles {
		return notIP, nil
	}
	src, srcErr := parseIP(srcText)
	dst, dstErr := parseIP(dstText)
	switch {
	case srcErr != nil && dstErr != nil && (linkAddress.MatchString(srcText) || linkAddress.MatchString(dstText)):
		return notIP, nil
	case srcErr != nil || dstErr != nil:
		return notSkipped, cmp.Or(srcErr, dstErr)
	case src.Is4() != dst.Is4():
		return notSkipped, &cellError{dstText, "is not of the same IP version as the source"}
	}
	k.setAddrs(src.AsSlice(), dst.AsSlice())
	return notSkipped, nil
}

func parseIP(text string) (netip.Addr, error) {
	addr, err := netip.ParseAddr(strings.Trim(outermost(text), "[]"))
	if err == nil {
		return addr, nil
	}
	fault := "is not an IP address"
	if text == "" {
		fault = "one of the two addresses is missing"
	}
	if strings.Contains(text, ".") && strings.ToLower(text) != strings.ToUpper(text) {
		fault += ": export with name resolution off"
	}
	return addr, &cellError{text, fault}
}

func (r row) macAddresses(k *key) (skipReason, error) {
	src, dst, found := r.pair(roleSrcMAC, roleSrc)
	if found == roles {
		return noMACs, nil
	}
	var macs [2]net.HardwareAddr
	for i, text := range []string{src, dst} {
		if text == "" {
			return noMACs, nil // a Linux cooked capture has only the source
		}
		if macs[i], _ = net.ParseMAC(outermost(text)); len(macs[i]) != macLen {
			return notSkipped, &cellError{text, "is not a MAC address: --match mac-pair needs columns such as eth.src and eth.dst, with name resolution off"}
		}
	}
	k.setAddrs(macs[0], macs[1])
	return notSkipped, nil
}

var protocolNames = map[string]uint8{
	"icmp": protoICMP, "igmp": 2, "igmpv1": 2, "igmpv2": 2, "igmpv3": 2, "tcp": protoTCP, "udp": protoUDP,
	"gre": 47, "esp": 50, "ah": protoAuth, "icmpv6": protoICMPv6, "icmp6": protoICMPv6, "ipv6icmp": protoICMPv6,
	"eigrp": 88, "ospf": 89, "pim": 103, "pimv2": 103, "vrrp": 112, "sctp": protoSCTP,
}

var portColumns = map[uint8]role{protoTCP: roleSrcTCP, protoUDP: roleSrcUDP, protoSCTP: roleSrcSCTP}

// transport adds the protocol and ports to a key, if the match has them.
func (r row) transport(k *key) (skipReason, error) {
	if r.header.match != workload.FiveTuple {
		return notSkipped, nil
	}
	proto, known, err := r.protocol()
	if err != nil || !known {
		return noPorts, err
	}
	k.proto = proto
	if !hasPorts(proto) {
		return notSkipped, nil // any ports are those of a packet inside this one
	}
	if !r.header.hasPair(portColumns[proto], roleSrcPort) {
		return noPorts, nil
	}
	src, dst, found := r.pair(portColumns[proto], roleSrcPort)
	if found == roles {
		return notSkipped, nil // a later fragment
	}
	for i, port := range []*uint16{&k.srcPort, &k.dstPort} {
		text := []string{src, dst}[i]
		if r.nested() {
			text = outermost(text)
		}
		n, err := r.marks.integer(text, math.MaxUint16, "a port number")
		if err != nil {
			return notSkipped, err
		}
		*port = uint16(n)
	}
	return notSkipped, nil
}

// protocol finds a row's IP protocol: by its number, else by the port columns
// that are filled, else by its name.
func (r row) protocol() (proto uint8, known bool, err error) {
	_, _, ports := r.pair(roleSrcUDP, roleSrcTCP, roleSrcSCTP, roleSrcPort) // a tunnel is mostly UDP outside
	text := cmp.Or(r.cell(roleProto), r.cell(roleProto6))
	numbered := text != ""
	if !numbered {
		text = r.cell(roleProtoName)
	}
	proto, known = protocolNames[fold(text)]
	if !known && text != "" && isDigit(text[0]) {
		n, err := r.marks.integer(outermost(text), math.MaxUint8, "a protocol number")
		proto, known = uint8(n), err == nil
	}
	switch {
	case r.header.mergesTransports && ports != roles && (!known || hasPorts(proto)):
		return protoTCP, true, nil
	case known && (ports == roles || !isExtension(proto)):
		return proto, true, nil
	case !known && text != "" && (numbered || ports == roleSrcPort):
		return 0, false, &cellError{text, "is not an IP protocol: give its number, or a name such as TCP or UDP"}
	}
	for proto, column := range portColumns {
		if ports == column {
			return proto, true, nil
		}
	}
	return proto, known, nil
}

func (r row) size() (uint32, error) {
	text := r.cell(roleLength)
	if text == "" {
		return defaultSize, nil
	}
	if r.nested() && fold(r.header.names[r.header.at[roleLength]]) == "iplen" {
		text = outermost(text)
	}
	n, err := r.marks.integer(text, math.MaxUint32, "a length in bytes")
	return uint32(n), err
}
