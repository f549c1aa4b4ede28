package table

import (
	"fmt"
	"regexp"
	"slices"
	"strings"
)

// Flow records of an unknown tool must not be taken for packets, nor one of
// their counts for all. The patterns here never choose a column. They only find
// a reason to ask the user.

const (
	columnsAdvice = "say what its columns hold with --columns, as in --columns time=When,src=From,dst=To"
	recordsAdvice = "say what they hold with --columns, as in --columns start=A,end=B,packets=C,reverse_packets=D; " +
		"two_way_packets is a count of both directions, and packets=none says that there is no count"
)

var (
	wordBreak = regexp.MustCompile(`([a-z\d])([A-Z])|([A-Z])([A-Z][a-z])|[\W_]+`)
	// These match a heading's words.
	packetCount = regexp.MustCompile(`(packets|pkts|frames)\b|^(packets|pkts)|\w ?(pkt|packet)\d*$|(packet|pkt) ?(count|cnt|total|delta|in|out|sent|rcvd)\b`)
	byteCount   = regexp.MustCompile(`(bytes?|octets?)\b`)
	ofAFlow     = regexp.MustCompile(`^(count|cnt|flows|age|stop)$|` +
		`\b(duration|elapsed|(flow|session|conn) ?(start|end|age|state)|(end|stop|last) ?(time|ts|seen|switched)\w*|time\w* (end|last))\b`)
	ofAnswers = regexp.MustCompile(`(?i)rev|resp|reply`)
	notACount = regexp.MustCompile(`\b(per|rate|s|sec|len|length|size|mean|avg|min|max|std|drop\w*|lost|loss|retrans\w*)$|\b(per|drop\w*|lost|int pkt)\b`)
)

func wordsOfHeading(name string) string {
	return strings.ToLower(strings.TrimSpace(wordBreak.ReplaceAllString(name, "$1$3 $2$4")))
}

// unassigned returns the headings that match a pattern and have no role.
func (h *header) unassigned(pattern *regexp.Regexp) (names []string) {
	for i, name := range h.names {
		if words := wordsOfHeading(name); !slices.Contains(h.at[:], i) && pattern.MatchString(words) && (pattern == ofAFlow || !notACount.MatchString(words)) {
			names = append(names, name)
		}
	}
	return names
}

// countsBothWays reports whether the columns that have a role cover both directions.
func (h *header) countsBothWays() bool {
	return h.has(roleBothPackets) || h.has(roleFwdPackets) && h.has(roleRevPackets) ||
		h.has(rolePackets) && (h.has(roleFwdPackets) || h.has(roleRevPackets) || h.format.twoWay && h.has(roleDirection))
}

// fromWireshark reports whether each row is one frame, whatever the names of its fields.
func (h *header) fromWireshark() bool {
	return !h.holdsRecords() && slices.ContainsFunc(h.names, func(name string) bool {
		return strings.Contains("."+strings.ToLower(name), ".frame.") || name == "No."
	})
}

// signOfRecords returns the headings that suggest traffic which would be left out.
func (h *header) signOfRecords() []string {
	if h.fromWireshark() || h.countsBothWays() || h.format.kinds != nil {
		return nil
	}
	signs := h.unassigned(packetCount)
	if h.format.oneWay && h.countsPackets() { // its other counts are parts of this one, unless they are of the answers
		return slices.DeleteFunc(signs, func(name string) bool { return !ofAnswers.MatchString(name) })
	}
	if bytes := h.unassigned(byteCount); len(bytes) > 1 && len(h.format.columns) == 0 {
		signs = append(signs, bytes...) // one for each direction
	}
	alone := []role{roleRevPackets}
	if !h.holdsRecords() {
		signs = append(signs, h.unassigned(ofAFlow)...)
		if alone = append(alone, roleEnd, roleDuration, roleFwdBytes, roleRevBytes); h.has(roleBytes) {
			alone = append(alone, roleStart)
		}
	}
	for _, r := range alone {
		if h.has(r) {
			signs = append(signs, h.names[h.at[r]])
		}
	}
	return signs
}

// unusedNumbers returns the headings that have no role and a number in this row.
func (r row) unusedNumbers() (names []string) {
	for i, name := range r.header.names[:min(len(r.header.names), len(r.cells))] {
		if cell := r.cells[i]; name != "" && cell != "" && allDigits(cell) && !slices.Contains(r.header.at[:], i) && !r.header.fromWireshark() {
			names = append(names, name)
		}
	}
	return names
}

func (h *header) errUnexplained() error {
	return fmt.Errorf("these look like flow records of an unknown format, by the columns %s: %s", quote(strings.Join(h.unexplained, ",")), recordsAdvice)
}
