package flowcache

import (
	"slices"
	"time"

	"ovs-lru/internal/openflow"
)

// dumps tracks the flow dumps under way: our polls and the controller's queries.
// They are numbered as they are sent, which tells whether a reply can reflect a
// change to an entry.
type dumps struct {
	serial   uint32 // of the latest
	deleted  uint32 // serial at the latest delete
	poll     *poll
	nextPoll time.Duration // 0 until there is reason to poll
	began    time.Duration // the present poll interval, which may hold several polls
	queries  []*query
}

type poll struct {
	xid, serial uint32
	sent        time.Duration
	window      time.Duration // since the present poll interval began
}

// before reports whether an event that noted a serial number came before the
// dump with the given one was requested.
func before(event, dump uint32) bool { return int32(dump-event) > 0 }

func (s *session) pollBy(t time.Duration) {
	if s.dumps.nextPoll == 0 || t < s.dumps.nextPoll {
		s.dumps.nextPoll = t
	}
}

// pollBeforeExpiry makes sure that a poll reads the final counters of a copy that
// will idle out without a report.
func (s *session) pollBeforeExpiry(e *entry) {
	wait := s.config.PollInterval
	if idle := seconds(e.idleTimeout); !e.reports && idle > 0 && idle < wait {
		wait = idle / 2
	}
	s.pollBy(s.now + wait)
}

func (s *session) tickPoll() {
	d := &s.dumps
	if d.poll != nil || d.nextPoll == 0 || s.now < d.nextPoll || !s.mayAct() || len(s.own.barriers) >= maxOwnBarriers {
		return
	}
	s.barrier(nil)
	d.serial++
	d.poll = &poll{xid: s.own.nextXID(), serial: d.serial, sent: s.now, window: s.now - d.began}
	if d.began == 0 || d.poll.window >= s.config.PollInterval {
		d.began = s.now
	}
	d.nextPoll = d.began + s.config.PollInterval
	s.toSwitch.encode(s.version, d.poll.xid, openflow.AllFlows())
}

func (s *session) pollReply(m openflow.Message) error {
	reply, err := openflow.ParseFlowStatsReply(m)
	poll := s.dumps.poll
	if err != nil || poll == nil || poll.xid != m.XID() {
		return err
	}
	for i := range reply.Flows {
		f := &reply.Flows[i]
		p := newPattern(s.tableOf(f.Table), f.Match)
		e := s.store.find(&p, f.Priority)
		if e != nil {
			s.polled(e, f, poll)
		} else if before(s.dumps.deleted, poll.serial) {
			s.adopt(f, &p, poll.serial)
			e = s.store.find(&p, f.Priority)
		}
		s.notePunts(f.Instructions, e)
	}
	if !reply.More {
		s.dumps.poll, s.punts.surveyed = nil, poll.sent
		s.metrics.polls.Add(1)
		s.findAbsent(poll.serial)
	}
	return nil
}

// observe takes the counters of e from a dump, and reports false if the dump is
// too old to describe the present copy.
func (s *session) observe(e *entry, f *openflow.FlowStats, serial uint32) bool {
	if !before(e.changed, serial) {
		return false
	}
	if e.inactive { // we were wrong
		e.carried, e.folded = e.carried.minus(e.folded), counters{}
		s.store.setInactive(e, false)
	}
	const unavailable = 1<<64 - 1
	counted := counters{f.Packets, f.Bytes}
	if counted.packets == unavailable {
		counted.packets = 0
	}
	if counted.bytes == unavailable {
		counted.bytes = 0
	}
	if e.role == cached && counted.packets < e.seen.packets { // an add replaced a copy that had gone
		e.fold()
	}
	if counted != e.seen || e.role != cached {
		s.store.touch(e)
	}
	e.seen, e.present, e.missing = counted, s.now, false
	return true
}

func (s *session) polled(e *entry, f *openflow.FlowStats, poll *poll) {
	e.polled = poll.serial
	if !s.observe(e, f, poll.serial) || e.role == guard {
		return
	}
	if f.Cookie != e.cookie || f.IdleTimeout != e.idleTimeout ||
		!slices.Equal(instructions(f.Instructions).outputs(), instructions(e.flowMod().Instructions).outputs()) {
		// Someone has changed it over another connection.
		if s.demote(e, causeModified); e.role == tableMiss {
			s.forget(e)
		}
	} else if e.role == cached {
		s.classify(e, poll)
		s.pollBeforeExpiry(e)
	}
}

// adopt makes a guard of an entry that did not come through this connection, or
// that the budget made us forget.
func (s *session) adopt(stats *openflow.FlowStats, p *pattern, serial uint32) {
	f := openflow.NewFlowMod(openflow.FlowAdd)
	f.Table, f.Priority, f.Match, f.Instructions = p.table, stats.Priority, stats.Match, stats.Instructions
	f.Cookie, f.IdleTimeout, f.HardTimeout, f.Flags = stats.Cookie, stats.IdleTimeout, stats.HardTimeout, stats.Flags
	m, err := openflow.Encode(s.version, 0, f)
	if err != nil {
		return
	}
	e := s.newEntry(&f, m, max(guard, s.roleOf(&f, p)))
	e.polled = serial
	s.admit(e, p, e.role == tableMiss)
}

// findAbsent follows the entries that a complete poll did not list.
func (s *session) findAbsent(serial uint32) {
	var absent []*entry
	for _, e := range s.store.active {
		switch {
		case e.polled == serial || !before(e.changed, serial):
		case e.owed && !e.missing: // its report may be on its way
			e.missing, e.present = true, s.now
		case !e.owed || s.now-e.present >= reportDelay:
			absent = append(absent, e)
		}
	}
	slices.SortStableFunc(absent, missEntriesLast)
	for _, e := range absent {
		s.left(e)
	}
}
