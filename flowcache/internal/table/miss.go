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

const (
	// settleTime10 is how long packet-ins are taken to predate our copy. Adding it
	// again would, in OpenFlow 1.0, clear its counters.
	settleTime10 = 20 * time.Millisecond
	// installTime is how long they are taken to predate the controller's add, and
	// so not to show that the entry has left the switch.
	installTime = 200 * time.Millisecond
	// recirculationTime bounds how long a packet that we sent through the tables
	// takes to come back as a packet-in.
	recirculationTime = time.Second
)

// Arrival is a packet-in that Inspect has read.
type Arrival struct {
	openflow.PacketIn
	Packet  store.Pattern
	version openflow.Version
	intent  intent
}

// Inspect reads the packet-in m into in, which must be empty. It may correct the
// reason in m, and changes nothing else.
func (t *Tables) Inspect(m openflow.Message, in *Arrival) (err error) {
	if in.PacketIn, err = openflow.ParsePacketIn(m); err != nil {
		return err
	}
	header.ReadPacket(&in.Packet, &in.PacketIn)
	in.version = m.Version()
	in.intent = t.punts.intentOf(in, t.now)
	openflow.SetPacketInReason(m, in.Reason)
	return nil
}

// Answer follows a packet-in. If that is a miss of a cached entry, Answer puts the
// entry back, releases the packet and reports true.
func (t *Tables) Answer(in *Arrival) bool {
	t.moves.sighted(in, t.now)
	t.borders.received(in.Data, in.InPort, t.now)
	if t.Expire(); in.intent == deliberate {
		t.moves.asked(in, t.now)
		return false
	}
	if in.Reason == openflow.ReasonNoMatch {
		t.pipeline.reactive[in.Table] = true
	}
	if e := t.ownerOf(in); e != nil && t.stillCached(e) {
		why := t.release(e, in)
		if why == tally.None {
			t.entries.store.Touch(&e.Item)
			t.tally.Class[e.Class()].Hits.Add(1)
			return true
		}
		t.tally.Explain(why)
		// The controller must not be asked about an entry that it believes to exist.
		if e.state == inactive {
			t.demote(e, tally.CauseTableMiss)
		}
	}
	t.moves.asked(in, t.now)
	t.tally.Forwarded.Add(1)
	return false
}

// ownerOf returns the cached entry that would have taken a missed packet, or nil.
func (t *Tables) ownerOf(in *Arrival) *entry {
	all, packet := t.entries.store, &in.Packet
	detoured := in.Table != 0 && in.Table == t.pipeline.detour
	if detoured {
		packet.Table = 0
	}
	e := all.Lookup(packet)
	if e == nil || detoured && !e.effect.Is(action.Direct) {
		return nil
	}
	for other := range all.Search(packet, store.Covering.Of(expiring, permanent, askers).From(e.Priority)) {
		if other.Opaque() == "" {
			return nil
		}
	}
	return e
}

// stillCached checks the bounds of an entry that may have left the switch unnoticed.
func (t *Tables) stillCached(e *entry) bool {
	if e.state == active && t.now-e.created >= installTime {
		e.startStaleness(e.earliestDeparture(t.now), t.options.MaxStale)
		t.entries.revive(e) // the miss shows that it has left, and release puts it back
	}
	unnoticed := t.now - e.copy.present - t.options.PollInterval - seconds(e.idleTimeout)
	switch {
	case t.now >= e.deadline():
		t.demote(e, tally.CauseHardTimeout)
	case t.now >= e.stale:
		t.demote(e, tally.CauseMaxStale)
	case t.moves.concern(e):
		t.withdraw(e, tally.CauseMoved)
	case e.state != inactive && t.options.MaxIdle > 0 && unnoticed > t.options.MaxIdle:
		t.demote(e, tally.CauseMaxIdle)
	default:
		return true
	}
	return false
}

// release reinstalls e and sends the packet on its way, or says why it cannot.
func (t *Tables) release(e *entry, in *Arrival) tally.Reason {
	out := openflow.PacketOut{BufferID: in.BufferID, InPort: in.InPort}
	if in.BufferID == openflow.NoBuffer {
		out.Data = in.Data
	}
	contextLost := slices.ContainsFunc(in.Context, func(f openflow.Field) bool {
		return f.ID != openflow.InPhyPort && (f.ID != openflow.PacketType || f.Uint() != 0) && (f.ID != openflow.Metadata || in.Table == 0)
	})
	sender := t.peers.Sender()
	switch {
	case in.intent == probablyMissed:
		return tally.Ambiguous
	case contextLost, in.InPort == openflow.PortAny, in.BufferID == openflow.NoBuffer && len(in.Data) < int(in.TotalLen):
		return tally.Packet
	case sender == nil:
		return tally.Busy
	case !e.effect.Is(action.Direct):
		return t.recirculate(sender, e, out)
	}
	marked := t.elephants.marked(e)
	if out.Actions = marked.Applied(); marked == nil {
		out.Actions = e.instructions().Applied()
	}
	release, err := openflow.Encode(sender.Version(), 0, &out)
	if err != nil {
		return tally.Packet
	}
	if !t.is10() || !e.reinstalledAfter(t.now-settleTime10) {
		t.reinstall(sender, e, marked)
	}
	sender.Send(release)
	e.carried = e.carried.plus(counters{1, uint64(in.TotalLen)})
	return tally.None
}

// recirculate answers for an entry that does more than apply actions, by sending
// the packet through the tables again. A packet that still misses then goes to
// the controller, so that none can circle.
func (t *Tables) recirculate(sender Sender, e *entry, out openflow.PacketOut) tally.Reason {
	out.Actions = []openflow.Action{openflow.Output(openflow.PortTable)}
	release, err := openflow.Encode(sender.Version(), 0, out)
	if err != nil {
		return tally.Packet
	}
	if e.reinstalledAfter(t.now-recirculationTime) || !t.reinstall(sender, e, nil) {
		return tally.Busy
	}
	sender.Barrier(nil)
	sender.Send(release)
	t.punts.recirculated = t.now
	return tally.None
}

// reinstall gives the switch a copy of e in place of one that has gone.
func (t *Tables) reinstall(sender Sender, e *entry, marked action.List) bool {
	// If the old copy is there after all, its counters must not count twice.
	if !t.install(sender, e, marked, e.copy.seen != counters{}) {
		return false
	}
	if e.state == inactive {
		e.folded, e.windowBytes = counters{}, e.total().bytes
		t.entries.revive(e)
	} else if e.reporter != nobody {
		e.copy.lateUntil = t.now + reportDelay
	}
	return true
}

// install sends a copy of e, with the marked instructions unless those are nil.
// The copy has what is left of the entry's hard timeout, and install reports false if
// that is less than a second. The bound on staleness is not left to the switch, which
// would keep it even with no controller there to restore the flow.
func (t *Tables) install(sender Sender, e *entry, marked action.List, resetCounts bool) bool {
	left := (e.deadline() - t.now) / time.Second
	if left < 1 {
		return false
	} else if left >= 1<<16 {
		left = 0
	}
	m, origin := openflow.AddAgain(e.message, uint16(left), resetCounts), fromProxy
	if marked != nil {
		f, err := openflow.ParseFlowMod(m)
		f.Instructions, origin = marked, fromProxyMarked
		if err == nil {
			m, err = f.Rewrite(m, 0)
		}
		if err != nil {
			return false
		}
	}
	if resetCounts || t.is10() {
		e.fold()
	}
	c := &e.copy
	c.origin, c.changed, c.installed, c.present, c.missing = origin, t.dumps.serial, t.now, t.now, 0
	sender.Send(m)
	t.Refusals.note(openflow.QuoteOf(m), e)
	t.dumps.pollBeforeExpiry(e, t.now, t.options.PollInterval)
	return true
}
