package table

import (
	"fmt"
	"strings"

	"ovs-lru/harness/trace/internal/packet"
)

// assumptions returns a sentence for each thing that the table left open.
func (t *table) assumptions() (assumed []string) {
	say := func(applies bool, text string, args ...any) {
		if applies {
			assumed = append(assumed, fmt.Sprintf(text, args...))
		}
	}
	h, dates := &t.header, t.times.calendar
	say(t.footer != nil, "The text from %s %d on holds no packets, and was left out.", t.unit, t.footerLine)
	say(h.mergesTransports, "No column tells TCP from UDP, so flows that differ only in that count as one; add the column ip.proto.")
	say(t.times.guessedUnit != "", "By their size, the times were read as %s since 1970.", t.times.guessedUnit)
	say(packet.WorthAWarning(t.closedTunnels, t.accepted),
		"%d rows are those of tunnels, and do not show the flows inside; --decap needs a capture for that.", t.closedTunnels)
	say(t.shortened > 0, "%d IPv6 addresses are cut short, so hosts may count as one; export as CSV, with nfdump -o csv or ra -n -c ,", t.shortened)
	if !h.holdsRecords() {
		say(t.unusedNumbers != nil, "Each row was taken for one packet, whatever the numbers under %s count. If the rows are flow records, "+
			"name their columns with --columns; if not, --columns packets=none ends this warning.", quote(strings.Join(t.unusedNumbers, ",")))
		return assumed
	}
	say(!h.has(roleDuration) && !h.has(roleEnd),
		"The records have no duration or end time, so all packets of one come at its start; add that column (in ra, -s +dur).")
	say(!h.countsPackets(), "The records count no packets, so each has one at its start and one at its end; export a count, or name it with --columns.")
	say(h.countsPackets() && !h.format.oneWay && !h.countsBothWays() && !t.user.has(packetCounts...),
		"A row's count was taken to be of one direction. If it is of both, half the flows are missing: name it with --columns two_way_packets=NAME.")
	say(h.has(roleFwdSoFar) && h.at[roleFwdSoFar] == h.at[roleFwdPackets],
		"The counts run from each flow's start, so a flow with several records counts too often; export packetDeltaCount too.")
	say(t.incomplete > 0, "Records with a blank count or duration: %d. Their packets may be too few, or too close together.", t.incomplete)
	say(t.unset.skipped > 0, "Records whose start time is zero: %d. They were left out.", t.unset.skipped)
	say(!t.unset.others && t.accepted > 1, "Every record starts at zero; if another column has the start, name it with --columns start=NAME.")
	say(dates.lackedSeconds, "The start times have no seconds, so the records of each minute were spread over it.")
	say(dates.halfDay.shifted, "The start times have no AM or PM, so each was put in the half of the day that is nearest to those before it.")
	say(t.sampled, "The records count only a sample of the packets, which hides most short flows. They were not scaled up.")
	say(h.format.caveat != "" && !h.has(roleSampling), "%s", h.format.caveat)
	return assumed
}
