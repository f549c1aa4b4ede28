package table

import (
	"ovs-lru/flowcache/internal/action"
	"ovs-lru/flowcache/internal/header"
	"ovs-lru/flowcache/internal/store"
)

// classify applies the paper's test to an entry that a poll has just found. An
// elephant stays one, since every flow is quiet just before it needs the cache.
func (t *Tables) classify(e *entry, poll *Poll) {
	threshold, total := store.Threshold{Bytes: t.options.ElephantBytes, Interval: t.options.PollInterval}, e.total().bytes
	grown := total - min(total, e.windowBytes)
	if poll.window >= threshold.Interval {
		e.windowBytes = total
	}
	if e.Class() == store.Mouse && threshold.ReachedBy(grown, min(poll.window, t.now-e.copy.installed)) && t.entries.promote(e) {
		t.tally.Promotions.Add(1)
	}
	if marked := t.marked(e); marked != nil && e.copy.origin != fromProxyMarked {
		if sender := t.peers.Sender(); sender != nil {
			t.install(sender, e, marked, false)
		}
	}
}

// marked returns the instructions with which a copy of e marks its packets as an
// elephant's, or nil if it is not to.
func (t *Tables) marked(e *entry) action.List {
	if !t.options.MarkElephants || t.markRefused || e.Class() != store.Elephant || !e.effect.Is(action.Direct) || !e.effect.Is(action.Forwards) {
		return nil
	}
	p := e.Pattern()
	tagged, known := header.Tagged(&p)
	return e.instructions().Marked(t.version, tagged, known)
}
