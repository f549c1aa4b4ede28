package table

import (
	"flag"
	"fmt"
	"log/slog"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	. "ovs-lru/flowcache/internal/flowtest"
	"ovs-lru/flowcache/internal/network"
	"ovs-lru/flowcache/internal/store"
	"ovs-lru/flowcache/internal/tally"
	of "ovs-lru/internal/openflow"
)

// The same cases are checked each time, unless -rapid.seed says otherwise.
var _, _ = flag.Set("rapid.seed", "1"), flag.Set("rapid.steps", "50")

const idleTimeout, hardTimeout, maxIdle, maxStale = 2, 7, 4 * time.Second, 8 * time.Second

// trial puts Tables between two plain tables. One is the switch, whose entries time
// out and are evicted. The other is what the controller believes: it has each entry
// from its add until its FLOW_REMOVED. Packets and dumps must agree with that belief.
type trial struct {
	t          *rapid.T
	tables     *Tables
	options    Options
	counters   tally.Counters
	now        time.Duration
	xid        uint32
	sw, belief plain
	lives      map[*row]*life // of the rows in belief
	// toSwitch has what Tables has sent and the switch has not done yet.
	toSwitch []func()
	// deleting has the entries that the controller's latest flow-mod selects for deletion.
	deleting []*row
	released uint32 // the port of the latest packet-out
}

// life is what the test knows of an entry beyond the controller's belief.
type life struct {
	firstLeft, lastLeft time.Duration // the switch, or 0
	// spoiled is set once the entry has had a reason not to be cached.
	spoiled bool
}

func newTrial(t *rapid.T, v of.Version) *trial {
	tr := &trial{t: t, now: time.Second, sw: plain{version: v}, belief: plain{version: v}, lives: map[*row]*life{}, options: Options{
		Store:   store.Options{Budget: store.NewBudget(1<<20, 0.5), BucketSize: 8},
		MaxIdle: maxIdle, MaxStale: maxStale, PollInterval: 3 * time.Second, ElephantBytes: 2 * FrameLen, IgnoreMoves: true,
	}}
	tr.tables = New(&tr.options, tr, network.New(0).NewNode(nil), &tally.Explainer{Counters: &tr.counters, Log: slog.New(slog.DiscardHandler)})
	tr.tables.Start(v)
	tr.tables.Advance(tr.now)
	if v != of.Version10 {
		tr.flowMod(MissEntry())
	}
	return tr
}

func (tr *trial) Sender() Sender         { return tr }
func (tr *trial) ReportsCongested() bool { return false }
func (tr *trial) Attended() bool         { return true }
func (tr *trial) WantMisses() bool       { return true }
func (tr *trial) Version() of.Version    { return tr.sw.version }

func (tr *trial) Barrier(then func()) {
	if then != nil {
		tr.toSwitch = append(tr.toSwitch, then)
	}
}

func (tr *trial) Send(m of.Message) {
	tr.toSwitch = append(tr.toSwitch, func() {
		if f, err := of.ParseFlowMod(m); err == nil {
			tr.applyInSwitch(&f)
		} else {
			tr.released = Must(of.ParsePacketOut(m)).Actions[0].Port
		}
	})
}

func (tr *trial) runSwitch() {
	for len(tr.toSwitch) > 0 {
		next := tr.toSwitch[0]
		tr.toSwitch = tr.toSwitch[1:]
		next()
	}
}

func (tr *trial) applyInSwitch(f *of.FlowMod) {
	for _, r := range tr.sw.apply(f, tr.now) {
		tr.leave(r, of.RemovedDelete)
	}
}

// leave takes a row out of the switch, which reports it.
func (tr *trial) leave(r *row, reason of.RemovedReason) {
	tr.sw.remove(r)
	if l := tr.lives[tr.belief.find(r.Match, r.Priority)]; l != nil {
		if l.lastLeft = tr.now; l.firstLeft == 0 {
			l.firstLeft = tr.now
		}
	}
	report := Removed(r.FlowMod, reason, r.packets)
	report.Cookie, report.Duration = r.Cookie, tr.now-r.created
	if !tr.tables.FlowRemoved(&report) {
		tr.Report(&report)
	}
}

// Report is the controller hearing a FLOW_REMOVED.
func (tr *trial) Report(report *of.FlowRemoved) {
	r := tr.belief.find(report.Match, report.Priority)
	if r == nil || report.Cookie != r.Cookie || report.Packets != r.packets || report.Duration != tr.now-r.created {
		tr.t.Fatalf("at %v the controller is told %+v of %+v", tr.now, report, r)
	}
	l, deleted := tr.lives[r], slices.Contains(tr.deleting, r)
	hard := r.HardTimeout != 0 && tr.now >= r.created+seconds(r.HardTimeout)
	due := hard || l.firstLeft != 0 && (tr.now >= l.firstLeft+maxStale || tr.now >= l.lastLeft+maxIdle)
	if deleted != (report.Reason == of.RemovedDelete) || !deleted && !l.spoiled && (!due || hard != (report.Reason == of.RemovedHardTimeout)) {
		tr.t.Fatalf("at %v %+v with the life %+v ends too early or for the wrong reason: %+v", tr.now, r, l, report)
	}
	tr.belief.remove(r)
}

func (tr *trial) encode(f of.FlowMod) of.Message {
	tr.xid++
	return Must(of.Encode(tr.Version(), tr.xid, f))
}

func (tr *trial) flowMod(f of.FlowMod) {
	spoiled := len(f.Instructions) == 0 ||
		slices.ContainsFunc(tr.belief.rows, func(r *row) bool { return inTheWay(&r.FlowMod, &f) && r != tr.belief.find(f.Match, f.Priority) })
	if f.Command >= of.FlowDelete {
		tr.deleting = tr.belief.selected(&f)
	} else {
		tr.spoil(&f)
	}
	tr.tables.FlowMod(&f, tr.encode(f))
	tr.runSwitch()
	tr.applyInSwitch(&f)
	if f.Command < of.FlowDelete {
		tr.belief.apply(&f, tr.now)
	} else if left := tr.belief.selected(&f); len(left) > 0 {
		tr.t.Fatalf("no FLOW_REMOVED for the deleted %+v", left[0])
	}
	tr.deleting = nil
	for _, r := range tr.belief.rows {
		if tr.lives[r] == nil {
			tr.lives[r] = &life{spoiled: spoiled}
		}
	}
}

// inTheWay reports whether the entry of f keeps that of other from being cached.
func inTheWay(f, other *of.FlowMod) bool {
	return f.Priority != 0 && setOf(f.Match)&setOf(other.Match) != 0 && (f.IdleTimeout != 0 || f.Priority <= other.Priority)
}

// spoil notes the entries that an add or modify may stop being cached.
func (tr *trial) spoil(f *of.FlowMod) {
	selected := tr.belief.selected(f)
	for _, r := range tr.belief.rows {
		if f.Command != of.FlowAdd && len(f.Instructions) == 0 && slices.Contains(selected, r) ||
			(f.Command == of.FlowAdd || tr.Version() == of.Version10 && len(selected) == 0) && inTheWay(f, &r.FlowMod) {
			tr.lives[r].spoiled = true
		}
	}
}

// refusedAdd may cost entries their place in the cache, and must change nothing else.
func (tr *trial) refusedAdd(f of.FlowMod) {
	tr.spoil(&f)
	m := tr.encode(f)
	tr.tables.FlowMod(&f, m)
	refusal := Must(of.ParseRefusal(Must(of.Encode(tr.Version(), m.XID(), of.Error{Type: of.ErrorFlowModFailed, Data: m}))))
	tr.tables.Refusals.OfController(&refusal)
}

// packet leaves the table-miss entry uncounted, which in the switch also gets the
// packets of inactive entries.
func (tr *trial) packet(src, dst int) (port uint32) {
	got := of.PortController
	if r := tr.sw.lookup(flowOf(src, dst)); r != nil && r.Priority != 0 {
		got, r.packets, r.used = r.port(), r.packets+1, tr.now
	}
	if got == of.PortController {
		var in Arrival
		if err := tr.tables.Inspect(Must(of.Encode(tr.Version(), 0, Miss(Frame(src, dst)))), &in); err != nil {
			tr.t.Fatal(err)
		}
		if tr.tables.Answer(&in) {
			tr.runSwitch()
			got = tr.released
		}
	}
	want := of.PortController
	if r := tr.belief.lookup(flowOf(src, dst)); r != nil && r.Priority != 0 {
		want, r.packets = r.port(), r.packets+1
	}
	if got != want {
		tr.t.Fatalf("a packet from %d to %d went to port %d, want %d", src, dst, got, want)
	}
	return got
}

// traffic is some seconds of packets, to whose misses the controller may react.
func (tr *trial) traffic(t *rapid.T) {
	silent, reactive := flowSet(rapid.Uint8().Draw(t, "silent flows")), rapid.Bool().Draw(t, "reactive")
	for range rapid.IntRange(1, 3).Draw(t, "seconds") {
		tr.second()
	}
	for flow := range sources * hosts {
		src, dst := flow/hosts, flow%hosts
		if silent&flowOf(src, dst) == 0 && tr.packet(src, dst) == of.PortController && reactive {
			tr.flowMod(Add(exact(src, dst), Reported, Priority(4), Timeouts(idleTimeout, 0), Cookie(uint64(tr.xid), 0)))
		}
	}
}

func exact(src, dst int) of.Match { return append(Subnet(dst, 0), of.Exact(of.IPv4Src, IP(src))) }

// second moves the clock on, with the switch's sweep and any poll.
func (tr *trial) second() {
	tr.now += time.Second
	tr.tables.Advance(tr.now)
	for _, r := range slices.Clone(tr.sw.rows) {
		if r.HardTimeout != 0 && tr.now >= r.timed+seconds(r.HardTimeout) {
			tr.leave(r, of.RemovedHardTimeout)
		} else if r.IdleTimeout != 0 && tr.now >= r.used+seconds(r.IdleTimeout) {
			tr.leave(r, of.RemovedIdleTimeout)
		}
	}
	tr.tables.Tick()
	tr.runSwitch()
	if tr.tables.PollDue() {
		tr.tables.BeginPoll().Reply(of.FlowStatsReply{Flows: tr.dump(&tr.sw)}, tr.Version())
	}
}

func (tr *trial) dump(p *plain) (flows []of.FlowStats) {
	for _, r := range p.rows {
		flows = append(flows, r.stats(tr.now))
	}
	return flows
}

// check holds a dump against the belief, and each entry against the bounds.
func (tr *trial) check(*rapid.T) {
	tr.runSwitch()
	request := of.AllFlows()
	query, flows := tr.tables.BeginQuery(&request), tr.dump(&tr.sw)
	for i := range flows {
		query.Amend(&flows[i])
	}
	for f := range query.Unlisted() {
		flows = append(flows, f)
	}
	describe := func(flows []of.FlowStats) (lines []string) {
		for _, f := range flows {
			lines = append(lines, fmt.Sprintf("flows %08b, priority %d, cookie %d, %d packets in %v of %d s, %v\n",
				setOf(f.Match), f.Priority, f.Cookie, f.Packets, f.Duration, f.HardTimeout, f.Instructions))
		}
		return slices.Sorted(slices.Values(lines))
	}
	if got, want := describe(flows), describe(tr.dump(&tr.belief)); !slices.Equal(got, want) {
		tr.t.Fatalf("the dump has\n%v, want\n%v", got, want)
	}
	for _, r := range tr.belief.rows {
		l, absent := tr.lives[r], tr.sw.find(r.Match, r.Priority) == nil
		if l.firstLeft != 0 && tr.now >= l.firstLeft+maxStale || absent && (tr.now >= l.lastLeft+maxIdle || r.port() == 0) {
			tr.t.Fatalf("at %v %+v still lives: %+v", tr.now, r, l)
		}
	}
}

// drawFlowMod gives each mask priorities of its own, since OpenFlow does not say
// which of two entries of one priority takes a packet.
func (tr *trial) drawFlowMod(command of.Command) of.FlowMod {
	draw := func(what string, n int) int { return rapid.IntRange(0, n-1).Draw(tr.t, what) }
	shape, dst := rapid.SampledFrom([]int{0, 0, 0, 0, 1, 2}).Draw(tr.t, "shape"), draw("host", hosts)
	match := []of.Match{exact(draw("source", sources), dst), Subnet(dst, 0), Subnet(dst, 1)}[shape]
	f := FlowMod(command, match, Reported, Priority(uint16(1+shape+3*draw("rank", 2))), Cookie(uint64(tr.xid), 0))
	if command < of.FlowDelete {
		f.Instructions = [][]of.Instruction{OutputTo(2), OutputTo(3), OutputTo(4), nil}[draw("action", 4)]
		[]Edit{Timeouts(idleTimeout, 0), Timeouts(idleTimeout, hardTimeout), Timeouts(idleTimeout, 0), Timeouts(0, 0)}[draw("timeouts", 4)](&f)
	} else if draw("by port", 3) == 2 {
		f.OutPort = 2
	}
	if command != of.FlowAdd && tr.Version() == of.Version10 {
		f.Cookie = 1<<64 - 1 // any other would replace the cookies of the entries
	} else if command != of.FlowAdd {
		f.CookieMask = uint64(draw("cookie mask", 2))
	}
	return f
}

func TestAgainstAPlainTable(t *testing.T) {
	var hits, stale int64
	rapid.Check(t, func(t *rapid.T) {
		tr := newTrial(t, rapid.SampledFrom(Versions).Draw(t, "version"))
		t.Repeat(map[string]func(*rapid.T){
			"":        tr.check,
			"add":     func(*rapid.T) { tr.flowMod(tr.drawFlowMod(of.FlowAdd)) },
			"refusal": func(*rapid.T) { tr.refusedAdd(tr.drawFlowMod(of.FlowAdd)) },
			"change": func(t *rapid.T) {
				tr.flowMod(tr.drawFlowMod(of.Command(rapid.IntRange(int(of.FlowModify), int(of.FlowDeleteStrict)).Draw(t, "command"))))
			},
			"eviction": func(t *rapid.T) {
				r := tr.sw.lookup(1 << rapid.IntRange(0, sources*hosts-1).Draw(t, "flow"))
				// One that has just been added cannot be told from the entry that it replaced.
				if tr.Version() >= of.Version14 && r.IdleTimeout != 0 && r.created < tr.now {
					tr.leave(r, of.RemovedEviction)
				}
			},
			"time":    tr.traffic,
			"traffic": tr.traffic, // twice, for weight
		})
		for _, l := range tr.lives {
			l.spoiled = true
		}
		if tr.tables.Stop(tally.CauseDisconnect); len(tr.belief.rows) != len(tr.sw.rows) || tr.options.Store.Budget.Used() != 0 {
			t.Fatalf("%d entries believed of %d, and %d bytes in use", len(tr.belief.rows), len(tr.sw.rows), tr.options.Store.Budget.Used())
		}
		for class := range store.Classes {
			hits += tr.counters.Class[class].Hits.Load()
			stale += tr.counters.Class[class].Removals[tally.CauseMaxStale].Load()
		}
	})
	if t.Logf("%d hits, %d entries ended by the bound on staleness", hits, stale); !t.Failed() && (hits == 0 || stale == 0) {
		t.Error("the cases show too little")
	}
}
