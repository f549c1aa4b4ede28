package testbed

import (
	"time"

	"ovs-lru/harness/backend/internal/gauge"
)

// occupancy follows how full one table is, from samples of it.
type occupancy struct {
	latest, peak int
	mean         gauge.Mean
}

func (o *occupancy) see(entries int) { o.latest, o.peak = entries, max(o.peak, entries) }

// tick takes the latest sample to stand for the time since the last tick.
func (o *occupancy) tick(at time.Duration) { o.mean.Hold(o.latest, at) }
