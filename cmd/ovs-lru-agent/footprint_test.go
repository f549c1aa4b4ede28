package main

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"ovs-lru/internal/cli/clitest"
	"ovs-lru/internal/sandbox"
	"ovs-lru/internal/sandbox/sandboxtest"
)

// BenchmarkHundredBridges runs the real binary, at its default interval, beside
// 100 bridges that each have a target and an age histogram 1000 entries deep. An
// iteration is one scrape and the 15 s until the next, so give -benchtime=Nx. The
// share of a core covers the agent's whole life, start and exit included.
func BenchmarkHundredBridges(b *testing.B) {
	const bridges, entries, scrapeInterval = 100, 1000, 15 * time.Second
	binary := filepath.Join(b.TempDir(), "ovs-lru-agent")
	if out, err := exec.CommandContext(b.Context(), "go", "build", "-o", binary, ".").CombinedOutput(); err != nil {
		b.Fatalf("%v: %s", err, out)
	}
	ovs := sandboxtest.Patched(b, sandbox.Options{NoFlowCache: true})
	fillBridges(b, ovs, bridges, entries)

	start := time.Now()
	agent := clitest.Start(b, os.Environ(), binary, "--ovs-rundir", ovs.Dir(), "--headroom=10%")
	var metrics string
	for b.Loop() {
		time.Sleep(scrapeInterval)
		_, metrics = agent.Get("/metrics")
	}
	if n := strings.Count(metrics, "\novs_lru_tuning_target{"); n != bridges {
		b.Fatalf("%d of %d bridges are tuned", n, bridges)
	}
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", agent.Process.Pid))
	check(b, err)
	peakKiB, err := strconv.ParseFloat(string(regexp.MustCompile(`VmHWM:\s*(\d+)`).FindSubmatch(status)[1]), 64)
	check(b, err)
	agent.Stop(syscall.SIGTERM)
	cpu := agent.ProcessState.UserTime() + agent.ProcessState.SystemTime()

	b.ReportMetric(0, "ns/op")
	b.ReportMetric(peakKiB*1024/1e6, "peak-RSS-MB")
	b.ReportMetric(100*cpu.Seconds()/time.Since(start).Seconds(), "%core")
	b.ReportMetric(float64(strings.Count(metrics, "\novs_lru_")), "series")
}

// fillBridges gives each bridge inactive entries, and revives the oldest.
func fillBridges(b *testing.B, ovs *sandbox.Sandbox, bridges, entries int) {
	b.Helper()
	ctx := b.Context()
	var setup []string
	for i := range bridges {
		setup = append(setup, strings.Fields(fmt.Sprintf(`-- add-br br%[1]d -- --id=@t%[1]d create Flow_Table flow_limit=%[2]d
			-- set Bridge br%[1]d datapath_type=dummy fail_mode=secure other_config:retain-tables=0 flow_tables:0=@t%[1]d`, i, 2*entries))...)
	}
	_, err := ovs.Vsctl(ctx, setup...)
	check(b, err)

	var flows strings.Builder
	for flow := range entries {
		fmt.Fprintf(&flows, "idle_timeout=%d,ip,nw_src=10.0.%d.%d,actions=local\n", min(flow+1, 5), flow>>8, flow&255)
	}
	file := filepath.Join(b.TempDir(), "flows")
	check(b, os.WriteFile(file, []byte(flows.String()), 0o600))
	for i := range bridges {
		_, err := ovs.Ofctl(ctx, "--bundle", "add-flows", fmt.Sprint("br", i), file)
		check(b, err)
	}
	check(b, ovs.Warp(ctx, 2*time.Second))
	check(b, ovs.Warp(ctx, 5*time.Second))
	for i := range bridges {
		_, err := ovs.Ofctl(ctx, "packet-out", fmt.Sprint("br", i), fmt.Sprintf("in_port=controller packet=%x actions=table", sandboxtest.Frame(b, 0, 1)))
		check(b, err)
	}
	check(b, ovs.Sweep(ctx))
}
