package table

import (
	"time"

	"ovs-lru/harness/trace/internal/flowrecord"
	"ovs-lru/harness/trace/internal/packet"
)

// This file mends the start times of flow records.

// isZero reports whether t is the start of 1970 in some time zone.
func isZero(t time.Time) bool {
	const furthestZone, zoneStep = 14 * 60 * 60, 15 * 60
	s := t.Unix()
	return -furthestZone <= s && s <= furthestZone && s%zoneStep == 0 && t.Nanosecond() == 0
}

// unsetStarts leaves out the records that an exporter gave no time. They start
// at zero, but so does a table of relative times; the first other start tells which.
type unsetStarts struct {
	waiting           []flowrecord.Record
	settled, absolute bool
	others            bool // some record does not start at zero
	skipped           int
}

func (u *unsetStarts) pass(out Sink, r *flowrecord.Record) error {
	const mostWaiting = 1 << 14
	zero := isZero(r.Start)
	if u.others = u.others || !zero; !u.settled && zero && len(u.waiting) < mostWaiting {
		u.waiting = append(u.waiting, *r)
		return nil
	}
	if err := u.settle(out, r.Start.Unix() > int64(maxDuration.Seconds())); err != nil {
		return err
	}
	if zero && u.absolute {
		u.skip(out, r)
		return nil
	}
	return out.Record(r)
}

// settle passes on the records that wait.
func (u *unsetStarts) settle(out Sink, absolute bool) error {
	if u.settled {
		return nil
	}
	u.settled, u.absolute = true, absolute
	for i := range u.waiting {
		if err := u.pass(out, &u.waiting[i]); err != nil {
			return err
		}
	}
	return nil
}

func (u *unsetStarts) skip(out Sink, r *flowrecord.Record) {
	u.skipped++
	out.Skip(packet.NoTimestamp, int64(max(r.Forward.Packets+r.Reverse.Packets, 1)))
}

// halfDay places times of a 12-hour clock that do not say AM or PM. Only the
// distances between times matter, so the first is taken as it is written.
type halfDay struct {
	first   time.Duration // of its day
	last    time.Time
	is24    bool // an hour has been 0, or over 12
	shifted bool // some time was moved to another half
}

func (h *halfDay) place(midnight time.Time, written time.Duration) time.Time {
	const half, near, lead = 12 * time.Hour, 2 * time.Hour, 3 * time.Hour
	when := midnight.Add(written)
	h.is24 = h.is24 || written < time.Hour || written >= half+time.Hour
	step, furthest := when.Sub(h.last), half+near
	if written >= half {
		furthest += half // 12:00 may be 0:00 as well
	}
	switch {
	case h.last.IsZero():
		h.first = written
	case h.is24:
	case step.Abs() < furthest && (step-step.Round(half)).Abs() < near:
		when = when.Add(-step.Round(half))
	// The rows are not in order here. Most files start near their earliest flow.
	case written < h.first-lead:
		when = when.Add(half)
	case written >= h.first-lead+half:
		when = when.Add(-half)
	}
	h.last, h.shifted = when, h.shifted || !when.Equal(midnight.Add(written))
	return when
}
