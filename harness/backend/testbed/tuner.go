package testbed

import (
	"context"
	"fmt"
	"time"

	"ovs-lru/agent"
	"ovs-lru/harness/backend"
	"ovs-lru/internal/maxidle"
)

// hostTuner is the agent of the scheme backend.Tuner, which runs on the workload's clock.
type hostTuner struct {
	agent    *agent.Agent // nil under any other scheme
	nextStep time.Duration
}

func (h *Host) startTuner(ctx context.Context) (err error) {
	if h.plan.Settings.Scheme.Name != backend.Tuner {
		return nil
	}
	if h.plan.stepped() {
		// A round that was held seems to have taken all that time, which the tuner must not find slow.
		if _, err := h.Switch.Vsctl(ctx, "set", "Open_vSwitch", ".", "other_config:max-revalidator=3600000"); err != nil {
			return err
		}
	}
	// The OpenFlow table never changes, so no flow can go stale.
	config := &agent.MaxIdleConfig{Accept: []string{agent.AllHazards}, StoppedClock: h.plan.stepped()}
	if h.tuner.agent, err = agent.New(agent.Config{RunDir: h.Switch.Dir(), Timeout: replyTimeout, TuneMaxIdle: config}); err != nil {
		return err
	}
	return h.tickTuner(ctx, 0)
}

func (h *Host) tickTuner(ctx context.Context, at time.Duration) error {
	a := h.tuner.agent
	if a == nil || !due(&h.tuner.nextStep, at, maxidle.Period) {
		return nil
	}
	writes := a.Writes()
	if err := a.Step(ctx, at); err != nil {
		return fmt.Errorf("agent: %w", err)
	}
	if h.plan.stepped() && a.Writes() > writes {
		return h.Switch.Reconfigure(ctx) // so that the next round has the new max-idle
	}
	return nil
}
