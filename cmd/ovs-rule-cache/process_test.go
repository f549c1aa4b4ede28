package main

import (
	"io"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"testing"

	"ovs-lru/internal/openflow"
	"ovs-lru/internal/sandbox"
	"ovs-lru/internal/sandbox/sandboxtest"
)

// asCommand makes the test binary behave as ovs-rule-cache.
const asCommand = "OVS_RULE_CACHE_TEST_AS_COMMAND"

func TestMain(m *testing.M) {
	if os.Getenv(asCommand) != "" {
		main()
	}
	os.Exit(m.Run())
}

// A process is a running "ovs-rule-cache run".
type process struct {
	*exec.Cmd
	t   *testing.T
	log string // the path of its standard error
}

func startRun(t *testing.T, ovs *sandbox.Sandbox, args ...string) *process {
	t.Helper()
	p := &process{t: t, log: filepath.Join(t.TempDir(), "log")}
	log, err := os.Create(p.log)
	must(t, err)
	defer log.Close()
	p.Cmd = exec.Command(os.Args[0], append([]string{"run", "--interval=50ms", "--half-life=50ms", "--web.listen-address=127.0.0.1:0"}, args...)...)
	p.Env, p.Stderr = append(ovs.Env(), asCommand+"=1"), log
	p.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	must(t, p.Start())
	t.Cleanup(func() {
		_ = p.Process.Kill() // it may have ended
		_ = p.Wait()
		if text := read(t, p.log); t.Failed() || strings.Contains(text, "DATA RACE") {
			t.Errorf("run logged:\n%s", text)
		}
	})
	return p
}

var listening = regexp.MustCompile(`address=(127\.0\.0\.1:\d+)`)

// get returns the body of a page of the process.
func (p *process) get(path string) (body string, status int) {
	p.t.Helper()
	var address []string
	sandboxtest.Eventually(p.t, "the metrics listener", func() bool {
		address = listening.FindStringSubmatch(read(p.t, p.log))
		return address != nil
	})
	response, err := http.Get("http://" + address[1] + path)
	must(p.t, err)
	defer response.Body.Close()
	content, err := io.ReadAll(response.Body)
	must(p.t, err)
	return string(content), response.StatusCode
}

// metric returns the value of a series, or 0 if it is absent.
func (p *process) metric(series string) float64 {
	p.t.Helper()
	page, _ := p.get("/metrics")
	found := regexp.MustCompile(`(?m)^ovs_rule_cache_` + regexp.QuoteMeta(series) + ` (.*)$`).FindStringSubmatch(page)
	if found == nil {
		return 0
	}
	value, err := strconv.ParseFloat(found[1], 64)
	must(p.t, err)
	return value
}

func (p *process) await(series string, atLeast float64) {
	p.t.Helper()
	sandboxtest.Eventually(p.t, series, func() bool { return p.metric(series) >= atLeast })
}

// A tap relays connections to br0, so that a test can stop the client at a
// chosen message.
type tap struct {
	net.Listener
	bridge string
}

func newTap(t *testing.T, ovs *sandbox.Sandbox) tap {
	listener, err := net.Listen("unix", filepath.Join(ovs.Dir(), "tap"))
	must(t, err)
	return tap{listener, ovs.OpenFlowSocket("br0")}
}

// serve shows cut each message after relaying it. Once cut has returned true
// and the switch has seen the connection end, serve returns true.
func (tap tap) serve(cut func(openflow.Message) bool) bool {
	for {
		client, err := tap.Accept()
		if err != nil {
			return false
		}
		if tap.relay(client, cut) {
			return true
		}
	}
}

func (tap tap) relay(client net.Conn, cut func(openflow.Message) bool) bool {
	defer client.Close()
	bridge, err := net.DialUnix("unix", nil, &net.UnixAddr{Name: tap.bridge})
	if err != nil {
		return false
	}
	defer bridge.Close()
	var replies sync.WaitGroup
	defer replies.Wait()
	defer bridge.CloseWrite() //nolint:errcheck // the switch may have closed first
	replies.Go(func() {
		_, _ = io.Copy(client, bridge) // the client is killed in the end
		_, _ = io.Copy(io.Discard, bridge)
		client.Close()
	})
	for requests := openflow.NewConn(client); ; {
		m, err := requests.Read()
		if err == nil {
			_, err = bridge.Write(m)
		}
		if err != nil || cut(m) {
			return err == nil
		}
	}
}
