// Package table is a model of one switch's flow tables as its controllers see
// them: the entries in the switch, and those that have left it and are cached.
//
// It decides which entries are cached, which misses they answer and when they
// end. It knows nothing of connections: what it wants sent goes to its Peers, and
// it has the time from Advance.
//
// Start with entry.go, which has the states of an entry. flowmod.go and admit.go
// are the way of a flow-mod, miss.go that of a miss, and report.go and removal.go
// that of a FLOW_REMOVED. Each other file has a part with state of its own.
package table

import (
	"time"

	"ovs-lru/flowcache/internal/host"
	"ovs-lru/flowcache/internal/network"
	"ovs-lru/flowcache/internal/store"
	"ovs-lru/flowcache/internal/tally"
	"ovs-lru/internal/openflow"
)

// Options are the settings that all switches share. flowcache.Config describes them.
type Options struct {
	Store                      store.Options
	MaxIdle, MaxStale          time.Duration
	ExcludeCookie, ExcludeMask uint64
	CacheDrops, CacheRewrites  bool
	CachePartialPaths          bool
	IgnoreMoves                bool
	PollInterval               time.Duration
	ElephantBytes              int64
	MarkElephants              bool
}

// Peers is the switch and its controllers.
type Peers interface {
	// Sender returns the way to the switch, or nil while nothing may be sent there.
	Sender() Sender
	// Report tells each controller that wants to know of the end of an entry.
	Report(*openflow.FlowRemoved)
	// ReportsCongested says that reports are piling up for a controller.
	ReportsCongested() bool
	// WantMisses says that some controller is sent table misses.
	WantMisses() bool
}

// Sender sends the proxy's own messages, whose replies no controller sees.
type Sender interface {
	Version() openflow.Version
	// Send sets the version and transaction id of m, and sends it.
	Send(m openflow.Message)
	// Barrier sends a barrier, and calls then, unless that is nil, at its reply.
	Barrier(then func())
	// Attended reports whether the controller was heard a moment ago. If not, it is
	// asked for a sign of life.
	Attended() bool
}

// Tables is the model. It is not safe for concurrent use.
type Tables struct {
	Ports     Ports
	Refusals  Refusals
	Leftovers Leftovers

	options *Options
	peers   Peers
	tally   *tally.Explainer
	now     time.Duration
	// version tells OpenFlow 1.0 from the later ones, whose entries are alike.
	version openflow.Version

	entries    *entries
	pipeline   pipeline
	moves      moves
	punts      punts
	dumps      dumps
	departures departures
	elephants  elephants
	borders    borders
}

// New returns the model of a switch of which nothing is known.
func New(options *Options, peers Peers, node *network.Node, explainer *tally.Explainer) *Tables {
	t := &Tables{options: options, peers: peers, tally: explainer}
	t.entries = newEntries(options.Store, explainer.Counters, node, t.evicted)
	t.Ports = Ports{options: options, entries: t.entries, demote: t.demote}
	t.Refusals.tables = t
	t.pipeline = pipeline{entries: t.entries, demote: t.demote}
	t.punts.entries = t.entries
	t.elephants = elephants{options: options, entries: t.entries, tally: explainer}
	t.moves = moves{options: options, entries: t.entries, tally: explainer, withdraw: t.withdraw, hosts: host.NewTracker(t.entries, options.Store.Budget)}
	t.borders = borders{options: options, entries: t.entries, withdraw: t.withdraw}
	t.departures.budget = options.Store.Budget
	return t
}

// Start begins caching in a version, at first or after Stop.
func (t *Tables) Start(v openflow.Version) {
	t.version = v
	t.Ports.reset()
	t.punts.reset()
	t.borders.reset()
	t.pipeline.reset(v == openflow.Version10)
}

// Stop reports the inactive entries as removed, and forgets all but the Leftovers.
func (t *Tables) Stop(why tally.Cause) {
	t.Flush(why)
	for _, e := range t.entries.restored {
		t.Leftovers.keep(e, t.dumps.serial, t.now)
	}
	t.departures.clear()
	t.moves.clear()
	t.entries.clear()
	t.Refusals, t.dumps = Refusals{tables: t}, dumps{serial: t.dumps.serial}
}

// Close gives up the share of the budget, after Stop.
func (t *Tables) Close() { t.entries.store.Close() }

// Advance sets the time, which must be positive and never go back.
func (t *Tables) Advance(now time.Duration) { t.now = now }

// Tick does what has become due, except for polls.
func (t *Tables) Tick() {
	t.Expire()
	if l := &t.Leftovers; l.wantPoll && t.now >= l.due {
		l.wantPoll = false
		t.dumps.begin(t.now)
		t.dumps.pollBy(t.now)
	}
	for _, d := range t.departures.overdue(t.now) {
		t.report(d.entry, d.reason)
	}
	if t.departures.unconfirmed(t.now) {
		if sender := t.peers.Sender(); sender != nil {
			confirm := t.departures.confirmAll(t.now)
			sender.Barrier(func() { confirm(t.now + reportDelay) })
		}
	}
}

// MiceBytes returns the memory that mice take. It alone is safe for concurrent use.
func (t *Tables) MiceBytes() int64 { return t.entries.store.MiceBytes() }

// EvictMouse gives some memory back, and reports whether it could.
func (t *Tables) EvictMouse() bool { return t.entries.store.EvictMouse() }

func (t *Tables) is10() bool { return t.version == openflow.Version10 }
