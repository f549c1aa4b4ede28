package overlap

import (
	"slices"
	"testing"

	"pgregory.net/rapid"

	"ovs-lru/rulecache/match"
)

// Two fields of four bits, in different words, make a space of 256 packets.
func inSpace(value, mask uint64) match.Match {
	return match.Match{}.With(match.Metadata, value<<60, mask&0xf<<60).With(match.IPSrc, value>>4<<28, mask>>4<<28)
}

func TestAgainstEveryPacket(t *testing.T) {
	entry := rapid.Custom(func(t *rapid.T) match.Match {
		return inSpace(uint64(rapid.Byte().Draw(t, "value")), uint64(^rapid.Byte().Draw(t, "wildcards")))
	})
	rapid.Check(t, func(t *rapid.T) {
		n := rapid.SampledFrom([]int{0, 3, 12, 70, 150}).Draw(t, "n")
		entries := rapid.SliceOfN(entry, n, n).Draw(t, "entries")
		x := New(entries)
		finder, scanner := x.NewFinder(), x.NewFinder()
		scanner.steps = 0
		parents := make([][]int, n)
		for i, m := range entries {
			parents[i] = slices.Collect(finder.Parents(i))
			if scanned := slices.Collect(scanner.Parents(i)); !slices.Equal(scanned, parents[i]) {
				t.Fatalf("entry %d has the parents %v by the tree and %v by the sieve", i, parents[i], scanned)
			}
			var want []int
			for j := i / 3; j < i; j++ {
				if m.Overlaps(entries[j]) {
					want = append(want, j)
				}
			}
			if got := slices.Collect(x.Above(i, i/3)); !slices.Equal(got, want) {
				t.Fatalf("entry %d overlaps %v, not %v", i, want, got)
			}
		}
		for value := range uint64(256) {
			header := inSpace(value, 0xff)
			matches := func(i int) bool { return entries[i].Matches(header) }
			first := slices.IndexFunc(entries, func(m match.Match) bool { return m.Matches(header) })
			if got, ok := x.Lookup(header); ok != (first >= 0) || ok && got != first {
				t.Fatalf("%v hits entry %d, not %d (%t)", header, first, got, ok)
			}
			for i := first + 1; i < n; i++ {
				if matches(i) && !slices.ContainsFunc(parents[i], matches) {
					t.Fatalf("%v, of entry %d, passes the parents %v of entry %d", header, first, parents[i], i)
				}
			}
		}
	})
}

func TestHiddenEntriesAreNotParents(t *testing.T) {
	prefix := func(value uint64, length int) match.Match {
		return match.Match{}.With(match.IPSrc, value<<24, 0xffffffff<<(32-length)&0xffffffff)
	}
	port := match.Match{}.WithExact(match.TCPDst, 80)
	for name, c := range map[string]struct {
		entries []match.Match
		want    []int
	}{
		"nested":             {[]match.Match{prefix(10, 16), prefix(10, 8), prefix(11, 8), {}}, []int{2, 1}},
		"behind two halves":  {[]match.Match{port, prefix(0, 1), prefix(128, 1), {}}, []int{2, 1}},
		"behind one half":    {[]match.Match{port, prefix(10, 8), prefix(0, 1), {}}, []int{2, 0}},
		"within the overlap": {[]match.Match{prefix(10, 16), prefix(10, 8).WithExact(match.TCPDst, 80), port}, []int{1}},
	} {
		if got := slices.Collect(New(c.entries).NewFinder().Parents(len(c.entries) - 1)); !slices.Equal(got, c.want) {
			t.Errorf("%s: parents are %v, want %v", name, got, c.want)
		}
	}
}
