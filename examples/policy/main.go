// Command policy is bench with one more scheme: LFU, which gives up the entry
// with the fewest packets. Copy this folder, and put your own policy in its place.
//
//	go mod tidy
//	go run . sweep --workload zipf --html report.html
package main

import (
	"time"

	"ovs-lru/harness/backend"
	"ovs-lru/harness/bench"
)

func main() {
	bench.Main(backend.NewScheme("lfu", func(capacity int, _ uint64) backend.Policy {
		return &lfu{packets: make(map[uint32]int, capacity)}
	}))
}

type lfu struct {
	flows   []uint32 // that have an entry, the oldest first
	packets map[uint32]int
}

func (p *lfu) Add(flow uint32, _ time.Duration) {
	p.flows = append(p.flows, flow)
	p.packets[flow] = 1
}

func (p *lfu) Hit(flow uint32, _ time.Duration) { p.packets[flow]++ }

// Evict scans the table, which is slow but plain. Of equals it takes the oldest.
func (p *lfu) Evict(time.Duration) uint32 {
	least := 0
	for i, flow := range p.flows {
		if p.packets[flow] < p.packets[p.flows[least]] {
			least = i
		}
	}
	victim := p.flows[least]
	p.flows = append(p.flows[:least], p.flows[least+1:]...)
	delete(p.packets, victim)
	return victim
}
