package main

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"ovs-lru/internal/cli/clitest"
	"ovs-lru/internal/sandbox/sandboxtest"
)

const (
	alertsFile    = "../../packaging/prometheus/alerts.yml"
	dashboardFile = "../../packaging/grafana/ovs-lru.json"
	manualFile    = "../../docs/agent.md"
)

// kernelOnly matches the metrics that the dummy datapath lacks. ci/vm/checks/agent checks those.
var kernelOnly = regexp.MustCompile(`\bovs_lru_datapath_(masks|mask_hits_total)\b`)

func needPrometheus(t *testing.T) {
	t.Helper()
	for _, program := range []string{"prometheus", "promtool"} {
		if _, err := exec.LookPath(program); err != nil {
			sandboxtest.Missing(t, program+" is missing: install prometheus")
		}
	}
}

func promtool(t *testing.T, input string, args ...string) {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), "promtool", args...)
	cmd.Stdin = strings.NewReader(input)
	if out, err := cmd.CombinedOutput(); err != nil {
		t.Errorf("promtool %v: %v\n%s", args, err, out)
	}
}

func readFile(t *testing.T, path string) string {
	t.Helper()
	text, err := os.ReadFile(path)
	check(t, err)
	return string(text)
}

func TestAlertRules(t *testing.T) {
	needPrometheus(t)
	dir := filepath.Dir(alertsFile)
	promtool(t, "", "check", "config", filepath.Join(dir, "prometheus.yml"))
	promtool(t, "", "test", "rules", filepath.Join(dir, "alerts_test.yml"))
}

func TestMetricsAgreeWithPromtoolAlertsAndManual(t *testing.T) {
	needPrometheus(t)
	agent := startAgent(t, newSwitch(t), "--headroom=100", "--tune-max-idle")
	agent.Await(`ovs_lru_tuning_target{bridge="br0",table="0"}`, headroomThreshold)
	_, metrics := agent.Get("/metrics")
	promtool(t, metrics, "check", "metrics")

	manual := readFile(t, manualFile)
	for _, name := range regexp.MustCompile(`\bovs_lru_\w+`).FindAllString(readFile(t, alertsFile)+manual, -1) {
		if !strings.Contains(metrics, "# TYPE "+name+" ") && !kernelOnly.MatchString(name) {
			t.Errorf("the agent does not export %s", name)
		}
	}
	for _, match := range regexp.MustCompile(`# TYPE (ovs_lru_\w+)`).FindAllStringSubmatch(metrics, -1) {
		if !strings.Contains(manual, "`"+match[1]+"`") {
			t.Errorf("the manual lacks %s", match[1])
		}
	}
}

func TestPrometheusScrapesAndAnswersTheDashboard(t *testing.T) {
	needPrometheus(t)
	ovs := newSwitch(t)
	_, err := ovs.Ofctl(t.Context(), "add-flow", "br0", "idle_timeout=1,in_port=1,actions=2")
	check(t, err)
	for range 3 {
		check(t, ovs.Warp(t.Context(), 2*time.Second))
		check(t, ovs.Inject(t.Context(), "br0", 1, sandboxtest.Frame(t, 1, 2)))
		check(t, ovs.Sweep(t.Context()))
		check(t, ovs.Sweep(t.Context()))
	}
	agent := startAgent(t, ovs, "--headroom=100", "--tune-max-idle")

	dir := t.TempDir()
	config := filepath.Join(dir, "prometheus.yml")
	check(t, os.WriteFile(config, fmt.Appendf(nil,
		"scrape_configs: [{job_name: ovs-lru-agent, scrape_interval: 1s, static_configs: [{targets: [%q]}]}]", agent.Address), 0o600))
	prometheus := clitest.Start(t, os.Environ(), "prometheus", "--config.file", config, "--storage.tsdb.path", dir)
	answers := func(query string) func() bool {
		return func() bool {
			status, body := prometheus.Get("/api/v1/query?query=" + url.QueryEscape(query))
			if status == http.StatusBadRequest || status == http.StatusUnprocessableEntity {
				t.Fatalf("%s: %s", query, body)
			}
			return strings.Contains(body, `"value":[`) || status == http.StatusOK && kernelOnly.MatchString(query)
		}
	}
	sandboxtest.Eventually(t, "Prometheus to count three reactivations", answers(`ovs_lru_reactivations_total{bridge="br0"} == 3`))

	var dashboard struct {
		Panels []struct{ Targets []struct{ Expr string } }
	}
	check(t, json.Unmarshal([]byte(readFile(t, dashboardFile)), &dashboard))
	if len(dashboard.Panels) == 0 {
		t.Fatal("the dashboard has no panels")
	}
	variables := strings.NewReplacer("$instance", ".+", "$bridge", "br0", "$table", ".+", "$__rate_interval", "1m")
	for _, panel := range dashboard.Panels {
		for _, target := range panel.Targets {
			query := variables.Replace(target.Expr)
			sandboxtest.Eventually(t, "an answer to "+query, answers(query))
		}
	}
}
