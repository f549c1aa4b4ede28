package live

import (
	"strconv"

	"github.com/prometheus/client_golang/prometheus"
)

// Namespace starts the name of every metric.
const Namespace = "ovs_rule_cache"

func describe(name, help string, labels ...string) *prometheus.Desc {
	return prometheus.NewDesc(Namespace+"_"+name, help, labels, nil)
}

var (
	upDesc          = describe("up", "Whether the latest step left the switch as wanted.")
	capacityDesc    = describe("capacity_entries", "Entries that the small table may hold.")
	entriesDesc     = describe("entries", "Entries in the small table. The table-miss entry counts as a cover.", "kind")
	rulesDesc       = describe("rules", "Rules in the policy.")
	cachedDesc      = describe("cached_rules", "Rules that the small table handles.")
	packetsDesc     = describe("packets_total", "Packets that the small table handled (hit) or passed on (miss).", "result")
	updatesDesc     = describe("updates_total", "Bundles sent to the switch.", "result")
	changesDesc     = describe("entry_changes_total", "Entries that committed bundles added or deleted.", "change")
	reloadsDesc     = describe("reloads_total", "Reloads of the policy.", "result")
	connectionsDesc = describe("connections_total", "Connections made to the switch.")
	rulePacketsDesc = describe("rule_packets_total", "Packets of a rule in both tables, once it has any.", "rule")
	ruleBytesDesc   = describe("rule_bytes_total", "Bytes of a rule in both tables, once it has any.", "rule")
)

type collector struct {
	keeper  *Keeper
	perRule bool
}

// Collector exports k's status, with two series for each rule that has traffic
// if perRule is set.
func (k *Keeper) Collector(perRule bool) prometheus.Collector { return collector{k, perRule} }

func (collector) Describe(ch chan<- *prometheus.Desc) {
	for _, desc := range []*prometheus.Desc{
		upDesc, capacityDesc, entriesDesc, rulesDesc, cachedDesc, packetsDesc,
		updatesDesc, changesDesc, reloadsDesc, connectionsDesc, rulePacketsDesc, ruleBytesDesc,
	} {
		ch <- desc
	}
}

func (c collector) Collect(ch chan<- prometheus.Metric) {
	gauge := func(desc *prometheus.Desc, value int, labels ...string) {
		ch <- prometheus.MustNewConstMetric(desc, prometheus.GaugeValue, float64(value), labels...)
	}
	counter := func(desc *prometheus.Desc, value uint64, labels ...string) {
		ch <- prometheus.MustNewConstMetric(desc, prometheus.CounterValue, float64(value), labels...)
	}
	s := c.keeper.Status()
	up, cached := 0, 0
	if s.Err == nil {
		up = 1
	}
	for i, rule := range s.Rules {
		if rule.Cached {
			cached++
		}
		if c.perRule && rule.Packets > 0 {
			counter(rulePacketsDesc, rule.Packets, strconv.Itoa(i+1))
			counter(ruleBytesDesc, rule.Bytes, strconv.Itoa(i+1))
		}
	}
	gauge(upDesc, up)
	gauge(capacityDesc, s.Capacity)
	gauge(entriesDesc, s.OwnEntries, "rule")
	gauge(entriesDesc, s.CoverEntries, "cover")
	gauge(rulesDesc, len(s.Rules))
	gauge(cachedDesc, cached)
	counter(packetsDesc, s.Hits, "hit")
	counter(packetsDesc, s.Misses, "miss")
	counter(updatesDesc, s.Updates, "committed")
	counter(updatesDesc, s.RefusedUpdates, "refused")
	counter(changesDesc, s.Added, "add")
	counter(changesDesc, s.Deleted, "delete")
	counter(reloadsDesc, s.Reloads, "ok")
	counter(reloadsDesc, s.FailedReloads, "failed")
	counter(connectionsDesc, s.Connections)
}
