package recent

import (
	"flag"
	"testing"
	"time"

	"pgregory.net/rapid"
)

// The same cases are checked each time, unless -rapid.seed says otherwise.
var _ = flag.Set("rapid.seed", "1")

func TestAgainstAList(t *testing.T) {
	const span, limit = 10, 4
	type put struct {
		key uint64
		at  time.Duration
	}
	rapid.Check(t, func(t *rapid.T) {
		m, now := New[int](span, limit), time.Duration(0)
		var puts []put
		for range 50 {
			now += time.Duration(rapid.IntRange(0, span/2).Draw(t, "pause"))
			key := rapid.Uint64Range(0, 3*limit).Draw(t, "key")
			latest := len(puts) - 1
			for latest >= 0 && puts[latest].key != key {
				latest--
			}
			fresh := latest >= 0 && now-puts[latest].at < span
			if value, found := m.Get(now, key); found && (!fresh || value != latest) || !found && fresh && len(puts)-latest < limit {
				t.Fatalf("at %d key %d has %d, %v after %v", now, key, value, found, puts)
			}
			if m.Put(now, key, len(puts)); len(m.young)+len(m.old) > 2*limit {
				t.Fatalf("%d keys are held", len(m.young)+len(m.old))
			}
			puts = append(puts, put{key, now})
		}
	})
}
