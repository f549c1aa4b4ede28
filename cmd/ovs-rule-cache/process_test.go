package main

import (
	"io"
	"net"
	"os"
	"path/filepath"
	"sync"
	"testing"

	"ovs-lru/internal/cli/clitest"
	"ovs-lru/internal/openflow"
	"ovs-lru/internal/sandbox"
	"ovs-lru/internal/sandbox/sandboxtest"
)

func TestMain(m *testing.M) { clitest.Main(m, main) }

// A process is a running "ovs-rule-cache run".
type process struct {
	*clitest.Server
	t *testing.T
}

func startRun(t *testing.T, ovs *sandbox.Sandbox, args ...string) *process {
	t.Helper()
	return &process{clitest.Start(t, ovs.Env(), os.Args[0], append([]string{"run", "--interval=50ms", "--half-life=50ms"}, args...)...), t}
}

// metric returns the value of a series, or 0 if it is absent.
func (p *process) metric(series string) float64 { return max(0, p.Metric("ovs_rule_cache_"+series)) }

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
