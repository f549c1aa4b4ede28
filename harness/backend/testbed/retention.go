package testbed

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"time"

	"ovs-lru/agent"
	"ovs-lru/harness/backend"
	"ovs-lru/internal/retention"
	"ovs-lru/internal/sandbox"
	"ovs-lru/internal/unixctl"
)

// samplePeriod is the distance between the samples of a timeline.
const samplePeriod = 5 * time.Second

// retentionLog follows the switch's retention counters, and holds the agent.
type retentionLog struct {
	agent                 *agent.Agent
	nextSample, nextStep  time.Duration
	timeline              []backend.Sample
	last                  backend.Sample
	inactiveEntrySeconds  float64
	retained, notRetained uint64
}

func (t *Testbed) retains() bool { return t.plan.Settings.Scheme.Policy != "" }

// startRetention makes sure that the scheme is really in force.
func (t *Testbed) startRetention(ctx context.Context) error {
	if !t.retains() {
		return nil
	}
	if _, err := t.retentionTables(ctx); err != nil || !t.plan.Settings.Agent {
		return err
	}
	var err error
	t.monitor.retention.agent, err = agent.New(agent.Config{
		RunDir: t.Switch.Dir(), Timeout: replyTimeout, Log: slog.New(slog.DiscardHandler),
	})
	return err
}

func readRetention(ctx context.Context, sw *sandbox.Sandbox) (retention.Stats, error) {
	reply, err := sw.Appctl(ctx, retention.StatsCommand)
	if err != nil {
		return retention.Stats{}, err
	}
	return retention.ParseStats(reply)
}

// retentionTables returns table 0 of each switch. It fails if one is not under
// the scheme's policy: the switch only logs a key that it does not accept.
func (t *Testbed) retentionTables(ctx context.Context) ([]retention.Table, error) {
	stats, err := readRetention(ctx, t.Switch)
	if err != nil {
		return nil, err
	}
	scheme := t.plan.Settings.Scheme
	// The switch reports retain-preempt only where it has an effect.
	preempt := scheme.Preempt && !t.plan.Settings.Refuse
	var tables []retention.Table
	for sw := range t.plan.Network.Switches {
		table := stats.Bridges[BridgeName(sw)].Tables[0]
		if table.Policy != scheme.Policy || table.Preempt != preempt {
			return nil, fmt.Errorf("the switch under %s did not take %s=%s and %s=%t; rebuild it with \"make ovs\"",
				t.Switch.Prefix(), retention.KeyPolicy, scheme.Policy, retention.KeyPreempt, scheme.Preempt)
		}
		tables = append(tables, table)
	}
	return tables, nil
}

func (t *Testbed) tickRetention(ctx context.Context, at time.Duration) error {
	log := &t.monitor.retention
	if t.retains() && due(&log.nextSample, at, samplePeriod) {
		if err := t.sampleRetention(ctx, at.Seconds()); err != nil {
			return err
		}
		if t.plan.Settings.Timeline {
			log.timeline = append(log.timeline, log.last)
		}
	}
	if log.agent != nil && due(&log.nextStep, at, agent.DefaultInterval) {
		if err := log.agent.Step(ctx, at); err != nil {
			return fmt.Errorf("agent: %w", err)
		}
	}
	return nil
}

func (t *Testbed) sampleRetention(ctx context.Context, at float64) error {
	tables, err := t.retentionTables(ctx)
	if err != nil {
		return err
	}
	log := &t.monitor.retention
	sample := backend.Sample{At: at, Misses: t.ledger.misses()}
	log.retained, log.notRetained = 0, 0
	for _, table := range tables {
		sample.Reactivations += int64(table.Reactivations)
		sample.Inactive += table.Inactive
		sample.Threshold += table.Threshold
		log.retained += table.Retained
		for _, n := range table.NotRetained {
			log.notRetained += n
		}
	}
	log.inactiveEntrySeconds += float64(sample.Inactive+log.last.Inactive) / 2 * (at - log.last.At)
	log.last = sample
	return nil
}

// reportRetention adds the counters to a result, and says if retention had no
// chance to differ from stock.
func (t *Testbed) reportRetention(ctx context.Context, r *backend.Result) error {
	if !t.retains() {
		return nil
	}
	log := &t.monitor.retention
	if err := t.sampleRetention(ctx, log.last.At); err != nil {
		return err
	}
	r.Retention = &backend.Retention{Reactivations: log.last.Reactivations, Timeline: log.timeline}
	if log.last.At > 0 {
		r.Retention.MeanInactive = log.inactiveEntrySeconds / log.last.At
	}
	if log.agent != nil {
		r.Retention.AgentWrites = log.agent.Writes()
	}
	switch {
	case log.notRetained > 0:
		r.Warnings = append(r.Warnings, fmt.Sprintf(
			"%d idle entries could not safely be retained, for example because they overlap others.", log.notRetained))
	case log.retained == 0 && t.plan.Settings.Retain.Max != 0 && !t.plan.Settings.Scheme.Preempt:
		r.Warnings = append(r.Warnings, "No entry was retained: none idled out while there was room to keep it.")
	}
	if r.Retention.Reactivations >= r.Misses {
		return nil
	}
	var err error
	r.Retention.Hints, err = t.explain(ctx, r.Switches)
	return err
}

// explain asks the switch with the most misses why it gains little.
func (t *Testbed) explain(ctx context.Context, switches []backend.SwitchResult) ([]string, error) {
	worst := 0
	for i, sw := range switches {
		if sw.Misses > switches[worst].Misses {
			worst = i
		}
	}
	reply, err := t.Switch.Appctl(ctx, retention.ExplainCommand, BridgeName(worst), "0")
	if refused, ok := errors.AsType[*unixctl.CommandError](err); ok && refused.Unknown() {
		return nil, nil // a switch of an earlier release
	}
	return retention.Causes(reply), err
}
