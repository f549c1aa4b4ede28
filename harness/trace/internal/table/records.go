package table

import (
	"cmp"
	"errors"
	"math"
	"regexp"
	"slices"
	"strings"
	"time"

	"ovs-lru/harness/trace/internal/flowrecord"
	"ovs-lru/harness/trace/internal/packet"
)

// Limits of a flow record.
const (
	maxDuration = 365 * 24 * time.Hour
	maxCount    = 1 << 53
)

// leftOut says why a row of a log is none of its flow records, if it is none.
func (r row) leftOut() packet.Skip {
	f := &r.header.format
	switch {
	case f.kinds != nil && !slices.ContainsFunc(f.kinds, func(kind string) bool { return strings.EqualFold(kind, r.cell(roleKind)) }):
		return packet.NotARecord
	case strings.EqualFold(r.cell(roleDuplicate), "true"):
		return packet.DuplicateRecord
	case f.needsCount && !r.hasCount():
		return packet.EmptyRecord
	}
	return packet.NotSkipped
}

func (r row) hasCount() bool {
	return slices.ContainsFunc(packetCounts, func(of role) bool { return r.cell(of) != "" })
}

// isIncomplete reports whether a record of so many packets leaves a cell blank that matters.
func (r row) isIncomplete(packets uint64) bool {
	blank := func(of role) bool { return r.header.has(of) && r.cell(of) == "" }
	const withoutDuration = 2 // a question and its answer
	return slices.ContainsFunc(packetCounts, blank) || packets > withoutDuration && (blank(roleDuration) || !r.header.has(roleDuration) && blank(roleEnd))
}

// endRecords follows the last row.
func (t *table) endRecords() error {
	if t.accepted == 0 && t.otherKinds > 0 && t.header.format.noRecords != "" {
		return errors.New(t.header.format.noRecords)
	}
	return t.unset.settle(t.out, false)
}

// record passes on a row that is a flow record.
func (t *table) record(r row, start time.Time, why packet.Skip) (err error) {
	record := flowrecord.Record{Start: start, Key: t.key}
	if record.Forward, record.Reverse, err = r.counts(); err != nil {
		return err
	}
	packets := record.Forward.Packets + record.Reverse.Packets
	record.Duration, err = t.duration(r, start, packets)
	switch {
	case err != nil && isZero(start) && record.Duration > maxDuration:
		t.unset.skip(t.out, &record)
		return nil
	case err != nil:
		return err
	}
	t.sampled = t.sampled || atoi(r.cell(roleSampling)) > 1
	if !r.hasCount() {
		packets = 1 + uint64(min(record.Duration, 1))
		record.Forward.Packets = packets
	}
	switch {
	case why != packet.NotSkipped:
		t.out.Skip(why, int64(min(max(packets, 1), math.MaxUint32)))
		return nil
	case packets == 0:
		t.out.Skip(packet.EmptyRecord, 1)
		return nil
	case t.times.calendar.lacksSeconds:
		// Steps of the golden ratio fill the minute evenly, however many there are.
		_, share := math.Modf(float64(t.accepted) * math.Phi)
		record.Start = start.Add(time.Duration(share * float64(time.Minute)))
	}
	if r.isIncomplete(packets) {
		t.incomplete++
	}
	t.accepted++
	return t.unset.pass(t.out, &record)
}

// counts returns the traffic in each direction.
func (r row) counts() (forward, reverse flowrecord.Count, err error) {
	read := func(of role, what string) uint64 {
		n, fault := r.count(of, what)
		err = cmp.Or(err, fault)
		return n
	}
	const packets, bytes = "a count of packets", "a count of bytes"
	total := flowrecord.Count{Packets: max(read(rolePackets, packets), read(roleBothPackets, packets)), Bytes: read(roleBytes, bytes)}
	forward = flowrecord.Count{Packets: read(roleFwdPackets, packets), Bytes: read(roleFwdBytes, bytes)}
	reverse = flowrecord.Count{Packets: read(roleRevPackets, packets), Bytes: read(roleRevBytes, bytes)}

	given := func(of role) bool { return r.cell(of) != "" }
	if !given(roleRevBytes) && given(roleFwdBytes) {
		reverse.Bytes = total.Bytes - min(total.Bytes, forward.Bytes)
	}
	switch direction := r.cell(roleDirection); {
	case given(roleFwdPackets) && given(roleRevPackets):
	case given(roleFwdPackets):
		reverse.Packets = total.Packets - min(total.Packets, forward.Packets)
	case given(roleRevPackets):
		forward.Packets = total.Packets - min(total.Packets, reverse.Packets)
	case given(roleBothPackets), reverse.Bytes > 0 && forward.Bytes > 0, direction == "<->" || direction == "<?>", !given(roleFwdBytes) && r.isAnsweredTCP():
		reverse.Packets = total.Packets / 2
		forward.Packets = total.Packets - reverse.Packets
	case reverse.Bytes > 0, direction == "<-" || direction == "<?":
		reverse.Packets = total.Packets
	default:
		forward.Packets = total.Packets
	}
	if all := forward.Packets + reverse.Packets; !given(roleFwdBytes) && all > 0 {
		forward.Bytes, reverse.Bytes = total.Bytes/all*forward.Packets, total.Bytes/all*reverse.Packets
	}
	forward.Earlier = max(read(roleFwdSoFar, packets), forward.Packets) - forward.Packets
	reverse.Earlier = max(read(roleRevSoFar, packets), reverse.Packets) - reverse.Packets
	return forward, reverse, err
}

// isAnsweredTCP reports whether a row of Argus is a TCP connection with packets
// both ways. Its arrow then shows only which end began.
func (r row) isAnsweredTCP() bool {
	if direction := r.cell(roleDirection); !r.header.format.twoWay || direction != "->" && direction != "" {
		return false
	}
	proto, _ := r.header.protocolOf(r.cell(roleProto))
	state := strings.ToUpper(r.cell(roleState)) // a word, or the flags of both ends, as in "S_RA"
	return proto == packet.ProtoTCP && state != "REQ" && state != "INT" && !strings.HasSuffix(state, "_")
}

// scaled is how nfdump shortens a large count.
var scaled = regexp.MustCompile(`^(\d+)(?:[.,](\d))? ?([KMGT])$`)

func (r row) count(of role, what string) (uint64, error) {
	text := r.cell(of)
	if text == "" {
		return 0, nil
	}
	if !isDigit(text[len(text)-1]) {
		if m := scaled.FindStringSubmatch(text); m != nil {
			text = m[1] + cmp.Or(m[2], "0") + strings.Repeat("0", 3*strings.Index("KMGT", m[3])+2)
		}
	}
	return r.marks.integer(text, maxCount, what)
}

// duration returns that of a record with so many packets. A negative one, which
// tools write when packets come out of order, is 0. One past the limit comes with an error.
func (t *table) duration(r row, start time.Time, packets uint64) (time.Duration, error) {
	var seconds float64
	text := r.cell(roleDuration)
	switch {
	case strings.Contains(text, ":"):
		m := clockDuration.FindStringSubmatch(text)
		if m == nil {
			return 0, notADuration(text)
		}
		seconds = ((float64(atoi(m[1]))*24+float64(atoi(m[2])))*60+float64(atoi(m[3])))*60 + float64(atoi(m[4])) + float64(digitsAt(m[5], 0, 9))/1e9
	case text != "":
		n, ok, err := r.marks.real(text)
		if err != nil || !ok {
			return 0, cmp.Or(err, notADuration(text))
		}
		seconds = n / math.Pow10(r.durationPlaces(n, packets))
	case unsetDate.MatchString(r.cell(roleEnd)) && start.Year() > 1970 && !r.header.has(roleUptime):
		r.cells[r.header.at[roleEnd]] = "" // so that the record counts as incomplete
	case r.cell(roleEnd) != "":
		text = r.cell(roleEnd)
		end, err := t.times.parse(r, roleEnd)
		if err != nil {
			return 0, err
		}
		seconds = end.Sub(start).Seconds()
	}
	if seconds > maxDuration.Seconds() {
		return math.MaxInt64, &cellError{text, "makes the flow last longer than the limit of a year: check the unit of its column"}
	}
	return time.Duration(math.Round(max(seconds, 0) * float64(time.Second))), nil
}

var (
	clockDuration = regexp.MustCompile(`^(?:(\d{1,5})d +)?(\d{1,6}):(\d\d):(\d\d)(?:[.,](\d+))?$`)
	unsetDate     = regexp.MustCompile(`^(0$|0000-00-00|1970-01-01|1969-12-31)`)
)

func notADuration(text string) error {
	return &cellError{text, "is not a duration: use seconds, such as 12.5"}
}

// durationPlaces returns the unit of a duration, as decimal places of a second.
// CICFlowMeter writes microseconds. Some of its ports write seconds, which shows
// in the row's packets a second.
func (r row) durationPlaces(duration float64, packets uint64) int {
	if r.header.durationUnit != "us" || !r.header.has(roleRate) {
		return timeUnits[r.header.durationUnit]
	}
	marks := numberMarks{usual: r.marks.usual, decimal: r.marks.decimal, doubts: map[byte]error{}} // a hint must not cause an error
	if rate, _, _ := marks.real(r.cell(roleRate)); math.Abs(duration*rate-float64(packets)) < float64(packets)/2 {
		return timeUnits["s"]
	}
	return timeUnits["us"]
}

// nonIPProtocols are those that Argus also makes records of. ARP's have IP
// addresses, and ra -nn gives their Ethernet types.
var nonIPProtocols = map[string]bool{
	"arp": true, "2054": true, "rarp": true, "32821": true, "llc": true, "well": true, "ipx/spx": true, "isis": true, "lldp": true,
}

// isBookkeeping reports whether a row of a table of flow records is about the
// tool, and not about traffic.
func (t *table) isBookkeeping(r row) bool {
	const summaryRows = 3 // nfdump's: the word, a header and the totals
	if strings.EqualFold(r.cells[0], "summary") {
		t.summaryLeft = summaryRows
	}
	if t.summaryLeft > 0 {
		t.summaryLeft--
		return true
	}
	return strings.EqualFold(r.cell(roleProto), "man") || strings.EqualFold(r.cells[0], "no matching flows")
}
