package table

import (
	"crypto/sha256"
	"fmt"
	"net/netip"
	"regexp"
	"slices"
	"strings"
)

// By default nfdump and Argus's ra print flow records in columns that spaces
// align. Some cells are blank and some hold spaces, but every row has a time,
// a protocol, two endpoints with an arrow between them, and then plain cells.

// wholeLine as a delimiter makes the CSV reader return each line as one cell.
const wholeLine = '\x1f'

var (
	alignedHeader = regexp.MustCompile(`(?i)^\s*(Date first seen|Date flow start|StartTime)\s+(Dur\w*\s+)?(?:Flgs\s+)?Proto?\s+` +
		`(?:Src IP Addr:Port\s+Dst IP Addr:Port|SrcAddr +Sport +Dir +DstAddr +Dport)(.*)`)
	twoWordHeadings = strings.NewReplacer("In Pkt", "ipkt", "Out Pkt", "opkt", "In Byte", "ibyt", "Out Byte", "obyt")
	arrows          = []string{"->", "<->", "<-", "?>", "<?>", "<?", "who", "is-at"}
)

// alignedNames returns the headings of the cells that splitAligned makes, or
// nil if line is not the header of such a table.
func alignedNames(line string) []string {
	m := alignedHeader.FindStringSubmatch(line)
	if m == nil {
		return nil
	}
	return append([]string{m[1], m[2], "Proto", "SrcAddr", "Sport", "Dir", "DstAddr", "Dport"}, strings.Fields(twoWordHeadings.Replace(m[3]))...)
}

// splitAligned returns the cells of a line, or one empty cell if it is no record.
func (t *table) splitAligned(line string) ([]string, error) {
	words := joinUnits(strings.Fields(clean(line)))
	if len(words) == 0 || !isDigit(words[0][0]) || slices.Contains(words, "man") {
		return []string{""}, nil
	}
	if len(words) > 1 && strings.ContainsAny(words[0], "-/") && !strings.Contains(words[0], ":") {
		words = append([]string{words[0] + " " + words[1]}, words[2:]...)
	}
	const beforeArrow, fixedCells = 3, 8
	arrow := slices.IndexFunc(words, func(word string) bool { return slices.Contains(arrows, word) })
	missing := len(t.header.names) - fixedCells - (len(words) - arrow - 2)
	if last := fold(t.header.names[len(t.header.names)-1]); missing == 1 && (last == "state" || last == "label") {
		words, missing = append(words, ""), 0
	}
	if arrow < beforeArrow || missing != 0 {
		return nil, &cellError{fault: "the row does not fit the header: export as CSV, with nfdump -o csv or ra -n -c ,"}
	}
	var duration string
	if t.header.has(roleDuration) {
		duration = words[1]
	}
	src, srcPort := t.splitEndpoint(words[arrow-1])
	dst, dstPort := t.splitEndpoint(words[arrow+1])
	return append([]string{words[0], duration, words[arrow-2], src, srcPort, words[arrow], dst, dstPort}, words[arrow+2:]...), nil
}

// joinUnits makes one word of "1.2 M", and of "2d 01:02:03.000".
func joinUnits(words []string) []string {
	var joined []string
	for _, word := range words {
		if last := len(joined) - 1; last >= 0 && (len(word) == 1 && scaled.MatchString(joined[last]+word) ||
			strings.HasSuffix(joined[last], "d") && clockDuration.MatchString(joined[last]+" "+word)) {
			joined[last] += " " + word
		} else {
			joined = append(joined, word)
		}
	}
	return joined
}

var endpoint = regexp.MustCompile(`^(\d+\.\d+\.\d+\.\d+|[^.]*(?:\.\.[^.]*)?)[.:]?(.*)$`)

// splitEndpoint parts an address from its port. Both tools shorten an IPv6
// address to fit its column; what is left of it then stands for the host.
func (t *table) splitEndpoint(text string) (addr, port string) {
	m := endpoint.FindStringSubmatch(text)
	addr, port = m[1], m[2]
	if strings.Contains(addr, ":") && (strings.Contains(addr, "..") || strings.HasSuffix(addr, "*")) {
		t.shortened++
		sum := sha256.Sum256([]byte(addr))
		copy(sum[:], "\x20\x01\x0d\xb8") // the prefix for documentation
		addr = netip.AddrFrom16([16]byte(sum[:16])).String()
	}
	return addr, port
}

func (t *table) shortenedWarning() string {
	return fmt.Sprintf("%d IPv6 addresses are cut short, so hosts may count as one; export as CSV, with nfdump -o csv or ra -n -c ,", t.shortened)
}
