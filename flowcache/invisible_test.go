package flowcache

import (
	"bytes"
	"encoding/binary"
	"log/slog"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	. "ovs-lru/flowcache/internal/flowtest"
	of "ovs-lru/internal/openflow"
)

// These tests hold what a controller is told against what it is told without the proxy.

// sideBySide returns a bridge without the proxy and one with it.
func sideBySide(t *testing.T, v of.Version, edits ...func(*Config)) (stock, proxied *bridge) {
	n := newNetwork(t, edits...)
	return n.addBridge("stock", v, false), n.addBridge("proxied", v, true)
}

// untaggedUDP10 returns an OpenFlow 1.0 add that names every field of Frame(1, 2),
// with the given wildcard bits.
func untaggedUDP10(wildcards uint32) of.Raw {
	match := slices.Concat(Pair(1, 2), Subnet(2, 0), of.Match{
		of.Exact(of.InPort, 1), of.Exact(of.VLANID, 0), of.Exact(of.IPDSCP, 0), of.Exact(of.IPv4Src, IP(1)),
		of.Exact(of.IPProto, of.ProtoUDP), of.Exact(of.UDPSrc, 1024), of.Exact(of.UDPDst, 9),
	})
	payload := Must(of.Encode(of.Version10, 0, Add(match, Reported, Priority(100)))).Payload()
	binary.BigEndian.PutUint32(payload, wildcards)
	return of.Raw{Type: of.TypeFlowMod, Payload: payload}
}

func TestMatchOfOpenFlow10ComesBackByteForByte(t *testing.T) {
	const matchLen, recordStart = 40, 8
	stock, proxied := sideBySide(t, of.Version10, func(c *Config) { c.MaxIdle = 20 * time.Second })
	add := untaggedUDP10(0)
	stock.send(add)
	proxied.send(add)
	listed := func(b *bridge) []byte { return b.call(of.AllFlows())[0].Payload()[recordStart:][:matchLen] }
	want := listed(stock)
	if !bytes.Equal(want, add.Payload[:matchLen]) {
		t.Fatalf("the switch itself lists %x for %x", want, add.Payload[:matchLen])
	}
	proxied.idleOut(1)
	if got := listed(proxied); !bytes.Equal(got, want) {
		t.Errorf("the inactive entry is listed as %x, want %x", got, want)
	}
	proxied.expect(Frame(1, 2), 2)
	if got := listed(proxied); !bytes.Equal(got, want) {
		t.Errorf("the revived entry is listed as %x, want %x", got, want)
	}
	proxied.idleOut(1)
	proxied.pass(21 * time.Second)
	for _, b := range []*bridge{stock, proxied} {
		b.awaitReports()
		if got := b.take(of.TypeFlowRemoved); len(got) != 1 || !bytes.HasPrefix(got[0].Payload(), want) {
			t.Errorf("%s reported %x, want one report of %x", b.name, got, want)
		}
	}
}

// The switch lists this entry without wildcards, which in a flow-mod would mean the
// highest priority.
func TestEntryThatWildcardsOnlyTheVLANPriority(t *testing.T) {
	const anyVLANPriority = 1 << 20
	b := newBridge(t, of.Version10, func(c *Config) { c.MaxIdle = 20 * time.Second })
	b.send(untaggedUDP10(anyVLANPriority))
	for range 2 {
		b.pass(3 * time.Second)
		if flows := b.flows(); len(flows) != 1 || flows[0].Priority != 100 {
			t.Fatalf("the controller sees %+v, want one entry of priority 100", flows)
		}
		b.idleOut(1)
		b.expect(Frame(1, 2), 2)
	}
	b.idleOut(1)
	b.pass(21 * time.Second)
	if r := b.removals(1)[0]; r.Priority != 100 || r.Packets != 2 {
		t.Errorf("%+v", r)
	}
}

// refused makes an add that the switch refuses, though it reads as a good one.
func refused(v of.Version) Edit {
	if v == of.Version10 {
		return To(of.PortMax + 0x10)
	}
	return Doing(UseGroup(99))
}

func cookies(reports []of.FlowRemoved) (all []uint64) {
	for _, r := range reports {
		all = append(all, r.Cookie)
	}
	return slices.Sorted(slices.Values(all))
}

func TestRefusedAddIsUndone(t *testing.T) {
	EachVersion(t, func(t *testing.T, v of.Version) {
		stock, proxied := sideBySide(t, v, func(c *Config) { c.MaxIdle = 20 * time.Second })
		both := []*bridge{stock, proxied}
		for _, b := range both {
			b.send(Add(Pair(1, 1), Reported, Cookie(1, 0)), Add(Pair(1, 2), Reported, Cookie(2, 0)),
				Add(Pair(1, 3), Reported, Cookie(3, 0), Timeouts(15, 0)))
		}
		proxied.idleOut(2)
		for _, b := range both {
			b.send(Add(Pair(1, 1), Reported, Cookie(11, 0), refused(v)), Add(Pair(1, 2), Reported, Cookie(12, 0), refused(v)),
				Add(Pair(1, 3), Reported, Cookie(13, 0), refused(v)))
			if errors := b.take(of.TypeError); len(errors) != 3 {
				t.Fatalf("%s: %d errors, want 3", b.name, len(errors))
			}
			b.expect(Frame(1, 2), asked)
		}
		proxied.idleOut(1)
		proxied.expect(Frame(1, 3), 2)
		proxied.pass(6 * time.Second)
		proxied.idleOut(1)
		proxied.pass(21 * time.Second)
		for _, b := range both {
			if got := cookies(b.removals(3)); !slices.Equal(got, []uint64{1, 2, 3}) {
				t.Errorf("%s reported the cookies %v", b.name, got)
			}
		}
	})
}

func TestAddOverAnInactiveEntryStartsAfresh(t *testing.T) {
	EachVersion(t, func(t *testing.T, v of.Version) {
		stock, proxied := sideBySide(t, v)
		both := []*bridge{stock, proxied}
		for _, b := range both {
			b.send(Add(Pair(1, 2), Reported, Cookie(1, 0)))
			b.expect(Frame(1, 2), 2)
		}
		proxied.idleOut(1)
		for _, b := range both {
			b.send(Add(Pair(1, 2), Reported, Cookie(2, 0)))
			r, flows := b.removals(1)[0], b.flows()
			if r.Cookie != 1 || r.Packets != 1 || r.Reason != of.RemovedIdleTimeout || len(flows) != 1 || flows[0].Packets != 0 {
				t.Errorf("%s reported %+v and lists %+v", b.name, r, flows)
			}
		}
	})
}

func TestFlowModThatDoesNotParseGetsTheSwitchsError(t *testing.T) {
	const matchLength = 42
	stock, proxied := sideBySide(t, of.Version13)
	proxied.send(Add(Pair(1, 2)))
	proxied.idleOut(1)
	bad := Must(of.Encode(of.Version13, 7, Add(Pair(1, 3))))
	binary.BigEndian.PutUint16(bad.Payload()[matchLength:], 999)
	told := func(b *bridge) []of.Message {
		Check(t, b.conn.Write(bad))
		b.send()
		return b.take(of.TypeError)
	}
	if want, got := told(stock), told(proxied); len(want) != 1 || len(got) != 1 || !bytes.Equal(got[0], want[0]) {
		t.Errorf("the errors are %x, want %x", got, want)
	}
	proxied.expect(Frame(1, 2), 2)
}

// Without the proxy an inactive entry would be gone, so it must not fail an add.
func TestCheckOverlapIgnoresInactiveEntries(t *testing.T) {
	EachVersion(t, func(t *testing.T, v of.Version) {
		stock, proxied := sideBySide(t, v)
		both := []*bridge{stock, proxied}
		wider := Add(Subnet(2, 4), To(3), func(f *of.FlowMod) { f.Flags |= of.FlagCheckOverlap })
		for _, b := range both {
			b.send(Add(Subnet(2, 0), Reported))
		}
		proxied.idleOut(1)
		for _, b := range both {
			if b.send(wider); len(b.take(of.TypeError)) != 0 || len(b.flows()) != 1 {
				t.Errorf("%s refused the add, or lists both entries", b.name)
			}
			b.removals(1)
			b.expect(Frame(1, 2), 3)
			b.send(Add(Subnet(32, 0)), Add(Subnet(32, 4), func(f *of.FlowMod) { f.Flags = wider.Flags }))
			if len(b.take(of.TypeError)) != 1 {
				t.Errorf("%s took an add that overlaps an active entry", b.name)
			}
		}
	})
}

// logbook is a log that a test may read while the proxy runs.
type logbook struct {
	mu   sync.Mutex
	text strings.Builder
}

func (l *logbook) Write(p []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.Write(p)
}

func (l *logbook) count(text string) int {
	l.mu.Lock()
	defer l.mu.Unlock()
	return strings.Count(l.text.String(), text)
}

func TestSaysWhyItDoesNotCache(t *testing.T) {
	var log logbook
	b := newBridge(t, of.Version13, func(c *Config) { c.Log = slog.New(slog.NewTextHandler(&log, nil)) })
	unknown := of.Raw{Type: of.TypeExperimenter, Payload: []byte("some extension")}
	for _, c := range []struct {
		reason   string
		messages []of.Body
	}{
		{"no_timeout", []of.Body{Add(Pair(1, 2), Timeouts(0, 0))}},
		{"drop", []of.Body{Add(Pair(1, 2), Doing())}},
		{"actions", []of.Body{Add(Pair(1, 2), To(of.PortController))}},
		{"port", []of.Body{Add(Pair(1, 2), To(9))}},
		{"unfollowed", []of.Body{Add(Pair(1, 2)), unknown}},
		{"overlap", []of.Body{MissEntry(To(of.PortNormal)), Add(Pair(1, 2))}},
		{"no_miss_entry", []of.Body{Add(Pair(1, 2))}},
	} {
		b.send(c.messages...)
		b.pass(9 * time.Second)
		if b.proxy.inactive() != 0 || b.proxy.metric("uncached_total", c.reason) == 0 || log.count("reason="+c.reason) != 1 {
			t.Errorf("%s: the entry was cached, or the metric or the one log line is missing", c.reason)
		}
		b.send(FlowMod(of.FlowDelete, nil))
		if c.reason != "overlap" {
			b.send(MissEntry())
		}
	}
}
