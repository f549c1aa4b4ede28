package table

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

// header says where a table keeps what.
type header struct {
	line      int
	delimiter rune
	names     []string
	ends      []int      // of the headings in their line, if Argus aligned them
	at        [roles]int // column of each role, or -1
	twice     string     // a heading that two columns have
	tool      string     // that wrote the flow records; "" in a table of packets
	// The units are keys of timeUnits, or "" if the heading has none.
	timeUnit, durationUnit string

	match workload.Match
	// portsAreOptional is set for a JSON object with a protocol, which may have none.
	portsAreOptional bool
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

// newHeader takes over names, and cleans them.
func newHeader(names []string, line int, delimiter rune) header {
	if len(names) > 0 && isZeekHeader(clean(names[0])) {
		names = names[1:]
	}
	h := header{line: line, delimiter: delimiter, names: names}
	whole, bases, units := make([]string, len(names)), make([]string, len(names)), make([]string, len(names))
	for i, name := range names {
		names[i] = clean(name)
		whole[i] = fold(names[i])
		bases[i], units[i] = splitUnit(names[i])
	}
	var twice [roles]bool
	for r := range roles {
		h.at[r], twice[r] = findColumn(r, whole, bases)
	}
	h.findTool(whole)
	for r := range roles {
		if twice[r] && r != roleInfo && (r < roleStart || h.tool != "") {
			h.twice = names[h.at[r]]
		}
	}
	if h.has(roleStart) && (h.tool != "" || !h.has(roleTime)) {
		h.at[roleTime] = h.at[roleStart]
	}
	if !h.has(roleTime) {
		h.at[roleTime], h.at[roleDate] = h.at[roleDate], -1
	}
	unitOf := func(r role) string {
		if h.has(r) {
			if _, known := timeUnits[units[h.at[r]]]; known {
				return units[h.at[r]]
			} else if strings.HasPrefix(whole[h.at[r]], "frametime") {
				return "s"
			}
		}
		return ""
	}
	h.timeUnit, h.durationUnit = unitOf(roleTime), unitOf(roleDuration)
	return h
}

// isZeekHeader reports whether first is the cell that Zeek puts before its headings.
func isZeekHeader(first string) bool { return strings.EqualFold(first, "#fields") }

// findColumn returns that of a role, or -1, given the folded headings with and
// without their units. It also says whether another has the same heading.
func findColumn(r role, whole, bases []string) (column int, twice bool) {
	for _, name := range headings[r] {
		folded := whole
		if r.hasUnit() && !slices.Contains(whole, name) {
			folded = bases
		}
		if i := slices.Index(folded, name); i >= 0 {
			return i, slices.Contains(folded[i+1:], name)
		}
	}
	return -1, false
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

const notACapture = "the input is not a pcap, pcapng or ERF capture"

// errJSON says that JSON objects come next, in place of a header.
var errJSON = errors.New("the text is JSON")

// findHeader reads up to and including the header, past any title above it.
func findHeader(lines *bufio.Reader) (header, error) {
	var best header
	for line := 1; line <= maxHeaderLine; line++ {
		if jsonStart.Match(jsonHead(lines)) {
			return header{}, errJSON
		}
		text, err := lines.ReadSlice('\n')
		switch {
		case bytes.IndexByte(text, 0) >= 0:
			return header{}, fmt.Errorf("line %d: %s, nor text; editcap converts other captures", line, notACapture)
		case errors.Is(err, bufio.ErrBufferFull):
			return header{}, fmt.Errorf("line %d: %s, and the line is longer than the limit of %d bytes for a header", line, notACapture, maxHeaderSize)
		case err != nil && !errors.Is(err, io.EOF):
			return header{}, fmt.Errorf("line %d: %w", line, err)
		}
		if h, err := alignedHeader(string(text), line); err != nil {
			return header{}, fmt.Errorf("line %d: %w", line, err)
		} else if h.names != nil {
			return h, nil
		}
		for _, delimiter := range ",\t;| " {
			if !bytes.ContainsRune(text, delimiter) {
				continue
			}
			names, _ := newRowReader(bytes.NewReader(text), delimiter).Read() // lazy quotes leave only io.EOF
			h := newHeader(names, line, delimiter)
			complete := h.has(roleTime) && h.hasPair(roleSrc, roleSrcIP, roleSrcIP6, roleSrcMAC)
			switch {
			case delimiter == ' ' && !h.countsPackets(): // a title may well have "time", "source" and "destination"
			case complete:
				return h, nil
			case h.known() > 0 && (best.names == nil || h.known() > best.known()):
				best = h
			}
		}
		if err != nil {
			break
		}
	}
	if best.names == nil {
		return header{}, fmt.Errorf("line 1: %s, and none of its first %d lines is a CSV or TSV header such as time,src,dst "+
			"(in tshark, add -E header=y; in zeek-cut, -m; in nfdump, leave out -q)", notACapture, maxHeaderLine)
	}
	return best, nil
}

// suit checks that the table has the columns that a match needs.
func (h *header) suit(match workload.Match) error {
	h.match = match
	byTransport := h.hasPair(roleSrcTCP, roleSrcUDP, roleSrcSCTP)
	var lacks string
	switch {
	case h.twice != "":
		return fmt.Errorf("two columns are named %s: remove or rename one", quote(h.twice))
	case h.tool == zeek && !h.countsPackets() && !h.has(roleDuration):
		return errors.New("this log of Zeek counts no packets: use conn.log")
	case !h.has(roleTime):
		lacks = "a time column: name it time or frame.time_epoch"
	case match == workload.MACPair && !h.hasPair(roleSrc, roleSrcMAC):
		lacks = "the MAC addresses of --match mac-pair: name them src_mac and dst_mac, or eth.src and eth.dst"
	case match != workload.MACPair && !h.hasPair(roleSrc, roleSrcIP, roleSrcIP6):
		lacks = "the IP addresses of --match " + string(match) + ": name them src and dst, or ip.src and ip.dst"
	case match == workload.FiveTuple && !byTransport && !h.hasPair(roleSrcPort) && !h.portsAreOptional:
		lacks = "the ports of --match 5-tuple: add src_port and dst_port, or use --match ip-pair"
	}
	if lacks != "" {
		return fmt.Errorf("the header %s lacks %s", quote(strings.Join(h.names, ",")), lacks)
	}
	// Wireshark's Protocol column names the highest layer, so that one
	// connection is TCP in one row and HTTP in the next.
	namesTransport := h.has(roleProto) || h.has(roleProtoName) && (h.tool != "" || !h.has(roleInfo))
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
