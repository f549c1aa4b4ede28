// Package session follows the OpenFlow connections of one switch, one for each of
// its controllers, and keeps the one model of its tables that they share.
//
// It is a state machine with no socket, goroutine or clock: a message or a tick
// goes in with the time, and the messages to send come out. Nothing in it is safe
// for concurrent use.
package session

import (
	"log/slog"
	"slices"
	"time"

	"ovs-lru/flowcache/internal/network"
	"ovs-lru/flowcache/internal/store"
	"ovs-lru/flowcache/internal/table"
	"ovs-lru/flowcache/internal/tally"
	"ovs-lru/internal/openflow"
)

// Side is one end of a Channel.
type Side uint8

// The sides.
const (
	ToSwitch Side = iota
	ToController
)

// Send is a message that is to be written to one side of a channel.
type Send struct {
	Line    Line
	Side    Side
	Message openflow.Message
}

// Output is what an event calls for, in order. It is valid until the next event.
type Output []Send

// Switch is the state of one switch, for as long as it has a channel.
type Switch struct {
	tables   *table.Tables
	budget   *store.Budget
	tally    tally.Explainer
	mode     tally.Mode
	channels []*Channel
	now      time.Duration
	out      Output
	poll     poll
}

// NewSwitch returns a switch without channels.
func NewSwitch(options *table.Options, node *network.Node, counters *tally.Counters, log *slog.Logger) *Switch {
	s := &Switch{budget: options.Store.Budget, tally: tally.Explainer{Counters: counters, Log: log}}
	s.tables = table.New(options, peers{s}, node, &s.tally)
	counters.Switches[s.mode].Add(1)
	return s
}

// begin starts an event.
func (s *Switch) begin(now time.Duration) {
	clear(s.out)
	if s.now, s.out = now, s.out[:0]; cap(s.out) > 1024 {
		s.out = nil
	}
	s.tables.Advance(now)
}

// Join moves a channel, new or from a Switch that it has left, to s. Whatever the
// channel did before is unknown here, so the cache starts cold.
func (s *Switch) Join(now time.Duration, c *Channel) Output {
	s.begin(now)
	// The first channel carries the proxy's messages, and the newest is the surest to work.
	c.sw, s.channels = s, slices.Insert(s.channels, 0, c)
	s.review()
	s.flush(tally.CauseRole)
	return s.out
}

// Leave ends the part of a channel in s. With the last one s ends, and its inactive
// entries are reported as removed.
func (s *Switch) Leave(now time.Duration, c *Channel) Output {
	s.begin(now)
	if c.backlog.forget() {
		s.flush(tally.CauseUnknown)
	}
	c.order.release(c, true)
	if s.poll.via == c {
		s.poll = poll{}
	}
	if len(s.channels) == 1 {
		s.tables.Stop(tally.CauseDisconnect)
		s.tables.Close()
		s.tally.Switches[s.mode].Add(-1)
		s.channels, s.mode = nil, tally.Greeting
		return s.out
	}
	s.channels = slices.DeleteFunc(s.channels, func(other *Channel) bool { return other == c })
	s.review()
	return s.out
}

// Leftovers returns the entries that the proxy has left in a switch that has ended.
func (s *Switch) Leftovers() table.Leftovers { return s.tables.Leftovers }

// Inherit takes over those of an earlier Switch, to delete them.
func (s *Switch) Inherit(now time.Duration, leftovers table.Leftovers) {
	s.begin(now)
	s.tables.Inherit(leftovers)
}

// review sets the mode. The model is right only if it can follow every channel.
func (s *Switch) review() {
	mode, why, version := tally.Greeting, tally.None, openflow.Version(0)
	for _, c := range s.channels {
		switch {
		case c.version == 0:
			continue
		case c.opaque != tally.None:
			why = c.opaque
		case version != 0 && (version == openflow.Version10) != (c.version == openflow.Version10):
			why = tally.MixedVersions
		}
		mode, version = tally.Caching, c.version
	}
	if why != tally.None {
		mode = tally.Relaying
	}
	if mode == s.mode {
		return
	}
	if s.mode == tally.Caching {
		s.tables.Stop(tally.CauseUnknown)
		s.poll = poll{}
	}
	s.tally.Switches[s.mode].Add(-1)
	s.tally.Switches[mode].Add(1)
	switch s.mode = mode; mode {
	case tally.Caching:
		s.tables.Start(version)
	case tally.Relaying:
		s.tally.Explain(why)
	}
}

func (s *Switch) flush(why tally.Cause) {
	if s.mode == tally.Caching {
		s.tables.Flush(why)
	}
}

// Caching reports whether the proxy does more for the switch than relay.
func (s *Switch) Caching() bool { return s.mode == tally.Caching }

// Tick does what has become due.
func (s *Switch) Tick(now time.Duration) Output {
	s.begin(now)
	for _, c := range s.channels {
		c.order.release(c, false)
	}
	if s.mode == tally.Caching {
		s.tables.Tick()
		s.poll.start(s)
	}
	return s.out
}

// Expire is the part of Tick that takes entries out of the cache and the switch.
func (s *Switch) Expire(now time.Duration) Output {
	if s.begin(now); s.mode == tally.Caching {
		s.tables.Expire()
	}
	return s.out
}

// Purge empties the cache, and takes the entries that it put back out of the switch.
func (s *Switch) Purge(now time.Duration) Output {
	s.begin(now)
	s.tables.Purge()
	return s.out
}

// Stopping reports the inactive entries as removed while every controller can still hear it.
func (s *Switch) Stopping(now time.Duration) Output {
	s.begin(now)
	s.flush(tally.CauseDisconnect)
	return s.out
}

// MiceBytes returns the memory that the switch's mice take. It alone is safe for
// concurrent use.
func (s *Switch) MiceBytes() int64 { return s.tables.MiceBytes() }

// Shed evicts mice for as long as more returns true.
func (s *Switch) Shed(now time.Duration, more func() bool) Output {
	s.begin(now)
	for more() && s.tables.EvictMouse() {
	}
	return s.out
}
