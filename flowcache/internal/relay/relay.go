// Package relay owns the proxy's connections, goroutines and clock. It feeds each
// message to the session of its switch and writes what comes back, slows a peer
// down when the other does not keep up, and probes silent controllers.
//
// Locks are taken in the order Relay, hub, and then outbox or network.
package relay

import (
	"cmp"
	"context"
	"log/slog"
	"maps"
	"net"
	"slices"
	"sync"
	"time"

	"ovs-lru/flowcache/internal/network"
	"ovs-lru/flowcache/internal/session"
	"ovs-lru/flowcache/internal/table"
	"ovs-lru/flowcache/internal/tally"
)

// Options are the settings of a Relay.
type Options struct {
	Tables      table.Options
	MaxSwitches int
	// Clock, if set, replaces real time, and with it the timers and probes.
	Clock func() time.Duration
	Log   *slog.Logger
}

// Relay joins any number of switches to their controllers.
type Relay struct {
	Counters tally.Counters
	options  Options
	start    time.Time
	network  *network.Network

	mu        sync.Mutex // guards all below
	links     map[*link]bool
	switches  map[identity]*hub
	away      shelf
	upstreams []*upstream
}

// identity tells switches apart. Separate networks may well reuse datapath ids.
type identity struct {
	datapath uint64
	host     string
}

// New returns a relay without connections.
func New(options Options) *Relay {
	budget := options.Tables.Store.Budget.Limit()
	return &Relay{
		options: options, start: time.Now(), network: network.New(budget),
		links: map[*link]bool{}, switches: map[identity]*hub{}, away: newShelf(budget),
	}
}

// now starts at one second, because sessions use 0 for "no time".
func (r *Relay) now() time.Duration {
	if r.options.Clock != nil {
		return time.Second + r.options.Clock()
	}
	return time.Second + time.Since(r.start)
}

// hub is one switch: its session, and the lock that its links take turns with.
type hub struct {
	mu      sync.Mutex
	session *session.Switch
	links   []*link   // changed under both locks
	name    *identity // nil until the switch has shown it
}

// deliver queues what a session wants sent.
func deliver(out session.Output) {
	for _, send := range out {
		send.Line.(*link).outboxes[send.Side].put(send.Message)
	}
}

// open gives a new link a hub of its own, until it shows which switch it is from.
func (r *Relay) open(l *link, log *slog.Logger) {
	h := &hub{links: []*link{l}}
	node := r.network.NewNode(func() {
		h.mu.Lock()
		defer h.mu.Unlock()
		deliver(h.session.Expire(r.now()))
	})
	h.session = session.NewSwitch(&r.options.Tables, node, &r.Counters, log)
	h.session.Join(r.now(), l.channel)
	l.hub.Store(h)
	r.mu.Lock()
	defer r.mu.Unlock()
	r.links[l] = true
}

// identify moves l to the hub of its switch, if another controller's link has one.
func (r *Relay) identify(l *link, datapath uint64) {
	name := identity{datapath, l.switchHost}
	r.mu.Lock()
	defer r.mu.Unlock()
	if !r.links[l] {
		return
	}
	own, shared := l.hub.Load(), r.switches[name]
	own.mu.Lock()
	defer own.mu.Unlock()
	// If the hub has only links to this same controller, the switch has connected again,
	// perhaps after a restart, and those links have not timed out yet.
	if shared == nil || !slices.ContainsFunc(shared.links, func(other *link) bool { return other.upstream != l.upstream }) {
		own.name, r.switches[name] = &name, own
		own.session.Inherit(r.now(), r.away.take(name))
		return
	}
	shared.mu.Lock()
	defer shared.mu.Unlock()
	deliver(own.session.Leave(r.now(), l.channel))
	deliver(shared.session.Join(r.now(), l.channel))
	own.links, shared.links = nil, append(shared.links, l)
	l.hub.Store(shared)
}

// close takes l out of its hub. Its readers must hand on no more messages.
func (r *Relay) close(l *link, stopping bool) {
	defer r.network.Deliver()
	r.mu.Lock()
	defer r.mu.Unlock()
	h := l.lock()
	defer h.mu.Unlock()
	if stopping {
		deliver(h.session.Stopping(r.now()))
	}
	deliver(h.session.Leave(r.now(), l.channel))
	l.closed = true
	delete(r.links, l)
	if h.links = slices.DeleteFunc(h.links, func(other *link) bool { return other == l }); len(h.links) > 0 || h.name == nil {
		return
	}
	if r.switches[*h.name] == h {
		delete(r.switches, *h.name)
	}
	successor := r.switches[*h.name]
	if successor == nil {
		r.away.put(*h.name, h.session.Leftovers())
		return
	}
	successor.mu.Lock()
	defer successor.mu.Unlock()
	successor.session.Inherit(r.now(), h.session.Leftovers())
}

func (r *Relay) snapshot() []*link {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.Collect(maps.Keys(r.links))
}

// Connections returns the number of connections from switches.
func (r *Relay) Connections() int {
	r.mu.Lock()
	defer r.mu.Unlock()
	return len(r.links)
}

// Purge empties the cache of every switch.
func (r *Relay) Purge() {
	for _, l := range r.snapshot() {
		l.step((*session.Switch).Purge)
	}
}

// Sync runs the timers that are due, and returns when each switch has handled all
// that the proxy has sent it.
func (r *Relay) Sync(ctx context.Context) error {
	links := r.snapshot()
	for _, l := range links {
		l.step((*session.Switch).Tick)
	}
	for _, l := range links {
		for pending := true; pending; {
			done := make(chan struct{})
			pending = false
			l.step(func(_ *session.Switch, now time.Duration) (out session.Output) {
				out, pending = l.channel.Sync(now, func() { close(done) })
				return out
			})
			if !pending {
				break
			}
			select {
			case <-done:
			case <-l.ended:
			case <-ctx.Done():
				return ctx.Err()
			}
		}
	}
	return nil
}

// reclaim restores the budget's headroom for a switch with less than its share,
// by evicting mice of the switch that has the most. No lock may be held.
func (r *Relay) reclaim(needy *link) {
	budget := r.options.Tables.Store.Budget
	mice := func(l *link) int64 { return l.hub.Load().session.MiceBytes() }
	if !budget.Tight() || !budget.BelowShare(mice(needy)) {
		return
	}
	richest := slices.MaxFunc(append(r.snapshot(), needy), func(a, b *link) int { return cmp.Compare(mice(a), mice(b)) })
	richest.step(func(s *session.Switch, now time.Duration) session.Output {
		return s.Shed(now, func() bool { return budget.Tight() && s.MiceBytes() >= mice(needy) })
	})
}

func hostOf(address net.Addr) string {
	if tcp, ok := address.(*net.TCPAddr); ok && !tcp.IP.IsLoopback() {
		return tcp.IP.String()
	}
	return "" // this machine
}
