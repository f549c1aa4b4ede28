package table

import (
	"fmt"
	"regexp"
	"slices"
	"strings"

	"ovs-lru/harness/trace/internal/flowrecord"
	"ovs-lru/harness/trace/internal/packet"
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
	flowLength  = regexp.MustCompile(`\b(duration|elapsed|(flow|session|conn) ?(start|end|age)|(end|stop|last) ?(time|ts|seen|switched)\w*|time\w* (end|last))\b`)
	notACount   = regexp.MustCompile(`\b(per|rate|s|sec|len|length|size|mean|avg|min|max|std|drop\w*|lost|loss|retrans\w*)$|\b(per|drop\w*|lost|int pkt)\b`)
)

func wordsOfHeading(name string) string {
	return strings.ToLower(strings.TrimSpace(wordBreak.ReplaceAllString(name, "$1$3 $2$4")))
}

// unassigned returns the headings that match a pattern and have no role.
func (h *header) unassigned(pattern *regexp.Regexp) (names []string) {
	for i, name := range h.names {
		if words := wordsOfHeading(name); !slices.Contains(h.at[:], i) && pattern.MatchString(words) && (pattern == flowLength || !notACount.MatchString(words)) {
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

// signOfRecords returns the headings that suggest traffic which would be left out.
func (h *header) signOfRecords() []string {
	// tshark's fields describe one frame, whatever their names.
	fromWireshark := !h.holdsRecords() && slices.ContainsFunc(h.names, func(name string) bool { return strings.Contains("."+strings.ToLower(name), ".frame.") })
	if fromWireshark || h.countsBothWays() || h.format.kinds != nil || h.format.oneWay && h.countsPackets() {
		return nil
	}
	signs := h.unassigned(packetCount)
	if bytes := h.unassigned(byteCount); len(bytes) > 1 && len(h.format.columns) == 0 {
		signs = append(signs, bytes...) // one for each direction
	}
	alone := []role{roleRevPackets}
	if !h.holdsRecords() {
		signs = append(signs, h.unassigned(flowLength)...)
		alone = append(alone, roleEnd, roleDuration, roleFwdBytes, roleRevBytes)
	}
	for _, r := range alone {
		if h.has(r) {
			signs = append(signs, h.names[h.at[r]])
		}
	}
	return signs
}

func (h *header) errUnexplained() error {
	return fmt.Errorf("these look like flow records of an unknown format, by the columns %s: %s", quote(strings.Join(h.unexplained, ",")), recordsAdvice)
}

// maxPacket is the longest that Linux makes, with BIG TCP.
const maxPacket = 512 << 10

// answers looks for a sign that records with one count give each direction a row
// of its own. On most networks nearly every flow then has its opposite.
type answers struct {
	flows   map[packet.Key]bool
	certain bool // the format or the columns leave no doubt
}

func (a *answers) add(h *header, r *flowrecord.Record) {
	const most = 1 << 16 // flows to remember
	if a.certain = a.certain || h.format.oneWay || h.countsBothWays() || r.Reverse.Packets > 0; a.certain {
		return
	}
	if a.flows == nil {
		a.flows = map[packet.Key]bool{}
	}
	if len(a.flows) < most {
		a.flows[r.Key] = true
	}
}

// lacking reports whether most flows had no answer.
func (a *answers) lacking() bool {
	answered := 0
	for key := range a.flows {
		if a.flows[key.Reversed()] {
			answered++
		}
	}
	return !a.certain && 2*answered < len(a.flows)
}
