package trace

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"unicode"

	"ovs-lru/harness/workload"
)

// Limits of a table's header.
const (
	maxHeaderLine = 100 // the last on which it can be
	maxHeaderSize = 16 << 10
)

// role is what a column holds. Each source is followed by its destination.
type role int

const (
	roleTime role = iota
	roleDate
	roleLength
	roleProto
	roleProto6
	roleProtoName
	roleInfo
	roleSrc // an address of any kind
	roleDst
	roleSrcIP
	roleDstIP
	roleSrcIP6
	roleDstIP6
	roleSrcMAC
	roleDstMAC
	roleSrcPort
	roleDstPort
	roleSrcTCP
	roleDstTCP
	roleSrcUDP
	roleDstUDP
	roleSrcSCTP
	roleDstSCTP
	roles
)

// headings lists the folded names of each role, the preferred one first.
var headings = withEnds([roles][]string{
	roleTime: {
		"frametimeepoch", "frametimerelative", "timeepoch", "epochtime", "epoch", "unixtime", "timestamp", "time", "ts",
		"wscoltime", "wscolclstime", "frametimeutc", "frametime", "datetime", "utctime", "arrivaltime", "absolutetime",
		"relativetime", "timerelative", "seconds", "t",
	},
	roleDate:      {"date"},
	roleLength:    {"framelen", "length", "len", "size", "bytes", "framelength", "packetlength", "packetsize", "wscollength", "wscolpacketlength", "iplen"},
	roleProto:     {"ipproto", "ipprotocol", "proto", "transport"},
	roleProto6:    {"ipv6nxt"},
	roleProtoName: {"protocol", "wscolprotocol"},
	roleInfo:      {"info", "wscolinfo", "wscolprotocol", "no"}, // these give Wireshark away
})

// withEnds adds the roles that come as a source and a destination. In their
// patterns, * stands for each word for that end.
func withEnds(headings [roles][]string) [roles][]string {
	for r, patterns := range map[role][]string{
		roleSrc:     {"*", "*addr", "*address", "wscol*", "wscoldef*", "*host"},
		roleSrcIP:   {"ip*", "*ip", "ipv4*", "*ipv4", "*ipaddr", "*ipaddress", "nw*", "ip*host"},
		roleSrcIP6:  {"ipv6*", "*ipv6"},
		roleSrcMAC:  {"eth*", "*mac", "mac*", "*macaddr", "*macaddress", "dl*"},
		roleSrcPort: {"*port", "port*", "tp*", "l4*port"},
		roleSrcTCP:  {"tcp*port", "tcp*"},
		roleSrcUDP:  {"udp*port", "udp*"},
		roleSrcSCTP: {"sctp*port", "sctp*"},
	} {
		for _, pattern := range patterns {
			for end, words := range [][]string{{"src", "source", "s"}, {"dst", "destination", "dest", "d"}} {
				for _, word := range words {
					if name := strings.Replace(pattern, "*", word, 1); len(name) > 1 {
						headings[r+role(end)] = append(headings[r+role(end)], name)
					}
				}
			}
		}
	}
	return headings
}

// header says where a table keeps what.
type header struct {
	line      int
	delimiter rune
	names     []string
	at        [roles]int // column of each role, or -1
	timeUnit  string     // a key of timeUnits if the heading has one, else ""
	twice     string     // a heading that two columns have

	match workload.Match
	// mergesTransports is set if ports are given but TCP cannot be told from UDP.
	mergesTransports bool
}

func (h *header) has(r role) bool { return h.at[r] >= 0 }

// hasPair reports whether any of the sources is there with its destination.
func (h *header) hasPair(sources ...role) bool {
	return slices.ContainsFunc(sources, func(src role) bool { return h.has(src) && h.has(src+1) })
}

// fold keeps a heading's letters and digits, in lower case.
func fold(name string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsLetter(r) || unicode.IsDigit(r) {
			return unicode.ToLower(r)
		}
		return -1
	}, name)
}

// splitUnit parts a heading such as "Time (ms)" or "ts_us" into folded halves.
func splitUnit(name string) (base, unit string) {
	if i := strings.IndexAny(name, "(["); i > 0 {
		base, unit = fold(name[:i]), fold(name[i:])
	} else if i := strings.LastIndexAny(name, "_ -."); i > 0 {
		base, unit = fold(name[:i]), fold(name[i:])
	}
	if _, isTime := timeUnits[unit]; isTime || unit == "utc" || unit == "epoch" || unit == "bytes" {
		return base, unit
	}
	return fold(name), ""
}

func newHeader(text string, line int, delimiter rune) header {
	h := header{line: line, delimiter: delimiter}
	h.names, _ = newRowReader(strings.NewReader(text), delimiter).Read() // lazy quotes leave only io.EOF
	whole, bases, units := make([]string, len(h.names)), make([]string, len(h.names)), make([]string, len(h.names))
	for i, name := range h.names {
		h.names[i] = clean(name)
		whole[i] = fold(name)
		bases[i], units[i] = splitUnit(h.names[i])
	}
	for r, wanted := range headings {
		h.at[r] = -1
		for _, name := range wanted {
			folded := whole
			if !slices.Contains(folded, name) {
				folded = bases
			}
			if i := slices.Index(folded, name); i >= 0 {
				h.at[r] = i
				if slices.Contains(folded[i+1:], name) && role(r) != roleInfo {
					h.twice = h.names[i]
				}
				break
			}
		}
	}
	if !h.has(roleTime) {
		h.at[roleTime], h.at[roleDate] = h.at[roleDate], -1
	}
	if h.has(roleTime) {
		if _, known := timeUnits[units[h.at[roleTime]]]; known {
			h.timeUnit = units[h.at[roleTime]]
		} else if strings.HasPrefix(whole[h.at[roleTime]], "frametime") {
			h.timeUnit = "s"
		}
	}
	return h
}

func (h *header) known() int {
	n := 0
	for r := range roles {
		if h.has(r) {
			n++
		}
	}
	return n
}

// findHeader reads up to and including the header, past any title above it.
func findHeader(lines *bufio.Reader, match workload.Match) (header, error) {
	var best *header
	for line := 1; line <= maxHeaderLine; line++ {
		text, err := lines.ReadSlice('\n')
		switch {
		case bytes.IndexByte(text, 0) >= 0:
			return header{}, fmt.Errorf("line %d: the input is not a pcap or pcapng capture, nor CSV or TSV text; editcap converts other captures", line)
		case errors.Is(err, bufio.ErrBufferFull):
			return header{}, fmt.Errorf("line %d: the input is not a pcap or pcapng capture, and the line is longer than the limit of %d bytes "+
				"for a CSV or TSV header", line, maxHeaderSize)
		case err != nil && !errors.Is(err, io.EOF):
			return header{}, fmt.Errorf("line %d: %w", line, err)
		}
		for _, delimiter := range ",\t;|" {
			if !bytes.ContainsRune(text, delimiter) {
				continue
			}
			h := newHeader(string(text), line, delimiter)
			if h.has(roleTime) && h.hasPair(roleSrc, roleSrcIP, roleSrcIP6, roleSrcMAC) {
				return h, h.suit(match)
			}
			if h.known() > 0 && (best == nil || h.known() > best.known()) {
				best = &h
			}
		}
		if err != nil {
			break
		}
	}
	if best == nil {
		return header{}, fmt.Errorf("line 1: the input is not a pcap or pcapng capture, and none of its first %d lines is a CSV or TSV header "+
			"such as time,src,dst (in tshark, add -E header=y)", maxHeaderLine)
	}
	return header{}, best.suit(match)
}

// suit checks that the table has the columns that a match needs.
func (h *header) suit(match workload.Match) error {
	h.match = match
	byTransport := h.hasPair(roleSrcTCP, roleSrcUDP, roleSrcSCTP)
	var lacks string
	switch {
	case h.twice != "":
		return fmt.Errorf("line %d: two columns are named %s: remove or rename one", h.line, quote(h.twice))
	case !h.has(roleTime):
		lacks = "a time column: name it time or frame.time_epoch"
	case match == workload.MACPair && !h.hasPair(roleSrc, roleSrcMAC):
		lacks = "the MAC addresses of --match mac-pair: name them src_mac and dst_mac, or eth.src and eth.dst"
	case match != workload.MACPair && !h.hasPair(roleSrc, roleSrcIP, roleSrcIP6):
		lacks = "the IP addresses of --match " + string(match) + ": name them src and dst, or ip.src and ip.dst"
	case match == workload.FiveTuple && !byTransport && !h.hasPair(roleSrcPort):
		lacks = "the ports of --match 5-tuple: add src_port and dst_port, or use --match ip-pair"
	}
	if lacks != "" {
		return fmt.Errorf("line %d: the header %s lacks %s", h.line, quote(strings.Join(h.names, ",")), lacks)
	}
	// Wireshark's Protocol column names the highest layer, so that one
	// connection is TCP in one row and HTTP in the next.
	namesTransport := h.has(roleProto) || h.has(roleProtoName) && !h.has(roleInfo)
	h.mergesTransports = match == workload.FiveTuple && !byTransport && !namesTransport
	return nil
}

// repeatedBy reports whether a row is the header again, as in joined files.
func (h *header) repeatedBy(cells []string) bool {
	i := h.at[roleTime]
	return i < len(cells) && strings.EqualFold(cells[i], h.names[i])
}

// quote shows a user's text in a message, at a bearable length.
func quote(text string) string {
	const most = 120
	if len(text) > most {
		return fmt.Sprintf("%q...", text[:most])
	}
	return fmt.Sprintf("%q", text)
}
