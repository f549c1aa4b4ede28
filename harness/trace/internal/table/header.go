package table

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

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
	format    format
	// missing are columns that the user named and the table lacks.
	missing []string
	// unexplained are columns that suggest flow records, and that nobody has accounted for.
	unexplained []string
	// The units are keys of timeUnits, or "" if the heading has none.
	timeUnit, durationUnit string
	sinceEpoch             bool // the format counts from 1970, so the size of a time can overrule its unit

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

func (h *header) holdsRecords() bool { return h.format.name != "" }

func (h *header) countsPackets() bool {
	return h.has(rolePackets) || h.has(roleBothPackets) || h.has(roleFwdPackets)
}

// newHeader takes over names, and cleans them.
func newHeader(names []string, line int, delimiter rune, user Columns) header {
	if len(names) > 0 && isZeekHeader(clean(names[0])) {
		names = names[1:]
	}
	for i, name := range names {
		names[i] = clean(name)
	}
	h := header{line: line, delimiter: delimiter, names: names}
	h.assign(user)
	return h
}

// isZeekHeader reports whether first is the cell that Zeek puts before its headings.
func isZeekHeader(first string) bool { return strings.EqualFold(first, "#fields") }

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

const delimiters = ",\t;| "

func splitLine(text string, delimiter rune) []string {
	cells, _ := newRowReader(strings.NewReader(text), delimiter).Read() // lazy quotes leave only io.EOF
	return cells
}

// findHeader reads up to and including the header, past any title above it. If
// the table has no header, it has read the first row, and returns that too.
func findHeader(lines *bufio.Reader, user Columns) (h header, firstRow string, err error) {
	var best header
	var damaged error // about a line that has addresses, and so would be a row if the table has no header
	for line := 1; line <= maxHeaderLine && err == nil; line++ {
		if jsonStart.Match(jsonHead(lines)) {
			return header{}, "", errJSON
		}
		var raw []byte
		raw, err = lines.ReadSlice('\n')
		text := string(raw)
		if err := checkLine(text, err); err != nil {
			return header{}, "", fmt.Errorf("line %d: %w", line, err)
		}
		if h, found := headlessHeader(text, line, user); found {
			return h, text, damaged
		}
		if damaged == nil && !isComment(text) && twoAddresses.MatchString(text) {
			damaged = fmt.Errorf("line %d: %s does not fit the rows below it", line, quote(strings.TrimSpace(text)))
		}
		if user.byNumber() {
			continue
		}
		if h, found := alignedHeader(text, line, user); found {
			return h, "", nil
		}
		for _, delimiter := range delimiters {
			if !strings.ContainsRune(text, delimiter) {
				continue
			}
			h := newHeader(splitLine(text, delimiter), line, delimiter, user)
			complete := h.has(roleTime) && h.hasPair(roleSrc, roleSrcIP, roleSrcIP6, roleSrcMAC)
			switch {
			// A title may well have the words "time", "source" and "destination".
			case delimiter == ' ' && !h.countsPackets() && (len(user) == 0 || h.missing != nil):
			case complete:
				return h, "", nil
			case h.known() > 0 && (best.names == nil || h.known() > best.known()):
				best = h
			}
		}
	}
	switch {
	case user.byNumber():
		return header{}, "", fmt.Errorf("line 1: none of the first %d lines has an address in the column that --columns gives; the first column is 1", maxHeaderLine)
	case best.names == nil:
		return header{}, "", fmt.Errorf("line 1: %s, and none of its first %d lines is a CSV or TSV header such as time,src,dst "+
			"(in tshark, add -E header=y; in zeek-cut, -m; in nfdump, leave out -q): %s, or time=1,src=2,dst=3 if it has no header",
			notACapture, maxHeaderLine, columnsAdvice)
	}
	return best, "", nil
}

// checkLine takes a line above the rows, and the error of reading it.
func checkLine(text string, err error) error {
	switch {
	case strings.IndexByte(text, 0) >= 0:
		return fmt.Errorf("%s, nor text; editcap converts other captures", notACapture)
	case errors.Is(err, bufio.ErrBufferFull):
		return fmt.Errorf("%s, and the line is longer than the limit of %d bytes for a header", notACapture, maxHeaderSize)
	case err != nil && !errors.Is(err, io.EOF):
		return err
	}
	for _, other := range otherTexts {
		if other.line.MatchString(text) && !isComment(text) {
			return errors.New(other.advice)
		}
	}
	return nil
}

// suit checks that the table has the columns that a match needs.
func (h *header) suit(match workload.Match) error {
	h.match = match
	byTransport := h.hasPair(roleSrcTCP, roleSrcUDP, roleSrcSCTP)
	var lacks string
	switch {
	case h.twice != "":
		return fmt.Errorf("two columns are named %s: remove or rename one", quote(h.twice))
	case h.format.noRecords != "" && !h.countsPackets() && (h.format.needsCount || !h.has(roleDuration)):
		return errors.New(h.format.noRecords)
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
		return fmt.Errorf("the header %s lacks %s; or %s", h.quoted(), lacks, columnsAdvice)
	}
	// Wireshark's Protocol column names the highest layer, so that one
	// connection is TCP in one row and HTTP in the next.
	namesTransport := h.has(roleProto) || h.has(roleProtoName) && (h.holdsRecords() || !h.has(roleInfo))
	h.mergesTransports = match == workload.FiveTuple && !byTransport && !namesTransport
	return nil
}

// suitTable is suit for a header that stands for every row.
func (h *header) suitTable(match workload.Match) error {
	if h.missing != nil {
		return h.errMissing(h.missing[0])
	}
	if err := h.suit(match); err != nil || h.unexplained == nil {
		return err
	}
	return h.errUnexplained()
}

func (h *header) errMissing(name string) error {
	return fmt.Errorf("--columns names %s, which is not in the header %s", quote(name), h.quoted())
}

// quoted shows enough of the headings for the user to choose among them.
func (h *header) quoted() string { return quoteUpTo(strings.Join(h.names, ","), 600) }

// repeatedBy reports whether a row is the header again, as in joined files.
func (h *header) repeatedBy(cells []string) bool {
	i := h.at[roleTime]
	return i < len(cells) && strings.EqualFold(cells[i], h.names[i])
}

// quote shows a user's text in a message, at a bearable length.
func quote(text string) string { return quoteUpTo(text, 120) }

func quoteUpTo(text string, most int) string {
	if len(text) > most {
		return fmt.Sprintf("%q...", text[:most])
	}
	return fmt.Sprintf("%q", text)
}
