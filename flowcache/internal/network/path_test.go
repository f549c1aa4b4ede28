package network

import (
	"testing"
	"time"

	"ovs-lru/flowcache/internal/store"
)

func TestDamagedPathDoesNotLastForGood(t *testing.T) {
	n, flow := New(0), new(store.Pattern)
	first, second := n.NewNode(nil), n.NewNode(nil)
	path, _ := first.Join(0, flow, nil)
	first.Damage(path, Cut)
	for now := time.Duration(0); now < 3*installTime; now += installTime / 2 {
		if _, whole := second.Join(now, flow, now); whole != (now >= installTime) {
			t.Fatalf("after %v the path is whole: %v", now, whole)
		}
	}
}
