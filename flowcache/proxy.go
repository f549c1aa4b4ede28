// Package flowcache is a second tier of flow table between any OpenFlow switch
// and its controllers, after Lee, Kanagavelu and Aung, "An Efficient Flow Cache
// algorithm with Improved Fairness in Software-Defined Data Center Networks".
//
// It relays a connection and remembers the entries that the controller adds.
// When a packet misses because its entry has left the switch, it puts the entry
// back and releases the packet. The controller sees one large table.
//
// The work is done under internal, where each package imports only later ones:
//
//	relay    connections, back-pressure, probes and the clock
//	session  one switch's conversations with its controllers
//	table    the model of that switch's tables, and the states of an entry
//	network  what the switches know of each other, such as the hops of a path
//	host     which host has moved
//	port     which ports and groups are usable
//	action   what an entry does
//	header   matches and packets as the store's patterns
//	tally    counters, and the reasons for not caching
//	recent   a map that forgets
//	store    the paper: buckets, elephants and mice; and the memory budget
package flowcache

import (
	"cmp"
	"context"
	"log/slog"
	"net"

	"github.com/prometheus/client_golang/prometheus"

	"ovs-lru/flowcache/internal/relay"
	"ovs-lru/flowcache/internal/store"
	"ovs-lru/flowcache/internal/table"
)

// Proxy caches for any number of switches within one memory budget.
//
// Connections from one host with one datapath id are one switch with several
// controllers, and share a cache, unless all came through the same call of Serve.
type Proxy struct {
	relay  *relay.Relay
	budget *store.Budget
}

// New returns a proxy without connections.
func New(config Config) (*Proxy, error) {
	if err := config.check(); err != nil {
		return nil, err
	}
	budget := store.NewBudget(config.Memory, config.ElephantShare)
	return &Proxy{budget: budget, relay: relay.New(relay.Options{
		MaxSwitches: config.MaxSwitches, Clock: config.Clock, Log: cmp.Or(config.Log, slog.New(slog.DiscardHandler)),
		Tables: table.Options{
			Store:   store.Options{Budget: budget, BucketSize: config.BucketSize, SHA1: config.Hash == HashSHA1},
			MaxIdle: config.MaxIdle, MaxStale: config.MaxStale, IgnoreMoves: config.IgnoreMoves,
			CacheDrops: config.CacheDrops, CacheRewrites: config.CacheRewrites, CachePartialPaths: config.CachePartialPaths,
			ExcludeCookie: config.ExcludeCookie, ExcludeMask: config.ExcludeMask,
			PollInterval: config.PollInterval, ElephantBytes: config.ElephantBytes, MarkElephants: config.MarkElephants,
		},
	})}, nil
}

// Serve relays each switch that connects to listener over a connection of its
// own from dial. It closes listener and returns nil once ctx has ended and every
// connection is closed. Call it once for each controller, each with its own listener.
func (p *Proxy) Serve(ctx context.Context, listener net.Listener, dial func(context.Context) (net.Conn, error)) error {
	return p.relay.Serve(ctx, listener, dial)
}

// Relay joins one switch to its controller, from the hellos on, and closes both
// connections. It returns nil if ctx ended or a peer hung up between messages.
func (p *Proxy) Relay(ctx context.Context, sw, controller net.Conn) error {
	return p.relay.Join(ctx, sw, controller)
}

// Ready returns an error while every controller of Serve is unreachable or silent.
func (p *Proxy) Ready() error { return p.relay.Ready() }

// Collector returns the proxy's Prometheus metrics.
func (p *Proxy) Collector() prometheus.Collector { return metrics{&p.relay.Counters, p.budget} }

// Hits returns the number of table misses that the proxy has answered.
func (p *Proxy) Hits() uint64 {
	classes := &p.relay.Counters.Class
	return uint64(classes[store.Mouse].Hits.Load() + classes[store.Elephant].Hits.Load())
}

// Footprint returns the memory in bytes that the proxy may need for the switches
// now connected: the budget, and the buffers and latest packets of each connection.
func (p *Proxy) Footprint() int64 {
	const connectionBytes = 448 << 10
	return p.budget.Limit() + int64(p.relay.Connections())*connectionBytes
}

// Flush empties the cache of every switch, and deletes from the switches the
// entries that the proxy has put back.
func (p *Proxy) Flush() { p.relay.Purge() }

// Sync runs the polls and expiries that are due, and returns when each switch
// has handled all that the proxy has sent it. A proxy with a Config.Clock must
// have Sync called whenever that clock has moved.
func (p *Proxy) Sync(ctx context.Context) error { return p.relay.Sync(ctx) }
