// Package flowcache is a second tier of flow table between any OpenFlow switch
// and its controller, after Lee, Kanagavelu and Aung, "An Efficient Flow Cache
// algorithm with Improved Fairness in Software-Defined Data Center Networks".
//
// It relays a connection and remembers the entries that the controller adds.
// When a packet misses because its entry has left the switch, it puts the entry
// back and releases the packet. The controller sees one large table.
//
// A Proxy owns the sockets and the budget. Each connection has a session, which
// interprets messages, and that has a store, which holds entries in buckets.
package flowcache

import (
	"cmp"
	"context"
	"log/slog"
	"maps"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"
)

// Proxy caches for any number of switches within one memory budget.
type Proxy struct {
	config   Config
	realTime bool
	budget   *budget
	metrics  *metrics

	mu       sync.Mutex
	sessions map[*session]<-chan struct{} // the channel is closed when the connection ends
}

// New returns a proxy without connections.
func New(config Config) (*Proxy, error) {
	if err := config.check(); err != nil {
		return nil, err
	}
	p := &Proxy{config: config, realTime: config.Clock == nil, sessions: map[*session]<-chan struct{}{}}
	// Sessions use 0 for "no time", so their clock starts later.
	start := time.Now()
	p.config.Clock = func() time.Duration { return time.Second + time.Since(start) }
	if !p.realTime {
		p.config.Clock = func() time.Duration { return time.Second + config.Clock() }
	}
	if config.Log == nil {
		p.config.Log = slog.New(slog.DiscardHandler)
	}
	p.budget = newBudget(&config)
	p.metrics = &metrics{budget: p.budget}
	return p, nil
}

// Collector returns the proxy's Prometheus metrics.
func (p *Proxy) Collector() prometheus.Collector { return p.metrics }

// Hits returns the number of table misses that the proxy has answered.
func (p *Proxy) Hits() uint64 {
	return uint64(p.metrics.class[mouse].hits.Load() + p.metrics.class[elephant].hits.Load())
}

// Footprint returns the memory in bytes that the proxy may need for the switches
// now connected: the budget, and the buffers of each connection.
func (p *Proxy) Footprint() int64 {
	const connectionBytes = 256 << 10
	return p.budget.limit + p.budget.switches.Load()*connectionBytes
}

// Flush empties the cache of every switch.
func (p *Proxy) Flush() {
	for s := range p.snapshot() {
		s.lock()
		s.flush(causeFlush)
		s.mu.Unlock()
	}
}

// Sync runs the polls and expiries that are due, and returns when each switch
// has handled all that the proxy has sent it. A proxy with a Config.Clock must
// have Sync called whenever that clock has moved.
func (p *Proxy) Sync(ctx context.Context) error {
	for s, ended := range p.snapshot() {
		s.tick()
		for settled := s.sync(); settled != nil; settled = s.sync() {
			select {
			case <-settled:
			case <-ended:
			case <-ctx.Done():
				return ctx.Err()
			}
		}
	}
	return nil
}

func (p *Proxy) snapshot() map[*session]<-chan struct{} {
	p.mu.Lock()
	defer p.mu.Unlock()
	return maps.Clone(p.sessions)
}

func (p *Proxy) register(s *session, ended <-chan struct{}) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.sessions[s] = ended
	p.budget.switches.Add(1)
}

func (p *Proxy) unregister(s *session) {
	p.mu.Lock()
	defer p.mu.Unlock()
	delete(p.sessions, s)
	p.budget.switches.Add(-1)
}

// reclaim restores the budget's headroom for a switch with less than its share,
// by evicting mice of the switch that has the most. No session may be locked.
func (p *Proxy) reclaim(needy *session) {
	if !p.budget.tight() || !p.budget.belowShare(needy.store.mice.Load()) {
		return
	}
	p.mu.Lock()
	richest := slices.MaxFunc(slices.Collect(maps.Keys(p.sessions)), func(a, b *session) int {
		return cmp.Compare(a.store.mice.Load(), b.store.mice.Load())
	})
	p.mu.Unlock()
	richest.lock()
	defer richest.mu.Unlock()
	for p.budget.tight() && richest.store.mice.Load() >= needy.store.mice.Load() {
		if !richest.store.evict(richest.store.index[mouse].victimNear(rand.Uint64())) {
			return
		}
	}
}
