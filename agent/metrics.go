package agent

import (
	"context"
	"maps"
	"strconv"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"ovs-lru/agent/internal/tuner"
	"ovs-lru/internal/maxidle"
	"ovs-lru/internal/retention"
)

// Namespace begins the name of each of the agent's metrics.
const Namespace = "ovs_lru"

// maxAgeBucket is the last finite bucket of the age histogram. Every table has
// the same buckets, the powers of two, so that they can be summed.
const maxAgeBucket = 1 << 20

// metric describes one family of series.
type metric struct {
	desc *prometheus.Desc
	kind prometheus.ValueType
}

func gauge(name, help string, labels ...string) metric {
	return metric{prometheus.NewDesc(Namespace+"_"+name, help, labels, nil), prometheus.GaugeValue}
}

func counter(name, help string, labels ...string) metric {
	return metric{gauge(name, help, labels...).desc, prometheus.CounterValue}
}

func (m metric) with(value float64, labels ...string) prometheus.Metric {
	return prometheus.MustNewConstMetric(m.desc, m.kind, value, labels...)
}

var (
	upMetric       = gauge("up", "Whether the switch gave its retention statistics for this scrape.")
	switchUpMetric = gauge("switch_up", "Whether ovs-vswitchd answered for this scrape, patched or not.")
	switchMetric   = gauge("switch_info", "1 if the agent understood all that the switch said; the labels describe the switch.", "version", "patched")
	durationMetric = gauge("scrape_duration_seconds", "Time that the switch took to answer this scrape.")

	infoMetric      = gauge("table_info", "Always 1; the labels give the table's settings.", "bridge", "table", "policy", "preempt")
	entriesMetric   = gauge("entries", "Entries in the table, active or inactive.", "bridge", "table", "state")
	capacityMetric  = gauge("capacity", "The table's flow_limit, if it has one.", "bridge", "table")
	thresholdMetric = gauge("threshold", "Inactive entries that the table may hold now.", "bridge", "table")
	ceilingMetric   = gauge("ceiling", "The threshold that the operator's keys give, without the agent's target.", "bridge", "table")

	lookupsMetric       = counter("table_lookups_total", "Packets looked up in the table.", "bridge", "table")
	missesMetric        = counter("table_misses_total", "Packets that matched nothing, or an entry that only sends to the controller.", "bridge", "table")
	addsMetric          = counter("adds_total", "Entries added with an idle timeout.", "bridge", "table")
	retainedMetric      = counter("retained_total", "Entries that idled out and became inactive.", "bridge", "table")
	reactivationsMetric = counter("reactivations_total", "Inactive entries revived by a packet: table misses avoided.", "bridge", "table")
	missedMetric        = counter("missed_reactivations_total", "Entries added again after the threshold had removed them.", "bridge", "table")
	preemptedMetric     = counter("preemptions_total", "Active entries that the policy evicted under retain-preempt.", "bridge", "table")
	removedMetric       = counter("removals_total", "Inactive entries removed.", "bridge", "table", "reason")
	notRetainedMetric   = counter("not_retained_total", "Entries that idled out and could not be retained.", "bridge", "table", "reason")

	ageDesc = prometheus.NewDesc(Namespace+"_reactivation_age",
		"Rank of an entry among the inactive ones when it was revived; 1 is the newest.", []string{"bridge", "table"}, nil)

	targetMetric        = gauge("tuning_target", "The agent's retain-target-N, if it has set one; in a dry run, would have.", "bridge", "table")
	headroomMetric      = gauge("tuning_headroom", "Slots that the agent is asked to keep free, if any.", "bridge", "table")
	idleGoalsMetric     = gauge("tuning_idle_goals", "Goals of --headroom that cover no table with retention and a flow_limit.")
	decisionsMetric     = counter("tuning_decisions_total", "Changes of a target; in a dry run, those that would have been made.", "reason")
	idleStateMetric     = gauge("max_idle_tuner_state", "1 for the state that the tuner of max-idle is in, and 0 for the others.", "state")
	idleDecisionsMetric = counter("max_idle_decisions_total", "Changes of max-idle; in a dry run, those that would have been made.", "reason")
	databaseUpMetric    = gauge("database_up", "Whether, at the last step, the database was this switch's and took writes.")
	writesMetric        = counter("database_writes_total", "Transactions by which the agent changed the database.")
)

// Collector returns the agent's metrics. It reads the switch at each scrape, and
// waits for nothing longer than the agent's timeout.
func (a *Agent) Collector() prometheus.Collector { return collector{a} }

type collector struct{ agent *Agent }

// Describe sends nothing, which makes this an unchecked collector: its families
// depend on the switch and the mode.
func (collector) Describe(chan<- *prometheus.Desc) {}

func (c collector) Collect(out chan<- prometheus.Metric) {
	ctx, start := context.Background(), time.Now()
	maxIdle := make(chan time.Duration, 1)
	go func() { maxIdle <- c.agent.readMaxIdle(ctx) }()
	r := c.agent.vswitch.read(ctx)
	stats := r.stats()
	out <- durationMetric.with(time.Since(start).Seconds())
	out <- upMetric.with(truth(r.Retention != nil))
	out <- switchUpMetric.with(truth(r.answered))
	if r.err == nil {
		out <- switchMetric.with(1, r.Version.String(), strconv.FormatBool(r.Retention != nil))
	}
	collectDatapaths(out, r, <-maxIdle)
	for name, bridge := range stats.Bridges {
		for number, table := range bridge.Tables {
			collectTable(out, name, strconv.Itoa(number), table)
		}
	}
	if c.agent.mode != NoTune {
		c.collectTuning(out, stats)
	}
	if c.agent.maxIdle != nil {
		collectIdleTuning(out, c.agent.maxIdle.snapshot())
	}
}

func collectIdleTuning(out chan<- prometheus.Metric, summary idleSummary) {
	for _, state := range []idleState{idleTuning, idleAside, idleRefused, idleYielded, idleFailing} {
		out <- idleStateMetric.with(truth(state == summary.state), string(state))
	}
	for _, reason := range []maxidle.Reason{maxidle.Vacancy, maxidle.FlowLimit, maxidle.MaxFlows, maxidle.SlowDumps, maxidle.NoReturns, idleStopped} {
		out <- idleDecisionsMetric.with(float64(summary.decisions[reason]), string(reason))
	}
}

func truth(holds bool) float64 {
	if holds {
		return 1
	}
	return 0
}

func collectTable(out chan<- prometheus.Metric, bridge, number string, t retention.Table) {
	out <- infoMetric.with(1, bridge, number, t.Policy, strconv.FormatBool(t.Preempt))
	out <- entriesMetric.with(float64(t.Active), bridge, number, "active")
	out <- entriesMetric.with(float64(t.Inactive), bridge, number, "inactive")
	if t.Capacity != nil {
		out <- capacityMetric.with(float64(*t.Capacity), bridge, number)
	}
	out <- thresholdMetric.with(float64(t.Threshold), bridge, number)
	out <- ceilingMetric.with(float64(t.Ceiling), bridge, number)
	out <- lookupsMetric.with(float64(t.Lookups), bridge, number)
	out <- missesMetric.with(float64(t.Misses), bridge, number)
	out <- addsMetric.with(float64(t.Adds), bridge, number)
	out <- retainedMetric.with(float64(t.Retained), bridge, number)
	out <- reactivationsMetric.with(float64(t.Reactivations), bridge, number)
	out <- missedMetric.with(float64(sum(t.MissedAges)), bridge, number)
	out <- preemptedMetric.with(float64(t.Preempted), bridge, number)
	for reason, count := range t.Removed {
		out <- removedMetric.with(float64(count), bridge, number, reason)
	}
	for reason, count := range t.NotRetained {
		out <- notRetainedMetric.with(float64(count), bridge, number, reason)
	}
	out <- prometheus.MustNewConstHistogram(ageDesc, sum(t.ReactivationAges), float64(t.ReactivationAgeSum), ageBuckets(t), bridge, number)
}

// ageBuckets folds the switch's finer histogram into cumulative buckets.
func ageBuckets(t retention.Table) map[float64]uint64 {
	buckets := map[float64]uint64{}
	next, count := 0, uint64(0)
	for bound := 1; bound <= maxAgeBucket; bound *= 2 {
		for ; next < len(t.AgeBounds) && t.AgeBounds[next] <= bound; next++ {
			count += t.ReactivationAges[next]
		}
		buckets[float64(bound)] = count
	}
	return buckets
}

func sum(counts []uint64) (total uint64) {
	for _, count := range counts {
		total += count
	}
	return total
}

func (c collector) collectTuning(out chan<- prometheus.Metric, stats retention.Stats) {
	a := c.agent
	a.mu.Lock()
	summary := a.summary
	summary.decisions = maps.Clone(summary.decisions)
	a.mu.Unlock()

	for name, bridge := range stats.Bridges {
		for number, table := range bridge.Tables {
			id := tableID{name, number}
			if target, ok := summary.targets[id]; ok {
				out <- targetMetric.with(float64(target), name, strconv.Itoa(number))
			}
			if slots := a.headroom.slots(id, table.Capacity); slots > 0 {
				out <- headroomMetric.with(float64(slots), name, strconv.Itoa(number))
			}
		}
	}
	for _, reason := range []tuner.Reason{tuner.Unused, tuner.Losing, tuner.Headroom, reasonStale} {
		out <- decisionsMetric.with(float64(summary.decisions[reason]), string(reason))
	}
	out <- idleGoalsMetric.with(float64(len(summary.idleGoals)))
	if a.mode == Tune {
		out <- databaseUpMetric.with(truth(a.dbHealth.state() == nil))
		out <- writesMetric.with(float64(a.Writes()))
	}
}
