package ruletest

import (
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"ovs-lru/internal/textfile"
	"ovs-lru/rulecache/depgraph"
	"ovs-lru/rulecache/match"
	"ovs-lru/rulecache/ruleset"
)

// LargeSets are the ClassBench sets of about 10,000 rules in $OVS_LRU_DATA.
var LargeSets = []string{"acl2_10k.gz", "acl3_10k.gz", "acl4_10k.gz", "fw1_10k.gz", "fw2_10k.gz", "fw3_10k.gz"}

// Shared returns the text of a ClassBench set in $OVS_LRU_DATA, or skips the test.
func Shared(t testing.TB, name string) string {
	t.Helper()
	dir := os.Getenv("OVS_LRU_DATA")
	if dir == "" {
		t.Skip("OVS_LRU_DATA is not set")
	}
	text, err := textfile.ReadFile(filepath.Join(dir, "classbench", name), 1<<30)
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

// Policy reads a well-formed policy.
func Policy(t testing.TB, text string) *ruleset.Policy {
	t.Helper()
	p, err := ruleset.Parse(text, ruleset.DefaultActions)
	if err != nil {
		t.Fatal(err)
	}
	return p
}

// Tangle returns n ClassBench rules in no order and in so small a space that
// they overlap, nest and hide one another in every way.
func Tangle(n int, r *rand.Rand) string {
	pick := func(choices ...string) string { return choices[r.IntN(len(choices))] }
	var text strings.Builder
	for range n {
		text.WriteString("@")
		for range 2 {
			fmt.Fprintf(&text, "%d.0.0.0/%d ", r.IntN(16)<<4, r.IntN(5))
		}
		for range 2 {
			low := r.IntN(8)
			text.WriteString(pick("0 : 65535 ", "0 : 65535 ", "0 : 65535 ", fmt.Sprintf("%d : %d ", low, low+r.IntN(6))))
		}
		text.WriteString(pick("0x00/0x00 0x0/0x0", "0x00/0x00 0x0/0x0", "0x06/0xFF 0x0/0x0", "0x11/0xFF 0x0/0x0",
			"0x06/0xFF 0x1000/0x1000", "0x06/0xFF 0x0200/0x1200", "0x01/0xFF 0x0800/0xff00") + "\n")
	}
	return text.String()
}

// A Probe is a packet with the position of its rule, by the oracle.
type Probe struct {
	Header   match.Match
	Position uint64
}

// Probes classifies packets.
func (o Oracle) Probes(t testing.TB, packets []Packet) []Probe {
	probes := make([]Probe, len(packets))
	for i, p := range packets {
		probes[i] = Probe{p.Header(t), o.Position(p)}
	}
	return probes
}

// CheckTable fails the test unless the small table handles exactly the probes
// of its cached rules, each by the right rule, and passes on the others.
func CheckTable(t testing.TB, p *ruleset.Policy, table *depgraph.Table, probes []Probe) {
	t.Helper()
	flows := table.Flows(p)
	for _, probe := range probes {
		want := probe.Position
		if want != 0 && !table.Cached(int(want-1)) {
			want = 0
		}
		if got := Cookie(t, flows, probe.Header); got != want {
			t.Fatalf("%v, a packet of rule %d, meets cookie %d in the small table; want %d", probe.Header, probe.Position, got, want)
		}
	}
}
