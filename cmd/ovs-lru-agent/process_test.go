package main

import (
	"io"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"ovs-lru/internal/sandbox"
	"ovs-lru/internal/sandbox/sandboxtest"
)

// asAgent, in the environment, makes the test binary run as the agent.
const asAgent = "OVS_LRU_TEST_AS_AGENT"

func TestMain(m *testing.M) {
	if os.Getenv(asAgent) != "" {
		main()
	}
	os.Exit(m.Run())
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// process is a server that ends with the test at the latest.
type process struct {
	*exec.Cmd
	t       testing.TB
	logPath string
	address string
}

var listening = regexp.MustCompile(`msg="Listening on" address=(\S+)\n`)

// startServer runs a program that logs its address as exporter-toolkit does.
func startServer(t testing.TB, program string, args ...string) *process {
	t.Helper()
	args = append(args, "--web.listen-address=127.0.0.1:0")
	p := &process{Cmd: exec.CommandContext(t.Context(), program, args...), t: t, logPath: filepath.Join(t.TempDir(), "log")}
	log, err := os.Create(p.logPath)
	check(t, err)
	defer log.Close()
	p.Env, p.Stderr = append(os.Environ(), asAgent+"=1", "GORACE=halt_on_error=1 atexit_sleep_ms=0"), log
	check(t, p.Start())
	t.Cleanup(func() {
		_ = p.Wait() // the test's context has killed it, if the test did not
		if t.Failed() {
			t.Logf("%s logged:\n%s", program, p.log())
		}
	})
	sandboxtest.Eventually(t, program+" to listen", func() bool { return listening.MatchString(p.log()) })
	p.address = listening.FindStringSubmatch(p.log())[1]
	return p
}

func startAgent(t testing.TB, ovs *sandbox.Sandbox, args ...string) *process {
	t.Helper()
	return startServer(t, os.Args[0], append(args, "--ovs-rundir", ovs.Dir(), "--interval=20ms")...)
}

func (p *process) log() string {
	text, err := os.ReadFile(p.logPath)
	check(p.t, err)
	return string(text)
}

// signal ends the process, and returns its exit status, or -1 if it had none.
func (p *process) signal(signal syscall.Signal) int {
	check(p.t, p.Process.Signal(signal))
	_ = p.Wait() // the status tells
	return p.ProcessState.ExitCode()
}

func (p *process) get(path string) (int, string) {
	p.t.Helper()
	request, err := http.NewRequestWithContext(p.t.Context(), http.MethodGet, "http://"+p.address+path, nil)
	check(p.t, err)
	response, err := http.DefaultClient.Do(request)
	check(p.t, err)
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	check(p.t, err)
	return response.StatusCode, string(body)
}

// metric scrapes one series, and returns -1 if it is absent.
func (p *process) metric(series string) float64 {
	p.t.Helper()
	_, text := p.get("/metrics")
	for line := range strings.Lines(text) {
		if text, ok := strings.CutPrefix(line, series+" "); ok {
			value, err := strconv.ParseFloat(strings.TrimSpace(text), 64)
			check(p.t, err)
			return value
		}
	}
	return -1
}

func (p *process) await(series string, value float64) {
	p.t.Helper()
	sandboxtest.Eventually(p.t, series+" to be "+strconv.FormatFloat(value, 'g', -1, 64), func() bool { return p.metric(series) == value })
}

// The bridge of newSwitch, and the threshold that --headroom=100 gives it.
const (
	operatorConfig    = "owner=ops retain-max-idle=120 retain-tables=0"
	thresholdSeries   = `ovs_lru_threshold{bridge="br0",table="0"}`
	headroomThreshold = 810
)

func newSwitch(t testing.TB) *sandbox.Sandbox {
	t.Helper()
	ovs := sandboxtest.Patched(t, sandbox.Options{})
	check(t, ovs.AddBridge(t.Context(), "br0", 2, "other_config={"+operatorConfig+"}"))
	check(t, ovs.LimitTable(t.Context(), "br0", 0, 1000, true))
	return ovs
}

func otherConfig(t testing.TB, ovs *sandbox.Sandbox) string {
	t.Helper()
	out, err := ovs.Vsctl(t.Context(), "--bare", "--columns=other_config", "list", "Bridge", "br0")
	check(t, err)
	return strings.TrimSpace(out)
}
