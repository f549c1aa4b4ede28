package flowcache

import (
	"slices"
	"time"

	"ovs-lru/internal/openflow"
)

const (
	// settleTime10 is how long packet-ins are taken to predate our copy. Adding it
	// again would, in OpenFlow 1.0, clear its counters.
	settleTime10 = 20 * time.Millisecond
	// recirculationTime bounds how long a packet that we sent through the tables
	// takes to come back as a packet-in.
	recirculationTime = time.Second
	// maxOwnBarriers stops a switch that ignores barriers from costing memory.
	maxOwnBarriers = 4096
)

// packetIn answers a table miss from the cache if it can.
func (s *session) packetIn(m openflow.Message) (handled bool, err error) {
	in, err := openflow.ParsePacketIn(m)
	if err != nil {
		return false, err
	}
	var packet pattern
	packet.readPacket(&in)
	if in.Reason != openflow.ReasonNoMatch && (in.Reason != openflow.ReasonAction || !s.isMiss(m, &in, &packet)) {
		return false, nil
	}
	s.reactive[in.Table] = true
	s.expire()
	if e := s.store.owner(&packet); e != nil && s.mayAct() && s.fresh(e) && s.answer(e, &in) {
		s.store.touch(e)
		s.metrics.class[e.class].hits.Add(1)
		return true, nil
	}
	s.metrics.forwarded.Add(1)
	return false, nil
}

// fresh checks the timeouts of an entry that may have left the switch unnoticed.
func (s *session) fresh(e *entry) bool {
	unnoticed := s.now - e.present - s.config.PollInterval - seconds(e.idleTimeout)
	switch {
	case s.now >= e.deadline():
		s.demote(e, causeHardTimeout)
	case !e.inactive && s.config.MaxIdle > 0 && unnoticed > s.config.MaxIdle:
		s.demote(e, causeMaxIdle)
	default:
		return true
	}
	return false
}

// answer reinstalls e and releases the packet, or reports false.
func (s *session) answer(e *entry, in *openflow.PacketIn) bool {
	out := openflow.PacketOut{BufferID: in.BufferID, InPort: in.InPort}
	if in.BufferID == openflow.NoBuffer {
		out.Data = in.Data
	}
	// A packet-out has no room for tunnel fields or registers.
	contextLost := slices.ContainsFunc(in.Context, func(f openflow.Field) bool {
		return f.ID != openflow.InPhyPort && (f.ID != openflow.Metadata || in.Table == 0)
	})
	if contextLost || in.InPort == openflow.PortAny || in.BufferID == openflow.NoBuffer && len(in.Data) < int(in.TotalLen) {
		return false
	}
	f := e.flowMod()
	marked := s.mark(e, &f)
	actions, direct := instructions(f.Instructions).direct()
	if !direct {
		return s.recirculate(e, &f, out)
	}
	out.Actions = actions
	release, err := openflow.Encode(s.version, s.own.nextXID(), out)
	if err != nil {
		return false
	}
	if settling := s.version == openflow.Version10 && e.reinstalled && !e.inactive && s.now-e.installed < settleTime10; !settling {
		s.reinstall(e, &f, marked)
	}
	s.toSwitch.put(release)
	e.carried = e.carried.plus(counters{1, uint64(in.TotalLen)})
	return true
}

// recirculate answers for an entry that does more than apply actions, by sending
// the packet through the tables again. A packet that still misses then goes to
// the controller, so that none can circle.
func (s *session) recirculate(e *entry, f *openflow.FlowMod, out openflow.PacketOut) bool {
	if e.reinstalled && !e.inactive && s.now-e.installed < recirculationTime || len(s.own.barriers) >= maxOwnBarriers {
		return false
	}
	out.Actions = []openflow.Action{openflow.Output(openflow.PortTable)}
	release, err := openflow.Encode(s.version, s.own.nextXID(), out)
	if err != nil || !s.reinstall(e, f, false) {
		return false
	}
	s.barrier(nil)
	s.toSwitch.put(release)
	s.lastRecirculated = s.now
	return true
}

// reinstall gives the switch a copy of e in place of one that has gone.
func (s *session) reinstall(e *entry, f *openflow.FlowMod, marked bool) bool {
	// If the old copy is there after all, its counters must not count twice.
	if !s.install(e, f, marked, e.seen != counters{}) {
		return false
	}
	if e.inactive {
		e.folded, e.windowBytes = counters{}, e.total().bytes
		s.store.setInactive(e, false)
	} else {
		e.unreported = e.reports
	}
	return true
}

// install sends f, the flow-mod of e, with what is left of the hard timeout. It
// reports false if that is less than a second.
func (s *session) install(e *entry, f *openflow.FlowMod, marked, resetCounts bool) bool {
	if e.hardTimeout > 0 {
		if e.deadline()-s.now < time.Second {
			return false
		}
		f.HardTimeout = uint16((e.deadline() - s.now) / time.Second)
	}
	f.Command, f.BufferID = openflow.FlowAdd, openflow.NoBuffer
	f.Flags &^= openflow.FlagCheckOverlap | openflow.FlagResetCounts
	if resetCounts && s.version == openflow.Version13 {
		f.Flags |= openflow.FlagResetCounts
	}
	m, err := f.Rewrite(e.message, s.own.nextXID())
	if err != nil {
		return false
	}
	if resetCounts || s.version == openflow.Version10 {
		e.fold()
	}
	e.reinstalled, e.marked, e.missing = true, marked, false
	e.installed, e.present, e.changed = s.now, s.now, s.dumps.serial
	s.recent.note(m, e)
	s.toSwitch.put(m)
	s.pollBeforeExpiry(e)
	return true
}
