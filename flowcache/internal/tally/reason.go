package tally

import "log/slog"

// Reason is why an entry was not cached, a table's cache emptied, a miss not
// answered or a switch only relayed.
type Reason uint8

// The reasons, and their number. None is the lack of one.
const (
	None Reason = iota
	NoTimeout
	Drop
	Rewrite
	Cookie
	Match
	Actions
	Port
	Moved
	Path
	PartialPath
	Overlap
	Pipeline
	NoMissEntry
	Memory
	Unfollowed

	Packet
	Ambiguous
	Busy

	Version
	MixedVersions
	Formats
	Monitor
	Auxiliary
	TransactionIDs
	Reasons
)

const (
	notCached   = "not caching an entry"
	notAnswered = "not answering a miss"
	relaying    = "relaying without a cache"
)

var wording = [Reasons]struct{ label, what, why string }{
	NoTimeout: {"no_timeout", notCached, "it has no timeout, so it stays in the switch"},
	Drop:      {"drop", notCached, "it drops packets, and a temporary block should end; --cache-drops caches it"},
	Rewrite: {"rewrite", notCached, "it rewrites IP addresses or ports, or uses a group that may, and a load balancer or NAT " +
		"needs the packet-ins to remember its connections; --cache-rewrites caches it"},
	Cookie: {"cookie", notCached, "--exclude-cookie selects it"},
	Match:  {"match", notCached, "it matches a field that the proxy cannot read from a packet"},
	Actions: {"actions", notCached,
		"it sends to the controller, uses an extension, or is past table 0 and does more than apply actions"},
	Port:  {"port", notCached, "a port that it uses is down or missing"},
	Moved: {"moved", notCached, "its host has just moved to another port"},
	Path:  {"path", notCached, "another switch's entry for the same flow is not cached, and a path must stay whole"},
	PartialPath: {"partial_path", notCached, "it sends to a switch that is not behind this proxy, which would forget its part of the path; " +
		"connect that one too, or give --cache-partial-paths if the controller answers the misses of every switch"},
	Overlap: {"overlap", notCached, "another entry, such as a catch-all that forwards or drops, would take its packets; " +
		"an entry below it must be permanent and only send to the controller, and one above it must be permanent"},
	Pipeline:    {"pipeline", notCached, "an entry of an earlier table also forwards the packets that it sends on to this one"},
	NoMissEntry: {"no_miss_entry", notCached, "its packets would not reach the controller; add a table-miss entry"},
	Memory:      {"memory", notCached, "nothing could be evicted, or its table has 128 masks; raise --memory"},
	Unfollowed: {"unfollowed", "emptying the cache of a table",
		"a message that the proxy does not know, or a flow-mod that the switch refused, may have left it different from the switch"},

	Packet: {"packet", notAnswered, "the packet is cut short, or has tunnel fields or registers, which a packet-out would lose"},
	Ambiguous: {"ambiguous", notAnswered,
		"the switch does not mark it as a miss, and a group or an entry that rewrites packets may have sent it on purpose"},
	Busy: {"busy", notAnswered, "the controller is silent, the switch is slow to read, or a change is under way"},

	Version:        {"version", relaying, "the peers chose a version other than OpenFlow 1.0, 1.3, 1.4 and 1.5"},
	MixedVersions:  {"mixed_versions", relaying, "one controller speaks OpenFlow 1.0 and another a later version"},
	Formats:        {"formats", relaying, "a controller switched to Open vSwitch's own message formats"},
	Monitor:        {"monitor", relaying, "a controller monitors the flow table, and would see entries leave and return"},
	Auxiliary:      {"auxiliary", relaying, "this is an auxiliary connection"},
	TransactionIDs: {"transaction_ids", relaying, "the controller uses every range of transaction ids"},
}

func (r Reason) String() string { return wording[r].label }

// Explainer counts each time that a reason applies to one switch, and logs the
// first.
type Explainer struct {
	*Counters
	Log    *slog.Logger
	logged [Reasons]bool
}

// Explain notes a reason. details are further attributes for the log.
func (e *Explainer) Explain(r Reason, details ...any) {
	e.Uncached[r].Add(1)
	if e.logged[r] {
		return
	}
	e.logged[r] = true
	log := e.Log.Warn
	if r == NoTimeout || r == Cookie || r == Moved { // nothing is amiss
		log = e.Log.Info
	}
	log(wording[r].what, append([]any{"reason", r.String(), "why", wording[r].why}, details...)...)
}
