package policy

import (
	"flag"
	"maps"
	"math/rand/v2"
	"os"
	"slices"
	"testing"

	"pgregory.net/rapid"
)

func TestMain(m *testing.M) {
	if err := flag.Set("rapid.seed", "1"); err != nil {
		panic(err)
	}
	os.Exit(m.Run())
}

var policies = append(slices.Clone(Baselines), Baseline{"lru", unseeded(NewLRU)})

// oddities are the ways in which some policies may depart from the plain contract.
var oddities = map[string]struct {
	sets     bool // may evict before the table is full
	timesOut bool // entries may leave unreported
}{"lru-8way": {sets: true}, "s3-lru": {sets: true}, "alfe-8way": {sets: true, timesOut: true}}

func TestPoliciesKeepTheContract(t *testing.T) {
	for _, b := range policies {
		kind := oddities[b.Name]
		t.Run(b.Name, rapid.MakeCheck(func(t *rapid.T) {
			capacity := rapid.IntRange(1, 20).Draw(t, "capacity")
			rng := rand.New(rand.NewPCG(rapid.Uint64().Draw(t, "seed"), 0))
			p, held := b.New(capacity, 1), map[uint32]bool{}
			leave := func(id uint32) {
				if !held[id] {
					t.Fatalf("evicted %d, which was not in the table", id)
				}
				delete(held, id)
			}
			for range 200 {
				id, choice := rng.Uint32N(uint32(3*capacity)), rng.IntN(10)
				switch {
				case choice == 0 && len(held) > 0:
					leave(p.Evict())
				case choice == 1 && held[id]:
					p.Remove(id)
					leave(id)
				case held[id]:
					p.Hit(id)
				default:
					victim, evicted := p.Insert(id)
					if !kind.sets && evicted != (len(held) == capacity) {
						t.Fatalf("evicted = %v with %d of %d entries", evicted, len(held), capacity)
					}
					if evicted {
						leave(victim)
					}
					if kind.timesOut {
						maps.DeleteFunc(held, func(id uint32, _ bool) bool { return !p.Contains(id) })
					}
					held[id] = true
				}
				if p.Len() != len(held) || p.Len() > capacity || p.Contains(id) != held[id] {
					t.Fatalf("Len = %d, Contains(%d) = %v; want the entries %v", p.Len(), id, p.Contains(id), held)
				}
			}
		}))
	}
}

// replay offers IDs, written as letters, and returns the evicted ones in order.
func replay(p Policy, ids string) string {
	var victims []byte
	for _, letter := range []byte(ids) {
		if id := uint32(letter - 'a'); p.Contains(id) {
			p.Hit(id)
		} else if victim, evicted := p.Insert(id); evicted {
			victims = append(victims, 'a'+byte(victim))
		}
	}
	return string(victims)
}

func TestEvictionOrder(t *testing.T) {
	for _, c := range []struct {
		why, policy  string
		capacity     int
		ids, victims string
	}{
		{"a hit changes nothing", "fifo", 3, "abcade", "ab"},
		{"a hit renews", "lru", 3, "abcade", "bc"},
		{"a hit renews", "lru-8way", 3, "abcade", "bc"},
		{"a scan passes the protected segment by", "slru", 3, "aabcdef", "bcd"},
		{"the protected segment overflows into probation", "slru", 3, "aabbccd", "a"},
		{"one hit is not enough for the protected half", "s3-lru", 4, "abcdefeghi", "adfeg"},
		{"a hit at the middle is", "s3-lru", 4, "abcdeefgh", "adbf"},
		{"a scan passes T2 by", "arc", 3, "aabcdef", "bcd"},
		{"a return from B1 makes T2 give way", "arc", 3, "aabcdbc", "bca"},
		{"two hits earn the main queue, one does not", "s3-fifo", 3, "aaabbcde", "bc"},
		{"the hand passes a visited entry once, and does not move it", "sieve", 3, "abcadefg", "bcde"},
		{"a ghost returns to the main queue", "s3-fifo", 3, "abcdaefg", "abcde"},
	} {
		i := slices.IndexFunc(policies, func(b Baseline) bool { return b.Name == c.policy })
		if got := replay(policies[i].New(c.capacity, 1), c.ids); got != c.victims {
			t.Errorf("%s, %s: %q evicts %q, want %q", c.policy, c.why, c.ids, got, c.victims)
		}
	}
}

func TestRandomEvictsEvenly(t *testing.T) {
	const capacity, rounds = 4, 4000
	p, evictions := NewRandom(capacity, 1), make([]int, capacity)
	replay(p, "abcd")
	for range rounds {
		id := p.Evict()
		evictions[id]++
		p.Insert(id)
	}
	if slices.Min(evictions) < 0.9*rounds/capacity {
		t.Errorf("evictions by ID = %v", evictions)
	}
}
