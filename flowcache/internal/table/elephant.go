package table

import (
	"time"

	"ovs-lru/flowcache/internal/action"
	"ovs-lru/flowcache/internal/header"
	"ovs-lru/flowcache/internal/store"
	"ovs-lru/flowcache/internal/tally"
	"ovs-lru/internal/openflow"
)

// elephants finds the entries that carry much traffic, and marks their packets.
type elephants struct {
	options *Options
	entries *entries
	tally   *tally.Explainer

	markRefused bool
}

// classify applies the paper's test to an entry that a poll has just found, a window
// after the poll interval began. An elephant stays one, since every flow is quiet
// just before it needs the cache.
func (el *elephants) classify(e *entry, window, now time.Duration) {
	threshold, total := store.Threshold{Bytes: el.options.ElephantBytes, Interval: el.options.PollInterval}, e.total().bytes
	grown := total - min(total, e.windowBytes)
	if window >= threshold.Interval {
		e.windowBytes = total
	}
	if e.Class() == store.Mouse && threshold.ReachedBy(grown, min(window, now-e.copy.installed)) && el.entries.promote(e) {
		el.tally.Promotions.Add(1)
	}
}

// marked returns the instructions with which a copy of e marks its packets as an
// elephant's, or nil if it is not to.
func (el *elephants) marked(e *entry) action.List {
	if !el.options.MarkElephants || el.markRefused || e.Class() != store.Elephant || !e.effect.Is(action.Direct) || !e.effect.Is(action.Forwards) {
		return nil
	}
	p := e.Pattern()
	tagged, known := header.Tagged(&p)
	return e.instructions().Marked(e.message.Version(), tagged, known)
}

// stopMarking follows the switch's refusal of a marked copy.
func (el *elephants) stopMarking(refusal *openflow.Refusal) {
	if !el.markRefused {
		el.tally.Log.Warn("the switch cannot mark elephants", "error", refusal.Error)
	}
	el.markRefused = true
}
