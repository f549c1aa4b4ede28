package table

import (
	"slices"
	"time"

	"ovs-lru/flowcache/internal/action"
	"ovs-lru/flowcache/internal/header"
	"ovs-lru/flowcache/internal/store"
	"ovs-lru/flowcache/internal/tally"
	"ovs-lru/internal/openflow"
)

// dumps numbers the flow dumps, our polls and the controllers' queries alike, as
// they are sent. That tells whether a reply can reflect a change to an entry.
type dumps struct {
	serial   uint32        // of the latest
	deleted  uint32        // serial at the latest delete
	nextPoll time.Duration // 0 before the first flow-mod
	began    time.Duration // the present poll interval, which may hold several polls
}

// before reports whether an event that noted a serial number came before the
// dump with the given one was requested.
func before(event, dump uint32) bool { return int32(dump-event) > 0 }

// begin starts the polls. They wait for a flow-mod because Open vSwitch takes a
// poll as a sign that the controller has accepted it.
func (d *dumps) begin(now time.Duration) {
	if d.nextPoll == 0 {
		d.nextPoll = now
	}
}

func (d *dumps) pollBy(t time.Duration) { d.nextPoll = min(d.nextPoll, t) }

// pollBeforeExpiry makes sure that a poll reads the final counters of a copy that
// will idle out without a report.
func (d *dumps) pollBeforeExpiry(e *entry, now, interval time.Duration) {
	if idle := seconds(e.idleTimeout); e.reporter == nobody && idle > 0 && idle < interval {
		interval = idle / 2
	}
	d.pollBy(now + interval)
}

// Poll is a dump of all entries that the proxy asks for.
type Poll struct {
	tables *Tables
	serial uint32
	sent   time.Duration
	window time.Duration // since the present poll interval began
}

// PollDue reports whether it is time for a poll.
func (t *Tables) PollDue() bool {
	return t.dumps.nextPoll != 0 && (t.now >= t.dumps.nextPoll || t.Ports.wantGroups)
}

// BeginPoll notes that a poll is being sent.
func (t *Tables) BeginPoll() *Poll {
	d := &t.dumps
	d.serial++
	poll := &Poll{tables: t, serial: d.serial, sent: t.now, window: t.now - d.began}
	if d.began == 0 || poll.window >= t.options.PollInterval {
		d.began = t.now
	}
	d.nextPoll = d.began + t.options.PollInterval
	return poll
}

// Reply takes one part of the switch's reply, which is in the version v.
func (poll *Poll) Reply(part openflow.FlowStatsReply, v openflow.Version) {
	t := poll.tables
	for i := range part.Flows {
		f := &part.Flows[i]
		p, e := t.listedEntry(f)
		if e != nil {
			poll.found(e, f, v)
		}
		if (e == nil || e.state == ended) && before(t.dumps.deleted, poll.serial) {
			e = poll.adopt(f, &p, v)
		}
		if t.Leftovers.claim(poll, f, &p, e) {
			t.entries.retire(e, e.stale)
		}
		effect := action.List(f.Instructions).Effect(v, p.Table)
		t.punts.note(effect, e != nil && e.state != ended && e.effect.Is(action.MayPunt), t.now)
	}
	if !part.More {
		t.punts.surveyed = poll.sent
		t.tally.Polls.Add(1)
		poll.findAbsent()
		t.Leftovers.forgetUnlisted(poll.serial)
		t.Expire()
	}
}

// listedEntry returns the pattern of a record in a dump, and its entry or nil.
func (t *Tables) listedEntry(f *openflow.FlowStats) (store.Pattern, *entry) {
	p := header.OfMatch(f.Table, f.Match)
	if t.is10() {
		p.Table = 0 // such a switch picks tables by itself
	}
	return p, t.entries.named(&p, f.Priority, f.RawMatch)
}

// observe takes the counters of e from a dump, and reports false if the dump does
// not describe its present copy.
func (t *Tables) observe(e *entry, f *openflow.FlowStats, serial uint32) bool {
	if !before(e.copy.changed, serial) {
		return false
	}
	if e.state == inactive {
		if f.Duration < t.now-e.copy.installed-reportDelay {
			// It is too young to be the copy that we missed: a learn action, or a
			// connection that is not ours, has added the match.
			t.demote(e, tally.CauseReplaced)
			return false
		}
		e.carried, e.folded = e.carried.minus(e.folded), counters{}
		t.entries.revive(e)
	}
	const unavailable = 1<<64 - 1
	counted := counters{f.Packets, f.Bytes}
	if counted.packets == unavailable {
		counted.packets = 0
	}
	if counted.bytes == unavailable {
		counted.bytes = 0
	}
	switch {
	case !e.state.cached() || counted.packets >= e.copy.seen.packets:
	case e.copy.origin == fromController: // its add found the entry before it gone
		e.resetCounters()
	default:
		e.fold()
	}
	if counted != e.copy.seen || !e.state.cached() {
		t.entries.store.Touch(&e.Item)
	}
	e.copy.seen, e.copy.present, e.copy.missing = counted, t.now, 0
	return true
}

// found follows an entry that the poll lists.
func (poll *Poll) found(e *entry, f *openflow.FlowStats, v openflow.Version) {
	t := poll.tables
	e.polled = poll.serial
	if !t.observe(e, f, poll.serial) {
		return
	}
	if t.now-e.created >= reportDelay && e.add != (openflow.Quote{}) {
		e.add, e.replaced = openflow.Quote{}, nil // no refusal or late report can come now
		t.entries.shrink(e)
	}
	if e.state == guard || e.state == retired {
		return
	}
	switch {
	case f.Cookie == e.cookie && f.IdleTimeout == e.idleTimeout && slices.Equal(action.List(f.Instructions).Ports(v), e.outputs()):
		if e.state.cached() {
			t.elephants.classify(e, poll.window, t.now)
			poll.mark(e)
			t.dumps.pollBeforeExpiry(e, t.now, t.options.PollInterval)
		}
	// Someone has changed it over another connection, so it is not ours to end.
	case e.state == active:
		t.demote(e, tally.CauseModified)
	default:
		t.count(e, tally.CauseModified)
		t.forget(e)
	}
}

// mark gives the switch a copy that marks the packets of a new elephant.
func (poll *Poll) mark(e *entry) {
	t := poll.tables
	if marked := t.elephants.marked(e); marked != nil && e.copy.origin != fromProxyMarked {
		if sender := t.peers.Sender(); sender != nil {
			t.install(sender, e, marked, false)
		}
	}
}

// adopt makes a guard or an asking entry of one that did not come through the
// proxy, or that the budget made us forget.
func (poll *Poll) adopt(stats *openflow.FlowStats, p *store.Pattern, v openflow.Version) *entry {
	t, f := poll.tables, openflow.NewFlowMod(openflow.FlowAdd)
	f.Table, f.Priority, f.Match, f.Instructions = p.Table, stats.Priority, stats.Match, stats.Instructions
	f.Cookie, f.IdleTimeout, f.HardTimeout, f.Flags = stats.Cookie, stats.IdleTimeout, stats.HardTimeout, stats.Flags
	m, err := openflow.Encode(v, 0, f)
	if err != nil {
		return nil
	}
	e := t.newEntry(&f, m)
	e.polled = poll.serial
	s, _ := t.judge(e, p, f.Instructions)
	if s == active {
		s = guard
	}
	t.admit(e, p, s, tally.None, s == asking || e.effect.Is(action.Forks))
	return e
}

// findAbsent follows the entries that the whole poll did not list.
func (poll *Poll) findAbsent() {
	t := poll.tables
	var absent []*entry
	for _, list := range []entryList{t.entries.added, t.entries.restored} {
		for _, e := range list {
			switch {
			case e.polled == poll.serial || !before(e.copy.changed, poll.serial):
			case e.reporter == theProxy && e.copy.missing == 0: // its report may be on its way
				e.copy.missing = t.now
			case e.reporter != theProxy || t.now-e.copy.missing >= reportDelay:
				absent = append(absent, e)
			}
		}
	}
	for _, e := range dependentsFirst(absent) {
		if e.state != ended {
			t.left(e, e.earliestDeparture(t.now))
		}
	}
}
