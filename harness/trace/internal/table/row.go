package table

import (
	"cmp"
	"hash/crc32"
	"math"
	"net"
	"net/netip"
	"regexp"
	"strconv"
	"strings"

	"ovs-lru/harness/trace/internal/packet"
	"ovs-lru/harness/workload"
)

const (
	defaultSize = 64        // of a packet whose row gives none: Ethernet's least
	maxPacket   = 512 << 10 // the longest that Linux makes, with BIG TCP
)

// row is the cleaned cells of one packet or flow record.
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

func (r row) addresses(k *packet.Key) (packet.Skip, error) {
	if r.header.match == workload.MACPair {
		return r.macAddresses(k)
	}
	srcText, dstText, found := r.pair(roleSrcIP, roleSrcIP6, roleSrc)
	if found == roles || r.header.holdsRecords() && nonIPProtocols[strings.ToLower(r.cell(roleProto))] {
		return packet.NotIP, nil
	}
	src, srcErr := parseIP(srcText)
	dst, dstErr := parseIP(dstText)
	switch {
	case srcErr != nil && dstErr != nil && (linkAddress.MatchString(srcText) || linkAddress.MatchString(dstText)):
		return packet.NotIP, nil
	case srcErr != nil || dstErr != nil:
		return packet.NotSkipped, cmp.Or(srcErr, dstErr)
	case src.Is4() != dst.Is4():
		return packet.NotSkipped, &cellError{dstText, "is not of the same IP version as the source"}
	}
	k.SetAddrs(src.AsSlice(), dst.AsSlice())
	return packet.NotSkipped, nil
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

func (r row) macAddresses(k *packet.Key) (packet.Skip, error) {
	src, dst, found := r.pair(roleSrcMAC, roleSrc)
	if found == roles {
		return packet.NoMACs, nil
	}
	var macs [2]net.HardwareAddr
	for i, text := range []string{src, dst} {
		if text == "" {
			return packet.NoMACs, nil // a Linux cooked capture has only the source
		}
		if macs[i], _ = net.ParseMAC(outermost(text)); len(macs[i]) != packet.MACLen {
			return packet.NotSkipped, &cellError{text, "is not a MAC address: --match mac-pair needs columns such as eth.src and eth.dst, with name resolution off"}
		}
	}
	k.SetAddrs(macs[0], macs[1])
	return packet.NotSkipped, nil
}

// transport adds the protocol and ports to a key, if the match has them.
func (r row) transport(k *packet.Key) (packet.Skip, error) {
	if r.header.match != workload.FiveTuple {
		return packet.NotSkipped, nil
	}
	proto, known, err := r.protocol()
	if err != nil || !known {
		return packet.NoPorts, err
	}
	if proto == packet.ProtoICMP && r.header.format.oneICMP && k.AddrLen == net.IPv6len {
		proto = packet.ProtoICMPv6
	}
	k.Proto = proto
	if !packet.HasPorts(proto) {
		return packet.NotSkipped, nil // any ports are those of a packet inside this one
	}
	if !r.header.hasPair(portColumns[proto], roleSrcPort) {
		return packet.NoPorts, nil
	}
	src, dst, found := r.pair(portColumns[proto], roleSrcPort)
	if found == roles {
		return packet.NotSkipped, nil // a later fragment
	}
	for i, port := range []*uint16{&k.SrcPort, &k.DstPort} {
		text := []string{src, dst}[i]
		if r.nested() {
			text = outermost(text)
		}
		if *port, err = r.port(text); err != nil {
			return packet.NotSkipped, err
		}
	}
	return packet.NotSkipped, nil
}

// serviceName is what ra prints for a well-known port, perhaps cut to fit its column.
var serviceName = regexp.MustCompile(`^\d*[a-zA-Z][\w+-]*\*?$`)

func (r row) port(text string) (uint16, error) {
	what := "a port number"
	if r.header.holdsRecords() {
		if text == "" {
			return 0, nil // the record of fragments
		}
		if digits, isHex := strings.CutPrefix(strings.ToLower(text), "0x"); isHex {
			if n, err := strconv.ParseUint(digits, 16, 16); err == nil {
				return uint16(n), nil
			}
		}
		if r.header.format.serviceNames && serviceName.MatchString(text) {
			// Only the identity of a port matters, and hosts differ in their lists of services.
			return uint16(crc32.ChecksumIEEE([]byte(strings.ToLower(text)))), nil
		}
		what = "a port number: export with name resolution off (in ra, -n)"
	}
	n, err := r.marks.integer(text, math.MaxUint16, what)
	return uint16(n), err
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
	proto, known = r.header.protocolOf(text)
	if !known && text != "" && isDigit(text[0]) {
		n, err := r.marks.integer(outermost(text), math.MaxUint8, "a protocol number")
		proto, known = uint8(n), err == nil
	}
	switch {
	case r.header.mergesTransports && ports != roles && (!known || packet.HasPorts(proto)):
		return packet.ProtoTCP, true, nil
	case known && (ports == roles || !packet.IsExtension(proto)):
		return proto, true, nil
	case !known && r.header.holdsRecords() && text != "" && !isDigit(text[0]):
		return 0, false, nil // these tools have names for protocols that nobody uses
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
	if err == nil && n > maxPacket && r.header.at[roleLength] == r.header.at[roleBytes] {
		err = &cellError{text, "is too many bytes for a packet, so the rows look like flow records: " + recordsAdvice}
	}
	return uint32(n), err
}
