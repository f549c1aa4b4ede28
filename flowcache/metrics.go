package flowcache

import (
	"sync/atomic"

	"github.com/prometheus/client_golang/prometheus"

	"ovs-lru/flowcache/internal/store"
	"ovs-lru/flowcache/internal/tally"
)

// metrics reads the counters at each scrape.
type metrics struct {
	*tally.Counters
	budget *store.Budget
}

var classNames = [store.Classes]string{"mice", "elephant"}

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
	movesDesc      = desc("host_moves_total", "Packets that showed a host on another port.")
	uncachedDesc   = desc("uncached_total", "Entries not cached, tables emptied, misses of cached entries not answered, and switches only relayed.", "reason")
	silentDesc     = desc("silent_controllers", "Connections whose controller does not answer.")
	usedDesc       = desc("memory_used_bytes", "Part of the memory budget in use.")
	budgetDesc     = desc("memory_budget_bytes", "The memory budget.")
	switchesDesc   = desc("switches", "Connected switches.", "mode")
	failuresDesc   = desc("connection_failures_total", "Connections refused or ended in error.", "reason")
)

func (m metrics) Describe(ch chan<- *prometheus.Desc) { prometheus.DescribeByCollect(m, ch) }

func (m metrics) Collect(ch chan<- prometheus.Metric) {
	gauge := func(d *prometheus.Desc, v *atomic.Int64, labels ...string) {
		ch <- prometheus.MustNewConstMetric(d, prometheus.GaugeValue, float64(v.Load()), labels...)
	}
	counter := func(d *prometheus.Desc, v *atomic.Int64, labels ...string) {
		ch <- prometheus.MustNewConstMetric(d, prometheus.CounterValue, float64(v.Load()), labels...)
	}
	for i, name := range classNames {
		c, stored := &m.Class[i], &m.budget.Class[i]
		counter(hitsDesc, &c.Hits, name)
		gauge(entriesDesc, &c.Active, name, "active")
		gauge(entriesDesc, &c.Inactive, name, "inactive")
		gauge(entryBytesDesc, &stored.Bytes, name)
		gauge(bucketsDesc, &stored.Buckets, name)
		counter(expansionsDesc, &stored.Expansions, name)
		counter(shrinksDesc, &stored.Shrinks, name)
		for why := range tally.Causes {
			counter(removalsDesc, &c.Removals[why], name, why.String())
		}
	}
	counter(missesDesc, &m.Forwarded)
	gauge(guardsDesc, &m.Guards)
	gauge(silentDesc, &m.Silent)
	counter(declinedDesc, &m.Declined)
	counter(promotionsDesc, &m.Promotions)
	counter(pollsDesc, &m.Polls)
	counter(refusalsDesc, &m.Refusals)
	counter(movesDesc, &m.Moves)
	ch <- prometheus.MustNewConstMetric(usedDesc, prometheus.GaugeValue, float64(m.budget.Used()))
	ch <- prometheus.MustNewConstMetric(budgetDesc, prometheus.GaugeValue, float64(m.budget.Limit()))
	for why := tally.None + 1; why < tally.Reasons; why++ {
		counter(uncachedDesc, &m.Uncached[why], why.String())
	}
	for mode := range tally.Modes {
		gauge(switchesDesc, &m.Switches[mode], mode.String())
	}
	for why := range tally.Failures {
		counter(failuresDesc, &m.Failures[why], why.String())
	}
}
