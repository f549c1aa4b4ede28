package host

import (
	"bytes"
	"slices"
	"testing"
	"time"

	. "ovs-lru/flowcache/internal/flowtest"
	"ovs-lru/flowcache/internal/header"
	"ovs-lru/flowcache/internal/store"
	of "ovs-lru/internal/openflow"
)

// site is a tracker with a list for a cache.
type site struct {
	*Tracker
	now     time.Duration
	entries []store.Pattern
}

func newSite(memory int64) *site {
	s := &site{now: time.Second}
	s.Tracker = NewTracker(s, store.NewBudget(memory, 0.5))
	return s
}

func (s *site) Reserve(bytes int64) bool { return s.budget.Take(bytes) }

func (s *site) Owner(packet *store.Pattern) (store.Pattern, bool) {
	for _, p := range s.entries {
		if packet.Value.Agrees(&p.Value, &p.Mask) {
			return p, true
		}
	}
	return store.Pattern{}, false
}

func (s *site) see(port uint32, frame []byte) []header.Address {
	in := Miss(frame)
	in.InPort = port
	var packet store.Pattern
	header.ReadPacket(&packet, &in)
	s.now += crossingTime // so that the same frame again is no copy
	return s.Packet(s.now, &packet, frame, port).Addresses
}

func (s *site) add(match of.Match, outputs ...uint32) bool {
	s.entries = append(s.entries, header.OfMatch(0, match))
	return s.Entry(s.now, &s.entries[len(s.entries)-1], outputs)
}

func patched(frame []byte, at int, with ...byte) []byte {
	return slices.Replace(slices.Clone(frame), at, at+len(with), with...)
}

func broadcast(src int) []byte   { return patched(Frame(src, 255), 0, bytes.Repeat([]byte{0xff}, 6)...) }
func tagged(frame []byte) []byte { return slices.Insert(frame, 12, 0x81, 0, 0x20, 7) }

// These add to the stories of internal/movestory. In each the last packet is from host 1 on port 2.
func TestSignsOfAMove(t *testing.T) {
	const udpPort, etherType = 34, 12
	lldp := patched(broadcast(1), etherType, 0x88, 0xcc)
	for name, c := range map[string]struct {
		before func(*site)
		last   []byte
		moved  bool
	}{
		"a new host":                    {func(*site) {}, broadcast(1), false},
		"a broadcast at home":           {func(s *site) { s.see(2, broadcast(1)); s.see(3, Frame(1, 5)) }, broadcast(1), false},
		"a broadcast elsewhere":         {func(s *site) { s.see(1, broadcast(1)) }, broadcast(1), true},
		"a broadcast after a unicast":   {func(s *site) { s.see(1, Frame(1, 5)); s.add(Pair(5, 1), 1) }, broadcast(1), true},
		"a broadcast with a tag":        {func(s *site) { s.see(1, broadcast(1)); s.add(Pair(5, 1), 1) }, tagged(broadcast(1)), true},
		"known from an entry alone":     {func(s *site) { s.add(Pair(5, 1), 1) }, broadcast(1), true},
		"known from a mirror alone":     {func(s *site) { s.add(Pair(5, 1), 1, 9) }, broadcast(1), true},
		"known from a group alone":      {func(s *site) { s.add(Pair(5, 1)) }, broadcast(1), true},
		"at home behind a group":        {func(s *site) { s.see(2, broadcast(1)); s.add(Pair(5, 1)) }, broadcast(1), false},
		"back after an unseen move":     {func(s *site) { s.see(2, broadcast(1)); s.add(Pair(5, 1), 3) }, broadcast(1), true},
		"link discovery":                {func(s *site) { s.see(1, lldp) }, lldp, false},
		"the same flow":                 {func(s *site) { s.see(1, Frame(1, 5)) }, Frame(1, 5), true},
		"the same flow with a tag":      {func(s *site) { s.see(1, Frame(1, 5)) }, tagged(Frame(1, 5)), true},
		"another destination":           {func(s *site) { s.see(1, Frame(1, 5)) }, Frame(1, 6), false},
		"another flow of the same pair": {func(s *site) { s.see(1, Frame(1, 5)) }, patched(Frame(1, 5), udpPort, 9), false},
		"a flow with an entry elsewhere": {func(s *site) {
			s.see(1, Frame(1, 6))
			s.add(append(Pair(1, 5), of.Exact(of.InPort, 1)), 5)
		}, Frame(1, 5), true},
	} {
		s := newSite(1 << 20)
		if c.before(s); len(s.see(2, c.last)) > 0 != c.moved {
			t.Errorf("%s: a move should be seen: %v", name, c.moved)
		}
		if s.entries = nil; len(s.see(2, c.last)) > 0 { // a move ends the host's entries
			t.Errorf("%s: the same packet again is a move", name)
		}
	}
}

func TestAddressesThatMove(t *testing.T) {
	const ethSrcLow, etherType = 11, 12
	p := header.OfMatch(0, append(Pair(1, 5), of.Exact(of.EthType, of.EthTypeIPv4), of.Exact(of.IPv4Src, IP(1))))
	host := header.Source(&p)
	for name, c := range map[string]struct {
		port  uint32
		frame []byte
		want  []header.Address
	}{
		"a MAC address takes its IP address along": {2, patched(broadcast(1), etherType, 0x88, 0xb5), host[:]},
		"an IP address moves alone":                {2, patched(broadcast(1), ethSrcLow, 9), host[1:]},
		"it changes hands behind one port":         {1, patched(broadcast(1), ethSrcLow, 9), host[1:]},
	} {
		s := newSite(1 << 20)
		if s.see(1, broadcast(1)); !slices.Equal(s.see(c.port, c.frame), c.want) {
			t.Error(name)
		}
	}
}

func TestEntryThatCrossesAMove(t *testing.T) {
	s := newSite(1 << 20)
	s.see(1, broadcast(1))
	if s.see(2, broadcast(1)); s.add(Pair(5, 1), 1) || !s.add(Pair(6, 1), 2) {
		t.Error("only the entry for the old port is out of date")
	}
	if s.now += crossingTime; !s.add(Pair(5, 1), 1) {
		t.Error("the controller is not believed later on")
	}
}

func TestForgottenHostCountsAsMoved(t *testing.T) {
	const memory = 64 << 10
	s := newSite(memory)
	for host := range 1000 {
		s.see(1, Frame(1+host, 0))
	}
	if used := s.budget.Used(); used > memory/budgetShare+2*recordBytes || len(s.see(2, broadcast(1))) == 0 {
		t.Errorf("%d bytes in use, or the move was missed", used)
	}
	if s.Clear(); s.budget.Used() != 0 {
		t.Errorf("%d bytes still in use", s.budget.Used())
	}
}
