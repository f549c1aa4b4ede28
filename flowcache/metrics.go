package flowcache

import (
	"sync/atomic"

	"github.com/prometheus/client_golang/prometheus"
)

// failure is why a connection was refused or ended in error.
type failure uint8

const (
	failureLimit failure = iota
	failureTLS
	failureDial
	failureMalformed
	failureIO
	failures
)

var (
	failureNames = [failures]string{"max_switches", "tls", "dial", "malformed", "io"}
	classNames   = [classes]string{"mice", "elephant"}
	modeNames    = [closed]string{"greeting", "caching", "relaying"}
)

// metrics holds sums over all switches, so that a scrape takes no lock and the
// number of series is fixed.
type metrics struct {
	budget *budget
	class  [classes]struct {
		active, inactive, bytes, buckets atomic.Int64
		hits, expansions, shrinks        atomic.Int64
		removals                         [causes]atomic.Int64
	}
	guards                                           atomic.Int64
	forwarded, declined, promotions, polls, refusals atomic.Int64
	switches                                         [modes]atomic.Int64
	failures                                         [failures]atomic.Int64
}

func desc(name, help string, labels ...string) *prometheus.Desc {
	return prometheus.NewDesc("ovs_flow_cache_"+name, help, labels, nil)
}

var (
	hitsDesc       = desc("hits_total", "Table misses answered from the cache.", "class")
	missesDesc     = desc("misses_total", "Table misses passed on to the controller.")
	entriesDesc    = desc("entries", "Cached entries; the inactive ones have left their switch.", "class", "state")
	guardsDesc     = desc("guard_entries", "Entries that are remembered but never answer a miss.")
	entryBytesDesc = desc("entry_bytes", "Memory taken by remembered entries.", "class")
	bucketsDesc    = desc("buckets", "Hash buckets.", "class")
	expansionsDesc = desc("expansions_total", "Times that a switch's buckets doubled.", "class")
	shrinksDesc    = desc("shrinks_total", "Times that a switch's buckets halved.", "class")
	removalsDesc   = desc("removals_total", "Entries that stopped being cached.", "class", "reason")
	declinedDesc   = desc("declined_total", "New entries not cached because nothing could be evicted.")
	promotionsDesc = desc("promotions_total", "Mice that became elephants.")
	pollsDesc      = desc("polls_total", "Completed polls of flow statistics.")
	refusalsDesc   = desc("refusals_total", "Messages of the proxy that a switch refused.")
	usedDesc       = desc("memory_used_bytes", "Part of the memory budget in use.")
	budgetDesc     = desc("memory_budget_bytes", "The memory budget.")
	switchesDesc   = desc("switches", "Connected switches.", "mode")
	failuresDesc   = desc("connection_failures_total", "Connections refused or ended in error.", "reason")
)

func (m *metrics) Describe(ch chan<- *prometheus.Desc) { prometheus.DescribeByCollect(m, ch) }

func (m *metrics) Collect(ch chan<- prometheus.Metric) {
	gauge := func(d *prometheus.Desc, v *atomic.Int64, labels ...string) {
		ch <- prometheus.MustNewConstMetric(d, prometheus.GaugeValue, float64(v.Load()), labels...)
	}
	counter := func(d *prometheus.Desc, v *atomic.Int64, labels ...string) {
		ch <- prometheus.MustNewConstMetric(d, prometheus.CounterValue, float64(v.Load()), labels...)
	}
	for i, name := range classNames {
		c := &m.class[i]
		counter(hitsDesc, &c.hits, name)
		gauge(entriesDesc, &c.active, name, "active")
		gauge(entriesDesc, &c.inactive, name, "inactive")
		gauge(entryBytesDesc, &c.bytes, name)
		gauge(bucketsDesc, &c.buckets, name)
		counter(expansionsDesc, &c.expansions, name)
		counter(shrinksDesc, &c.shrinks, name)
		for why, reason := range causeNames {
			counter(removalsDesc, &c.removals[why], name, reason)
		}
	}
	counter(missesDesc, &m.forwarded)
	gauge(guardsDesc, &m.guards)
	counter(declinedDesc, &m.declined)
	counter(promotionsDesc, &m.promotions)
	counter(pollsDesc, &m.polls)
	counter(refusalsDesc, &m.refusals)
	gauge(usedDesc, &m.budget.used)
	ch <- prometheus.MustNewConstMetric(budgetDesc, prometheus.GaugeValue, float64(m.budget.limit))
	for i, name := range modeNames {
		gauge(switchesDesc, &m.switches[i], name)
	}
	for i, name := range failureNames {
		counter(failuresDesc, &m.failures[i], name)
	}
}
