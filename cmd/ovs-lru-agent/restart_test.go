package main

import (
	"fmt"
	"math/rand/v2"
	"net/http"
	"slices"
	"syscall"
	"testing"
	"time"

	"ovs-lru/internal/sandbox"
	"ovs-lru/internal/sandbox/sandboxtest"
)

const agentProcess sandbox.Daemon = "ovs-lru-agent"

// Each process is killed 33 or 34 times. The agent's turns all come in the first
// half, since its death would hide a leak: the last agent outlives 50 restarts.
func TestHundredKills(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	daemons := []sandbox.Daemon{sandbox.Switch, sandbox.Database}
	early := append(slices.Repeat([]sandbox.Daemon{agentProcess}, 34), slices.Repeat(daemons, 8)...)
	late := slices.Repeat(daemons, 25)

	ovs := newSwitch(t)
	agent := startAgent(t, ovs, "--headroom=100")
	removeTarget := func() {
		_, err := ovs.Vsctl(t.Context(), "--no-wait", "remove", "Bridge", "br0", "other_config", "retain-target-0")
		check(t, err)
	}
	awaitTarget := func() {
		want := fmt.Sprintf("%s retain-target-0=%d", operatorConfig, headroomThreshold)
		sandboxtest.Eventually(t, "the agent to write its key again", func() bool {
			// The switch's stopped clock must move for it to reconnect. Warp would
			// wait for a sweep, and there is none until then.
			_, err := ovs.Appctl(t.Context(), "time/warp", "1000")
			check(t, err)
			return otherConfig(t, ovs) == want && agent.Metric(thresholdSeries) == headroomThreshold
		})
	}
	killEach := func(victims []sandbox.Daemon) {
		random.Shuffle(len(victims), func(i, j int) { victims[i], victims[j] = victims[j], victims[i] })
		for _, victim := range victims {
			// The agent now has a write to make, and the kill lands before, in or after it.
			removeTarget()
			time.Sleep(time.Duration(random.Int64N(int64(25 * time.Millisecond))))
			if victim == agentProcess {
				if status := agent.Stop(syscall.SIGKILL); status != -1 {
					t.Fatalf("the agent had ended with status %d", status)
				}
				agent = startAgent(t, ovs, "--headroom=100")
			} else {
				check(t, ovs.Restart(t.Context(), victim))
			}
			awaitTarget()
		}
	}

	killEach(early)
	removeTarget() // a fresh write shows that the agent has its connection again
	awaitTarget()
	// A scrape may meet a step in progress, so the baseline is the least of several.
	baseline := map[string]float64{"go_goroutines": 1e9, "process_open_fds": 1e9}
	for range 10 {
		for series, least := range baseline {
			baseline[series] = min(least, agent.Metric(series))
		}
	}
	killEach(late)
	for series, before := range baseline {
		sandboxtest.Eventually(t, fmt.Sprintf("%s to fall to %v", series, before), func() bool { return agent.Metric(series) <= before })
	}
	t.Logf("before and after the last 50 kills: %v", baseline)

	sandboxtest.Eventually(t, "readiness", func() bool {
		status, _ := agent.Get("/readyz")
		return status == http.StatusOK
	})
	if status := agent.Stop(syscall.SIGTERM); status != 0 || otherConfig(t, ovs) != operatorConfig {
		t.Errorf("exit status %d, leaving %q", status, otherConfig(t, ovs))
	}
}
