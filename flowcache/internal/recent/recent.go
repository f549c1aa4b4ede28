// Package recent remembers things for a short time, in bounded memory.
package recent

import "time"

// Map forgets a key after a span of time, or sooner if very many others follow it.
type Map[V any] struct {
	span  time.Duration
	limit int
	// When young is full or a span old, it replaces old.
	young, old map[uint64]stamped[V]
	began      time.Duration
}

type stamped[V any] struct {
	value V
	at    time.Duration
}

// New returns a map that keeps at least the latest limit keys, and at most twice as many.
func New[V any](span time.Duration, limit int) Map[V] { return Map[V]{span: span, limit: limit} }

// Put sets the value of a key, and starts its span afresh.
func (m *Map[V]) Put(now time.Duration, key uint64, value V) {
	if m.young == nil || len(m.young) >= m.limit || now-m.began >= m.span {
		clear(m.old)
		if m.young, m.old, m.began = m.old, m.young, now; m.young == nil {
			m.young = map[uint64]stamped[V]{}
		}
	}
	m.young[key] = stamped[V]{value, now}
}

// Get returns the value of a key that was put less than a span ago.
func (m *Map[V]) Get(now time.Duration, key uint64) (value V, found bool) {
	s, found := m.young[key]
	if !found {
		s, found = m.old[key]
	}
	if !found || now-s.at >= m.span {
		return value, false
	}
	return s.value, true
}
