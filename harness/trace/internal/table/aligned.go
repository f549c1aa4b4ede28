package table

import (
	"crypto/sha256"
	"net/netip"
	"regexp"
	"slices"
	"strings"
)

// By default nfdump and Argus's ra print flow records in columns that spaces
// align. Some cells are blank and some hold spaces. Argus cuts each value to fit
// under its heading, so its rows can be split by position. nfdump's values may
// overflow, and pasting may change the spaces, so other rows are split into words.

// wholeLine as a delimiter makes the CSV reader return each line as one cell.
const wholeLine = '\x1f'

var (
	// nfdumpHeadings gives each column one word.
	nfdumpHeadings = strings.NewReplacer(
		"date first seen", "firstseen", "date flow start", "firstseen", "date last seen", "lastseen", "date flow end", "lastseen",
		"src ip addr:port", "srcaddr sport dir", "dst ip addr:port", "dstaddr dport",
		"src ip addr", "srcaddr", "dst ip addr", "dstaddr", "src pt", "sport", "dst pt", "dport",
		"in pkt", "ipkt", "out pkt", "opkt", "in byte", "ibyt", "out byte", "obyt",
	)
	country = regexp.MustCompile(`\(..\)`) // that nfdump puts after an address if it has a GeoIP database
	word    = regexp.MustCompile(`\S+`)
	arrows  = []string{"->", "<->", "<-", "?>", "<?>", "<?", "who", "is-at"}
	// endpoints are the columns that a row prints as three words.
	endpoints = []string{"srcaddr", "sport", "dir", "dstaddr", "dport"}
)

// alignedHeader returns the header of such a table, if text is one.
func alignedHeader(text string, line int, user Columns) (h header, found bool) {
	headings := strings.Join(strings.Fields(country.ReplaceAllString(strings.ToLower(clean(text)), "")), " ")
	names := strings.Fields(nfdumpHeadings.Replace(headings))
	has := func(name string) bool { return slices.Contains(names, name) }
	if strings.ContainsAny(text, ",;|\t") || !has("srcaddr") || !has("dstaddr") || !has("firstseen") && !has("starttime") {
		return h, false
	}
	h = newHeader(names, line, wholeLine, user)
	if has("starttime") {
		for _, span := range word.FindAllStringIndex(text, -1) {
			h.ends = append(h.ends, span[1])
		}
	}
	return h, true
}

// splitAligned returns the cells of a line, or one empty cell if it is no record.
func (t *table) splitAligned(line string) ([]string, error) {
	cells, fits := t.header.splitByPosition(line)
	if !fits {
		words := wordsOf(line)
		arrow := slices.IndexFunc(words, func(word string) bool { return slices.Contains(arrows, word) })
		if len(words) == 0 || arrow < 0 && !isDigit(words[0][0]) || slices.Contains(words, "man") {
			return []string{""}, nil
		}
		if cells, fits = t.header.splitByWords(words, arrow); !fits {
			return nil, &cellError{fault: "the row does not fit the header: export as CSV, with nfdump -o csv or ra -n -c ,"}
		}
	}
	for _, end := range []role{roleSrc, roleDst} {
		cells[t.header.at[end]] = t.wholeAddress(cells[t.header.at[end]])
	}
	return cells, nil
}

// splitByPosition fails unless every cell ends where its heading does.
func (h *header) splitByPosition(line string) (cells []string, fits bool) {
	last := len(h.ends) - 1
	if len(h.ends) != len(h.names) || len(line) < h.ends[last] {
		return nil, false
	}
	start := 0
	for i, end := range h.ends[:last] {
		beforePort := h.names[i+1] == "sport" || h.names[i+1] == "dport"
		if line[end] != ' ' && (line[end] != '.' || !beforePort) {
			return nil, false
		}
		cells, start = append(cells, strings.TrimSpace(line[start:end])), end+1
	}
	return append(cells, strings.TrimSpace(line[start:])), true
}

// splitByWords takes the index of the arrow between the endpoints, or -1.
func (h *header) splitByWords(words []string, arrow int) (cells []string, fits bool) {
	from := slices.Index(h.names, endpoints[0])
	to := min(from+len(endpoints), len(h.names))
	if !slices.Equal(h.names[from:to], endpoints) {
		return fit(h.names, words)
	}
	if arrow < 1 || arrow == len(words)-1 {
		return nil, false
	}
	before, beforeFits := fit(h.names[:from], words[:arrow-1])
	after, afterFits := fit(h.names[to:], words[arrow+2:])
	src, dst := endpoint.FindStringSubmatch(words[arrow-1]), endpoint.FindStringSubmatch(words[arrow+1])
	return slices.Concat(before, src[1:], words[arrow:arrow+1], dst[1:], after), beforeFits && afterFits
}

// endpoint parts an address from its port.
var endpoint = regexp.MustCompile(`^(\d+\.\d+\.\d+\.\d+|[^.]*(?:\.\.[^.]*)?)[.:]?(.*)$`)

// fit returns a cell for each name. Argus's flags are any number of words, and
// its state or label may be blank.
func fit(names, words []string) (cells []string, fits bool) {
	surplus := len(words) - len(names)
	i := slices.Index(names, "flgs")
	if i < 0 && surplus == -1 {
		i = slices.IndexFunc(names, func(name string) bool { return name == "state" || name == "label" })
	}
	if i < 0 || surplus < -1 {
		return words, surplus == 0
	}
	return slices.Concat(words[:i], []string{""}, words[i+1+surplus:]), true
}

// wordsOf splits a line at spaces, and at the commas of nfdump -o fmt:. It makes
// one word of a date and its time, of "1.2 M", and of "2d 01:02:03.000".
func wordsOf(line string) (words []string) {
	line = country.ReplaceAllString(clean(line), "")
	if !strings.Contains(line, "->") {
		line = strings.ReplaceAll(line, ",", " ")
	}
	for word := range strings.FieldsSeq(line) {
		if last := len(words) - 1; last >= 0 && belongTogether(words[last], word) {
			words[last] += " " + word
		} else {
			words = append(words, word)
		}
	}
	return words
}

var bareDate = regexp.MustCompile(`^\d+[-/]\w+[-/]\d+$`)

func belongTogether(first, second string) bool {
	switch {
	case len(second) == 1:
		return scaled.MatchString(first + second)
	case strings.HasSuffix(first, "d"):
		return clockDuration.MatchString(first + " " + second)
	}
	return strings.Contains(second, ":") && bareDate.MatchString(first)
}

// wholeAddress returns addr, unless it is an IPv6 address that was shortened to
// fit its column. That gets a stand-in, made from what is left of it.
func (t *table) wholeAddress(addr string) string {
	if !strings.Contains(addr, ":") || !strings.Contains(addr, "..") && !strings.HasSuffix(addr, "*") {
		return addr
	}
	t.shortened++
	sum := sha256.Sum256([]byte(addr))
	copy(sum[:], "\x20\x01\x0d\xb8") // the prefix for documentation
	return netip.AddrFrom16([16]byte(sum[:16])).String()
}
