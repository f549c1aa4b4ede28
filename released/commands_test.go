package released

import (
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/prometheus/common/expfmt"
	"github.com/prometheus/common/model"

	"ovs-lru/internal/cli/clitest"
	"ovs-lru/internal/sandbox"
	"ovs-lru/internal/sandbox/sandboxtest"
)

func TestCommands(t *testing.T) {
	t.Parallel()
	bin := t.TempDir()
	goTool(t, "build", "-o", bin+"/", "./cmd/...")

	t.Run("flags", func(t *testing.T) {
		programs, err := os.ReadDir(bin)
		check(t, err)
		var flags []string
		for _, program := range programs {
			flags = append(flags, flagsOf(t, bin, program.Name())...)
		}
		wantKept(t, "flags.txt", flags)
	})
	t.Run("results", func(t *testing.T) { wantKept(t, "results.txt", resultsOf(t, bin)) })
	t.Run("metrics", func(t *testing.T) { wantKept(t, "metrics.txt", metricsOf(t, bin)) })
}

var (
	flagInHelp        = regexp.MustCompile(`(?m)^  (-\w, |    )(--[\w.-]+)`)
	subcommandsInHelp = regexp.MustCompile(`(?s)Available Commands:\n(.*?)\n\n`)
)

// flagsOf lists a command, its flags, and the same for each subcommand.
func flagsOf(t *testing.T, bin string, command ...string) []string {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), filepath.Join(bin, command[0]), append(command[1:len(command):len(command)], "--help")...)
	cmd.Env = append(os.Environ(), "GORACE=atexit_sleep_ms=0")
	help, err := cmd.Output()
	check(t, err)
	name := strings.Join(command, " ")
	lines := []string{name}
	for _, flag := range flagInHelp.FindAllStringSubmatch(string(help), -1) {
		lines = append(lines, name+" "+flag[2])
		if short := strings.Trim(flag[1], ", "); short != "" {
			lines = append(lines, name+" "+short)
		}
	}
	if list := subcommandsInHelp.FindStringSubmatch(string(help)); list != nil && len(command) == 1 {
		for line := range strings.Lines(list[1]) {
			lines = append(lines, flagsOf(t, bin, command[0], strings.Fields(line)[0])...)
		}
	}
	return lines
}

// metricsOf runs the three daemons beside a switch, and lists their routes and
// their metrics, each with its type and labels.
func metricsOf(t *testing.T, bin string) []string {
	t.Helper()
	ctx, dir := t.Context(), t.TempDir()
	ovs := sandboxtest.Patched(t, sandbox.Options{})
	check(t, ovs.AddBridge(ctx, "br0", 2, "other_config:retain-tables=0"))
	check(t, ovs.LimitTable(ctx, "br0", 0, 100, true))
	check(t, ovs.AddBridge(ctx, "br1", 2))
	retainDatapath(t, ovs)
	policy := filepath.Join(dir, "policy.flows")
	check(t, os.WriteFile(policy, []byte("priority=2,ip,actions=output:2\npriority=1,actions=drop\n"), 0o600))

	start := func(program string, args ...string) *clitest.Server {
		return clitest.Start(t, ovs.Env(), filepath.Join(bin, program), args...)
	}
	agent := start("ovs-lru-agent", "--interval=100ms", "--headroom=10")
	flowCache := start("ovs-flow-cache", "--listen=unix:"+filepath.Join(dir, "in"), "--controller=unix:"+filepath.Join(dir, "out"))
	ruleCache := start("ovs-rule-cache", "run", "--rules="+policy, "--capacity=2", "--switch=br1", "--interval=50ms")

	// Some series appear only once they have something to say.
	ruleCache.Await("ovs_rule_cache_up", 1)
	check(t, ovs.Inject(ctx, "br1", 1, sandboxtest.Frame(t, 1, 2)))
	check(t, ovs.Warp(ctx, time.Second))
	ruleCache.Await(`ovs_rule_cache_rule_packets_total{rule="1"}`, 1)
	sandboxtest.Eventually(t, "the agent to set a target", func() bool {
		return agent.Metric(`ovs_lru_tuning_target{bridge="br0",table="0"}`) >= 0
	})

	var lines []string
	for name, server := range map[string]*clitest.Server{"ovs-lru-agent": agent, "ovs-flow-cache": flowCache, "ovs-rule-cache": ruleCache} {
		for _, route := range []string{"/", "/metrics", "/healthz", "/readyz"} {
			if status, _ := server.Get(route); status != http.StatusNotFound {
				lines = append(lines, name+" GET "+route)
			}
		}
		_, page := server.Get("/metrics")
		parser := expfmt.NewTextParser(model.UTF8Validation)
		families, err := parser.TextToMetricFamilies(strings.NewReader(page))
		check(t, err)
		for family, metrics := range families {
			if !strings.HasPrefix(family, "ovs_") {
				continue // Those of the Go runtime change with it.
			}
			lines = append(lines, family+" "+strings.ToLower(metrics.GetType().String()))
			for _, label := range metrics.GetMetric()[0].GetLabel() {
				lines = append(lines, family+" label "+label.GetName())
			}
		}
	}
	return lines
}
