package agent

import (
	"encoding/json"
	"errors"
	"net"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"ovs-lru/agent/internal/lease"
	"ovs-lru/internal/sandbox"
	"ovs-lru/internal/sandbox/sandboxtest"
	"ovs-lru/internal/unixctl"
)

// newStockRig returns an unpatched switch that has a datapath flow for each sender.
func newStockRig(t *testing.T, settings ...string) rig {
	t.Helper()
	r := rig{t, sandboxtest.Stock(t, sandbox.Options{})}
	r.tellSendersApart(settings...)
	return r
}

func (r rig) tellSendersApart(settings ...string) {
	r.Helper()
	r.setRoot(append(settings, "external_ids:owner=ops")...)
	r.check(r.ovs.AddBridge(r.Context(), "br0", 2))
	_, err := r.ovs.Ofctl(r.Context(), "add-flow", "br0", "ip,actions=move:ip_src->reg0,output:2")
	r.check(err)
	r.check(r.ovs.Sweep(r.Context()))
}

func (r rig) setRoot(settings ...string) {
	r.Helper()
	r.vsctl(append([]string{"set", "Open_vSwitch", "."}, settings...)...)
}

// send injects a packet from each of some senders.
func (r rig) send(first, count int) {
	r.Helper()
	var frames [][]byte
	for sender := range count {
		frames = append(frames, sandboxtest.Frame(r, first+sender, 1))
	}
	r.check(r.ovs.Inject(r.Context(), "br0", 1, frames...))
}

// expectMaxIdle checks the key, and the operator's value that is recorded beside it.
func (r rig) expectMaxIdle(value, recorded string) {
	r.Helper()
	get := func(key string) string {
		return strings.Trim(r.vsctl("--if-exists", "get", "Open_vSwitch", ".", key), `"`)
	}
	got := [3]string{get("other_config:max-idle"), get("external_ids:" + lease.KeyOwn), get("external_ids:owner")}
	if want := [3]string{value, recorded, "ops"}; got != want {
		r.Fatalf("max-idle, the recorded one and the owner are %q, want %q", got, want)
	}
}

var tuningMaxIdle = Config{TuneMaxIdle: &MaxIdleConfig{StoppedClock: true}}

// lengthened returns an agent that has lengthened max-idle.
func (r rig) lengthened() testAgent {
	r.Helper()
	r.send(1, 3)
	a := r.start(tuningMaxIdle)
	a.step(0)
	a.expectMetrics(`ovs_lru_datapath_max_idle_seconds{datapath="dummy@ovs-dummy"} 300`)
	return a
}

func (a testAgent) expectState(state idleState) {
	a.rig.Helper()
	a.expectMetrics(`ovs_lru_max_idle_tuner_state{state="` + string(state) + `"} 1`)
}

func TestMaxIdleIsPutBackAsItWas(t *testing.T) {
	r := newStockRig(t)
	a := r.start(Config{})
	r.send(1, 3)
	a.step(0)
	r.expectMaxIdle("", "")

	a = r.lengthened()
	r.expectMaxIdle("300000", lease.Unset)
	r.check(a.Ready(t.Context()))
	r.check(a.Close())
	r.expectMaxIdle("", "")

	r.setRoot("other_config:max-idle=015000")
	r.lengthened() // as if killed: it is not closed before the next one starts
	r.expectMaxIdle("300000", "015000")
	a = r.lengthened()
	a.expectLog("max-idle taken over", 1)
	a.expectMetrics("ovs_lru_database_writes_total 0")

	r.ovs.Kill(sandbox.Database)
	if err := a.Close(); err == nil || !strings.Contains(err.Error(), "put max-idle back to 015000") {
		t.Errorf("Close without a database: %v", err)
	}
	r.check(r.ovs.Restart(t.Context(), sandbox.Database))
	r.check(a.Close())
	r.expectMaxIdle("015000", "")
}

func TestMaxIdleFollowsTheReturns(t *testing.T) {
	for name, test := range map[string]struct {
		shift           int // of the senders, from one burst to the next
		value, recorded string
	}{"returning": {0, "300000", lease.Unset}, "one-off": {10, "", ""}} {
		t.Run(name, func(t *testing.T) {
			r := newStockRig(t)
			a := r.start(tuningMaxIdle)
			for i := range 15 {
				if i%4 == 0 {
					r.send(1+i*test.shift, 10)
				}
				a.step(time.Duration(i) * 5 * time.Second)
				r.check(r.ovs.Warp(t.Context(), 5*time.Second))
			}
			r.expectMaxIdle(test.value, test.recorded)
		})
	}
}

func TestMaxIdleIsCutAheadOfTheBounds(t *testing.T) {
	for reason, c := range map[string]struct {
		limit    string
		maxFlows int
	}{"flow-limit": {"100", 0}, "max-flows": {"200000", 100}} {
		r := newStockRig(t, "other_config:flow-limit="+c.limit)
		a := r.start(Config{TuneMaxIdle: &MaxIdleConfig{MaxFlows: c.maxFlows}})
		r.send(1, 96)
		a.step(0)
		r.expectMaxIdle("7800", lease.Unset)
		a.expectMetrics(`ovs_lru_max_idle_decisions_total{reason="` + reason + `"} 1`)
	}
}

func TestMaxIdleYieldsToAnyEdit(t *testing.T) {
	for want, edit := range map[string]string{"7000": "set Open_vSwitch . other_config:max-idle=7000", "": "remove Open_vSwitch . other_config max-idle"} {
		r := newStockRig(t, "other_config:max-idle=15000")
		a := r.lengthened()
		r.vsctl(strings.Fields(edit)...)
		a.failSteps("restart the agent")
		a.expectState(idleYielded)
		a.expectLog("WARN", 1)
		r.check(a.Close())
		r.expectMaxIdle(want, "")
	}
}

func TestMaxIdleKeepsAnEditBetweenReadAndWrite(t *testing.T) {
	r := newStockRig(t)
	conn, settings, err := r.start(tuningMaxIdle).maxIdle.open(t.Context())
	r.check(err)
	defer conn.Close()
	r.setRoot("other_config:max-idle=7000")
	if err := lease.Of(settings).Set(t.Context(), conn, time.Minute); !errors.Is(err, lease.ErrRaced) {
		t.Errorf("got %v", err)
	}
	r.expectMaxIdle("7000", "")
}

func TestMaxIdleStandsAsideUnderRetention(t *testing.T) {
	r := rig{t, sandboxtest.Patched(t, sandbox.Options{})}
	r.tellSendersApart()
	a := r.lengthened()
	r.setRoot("other_config:retain-datapath=true")
	r.check(r.ovs.Sweep(t.Context()))
	a.step(time.Second)
	r.expectMaxIdle("", "")
	a.expectState(idleAside)
	r.check(a.Ready(t.Context()))
}

func TestMaxIdleRefusesAHazard(t *testing.T) {
	r := newStockRig(t)
	a := r.lengthened()
	r.vsctl("--id=@n", "create", "NetFlow", `targets="127.0.0.1:9"`, "--", "set", "Bridge", "br0", "netflow=@n")
	a.failSteps("NetFlow sends a flow's record when the flow is deleted")
	a.expectState(idleRefused)
	a.expectLog("--accept-hazard netflow", 1)
	r.expectMaxIdle("", "")

	r.send(1, 3)
	r.start(Config{TuneMaxIdle: &MaxIdleConfig{Accept: []string{"netflow"}}}).step(0)
	r.expectMaxIdle("300000", lease.Unset)
}

func TestMaxIdleIsGivenBackWhileTheSwitchIsSilent(t *testing.T) {
	r := newStockRig(t)
	a := r.lengthened()
	r.ovs.Kill(sandbox.Switch)
	a.failSteps("ovs-vswitchd")
	r.expectMaxIdle("300000", lease.Unset)
	_ = a.Step(t.Context(), blindFor)
	r.expectMaxIdle("", "")
	a.expectLog("WARN", 1)
}

func TestMaxIdleDryRun(t *testing.T) {
	r := newStockRig(t)
	r.send(1, 3)
	a := r.start(Config{Mode: DryRun, TuneMaxIdle: &MaxIdleConfig{}})
	for now := range 12 {
		a.step(time.Duration(now) * time.Second)
	}
	a.expectLog(`"max-idle would change" from=10s to=5m0s`, 1)
	r.expectMaxIdle("", "")
}

// rewording returns a control socket that leads to the switch's, with a change in
// the replies, as a later release might make.
func (r rig) rewording(from, to string) string {
	path := filepath.Join(r.TempDir(), "s")
	listener, err := net.Listen("unix", path)
	r.check(err)
	var served sync.WaitGroup
	r.Cleanup(func() {
		_ = listener.Close()
		served.Wait()
	})
	served.Go(func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			var request struct {
				ID     int
				Method string
				Params []string
			}
			for in := json.NewDecoder(conn); in.Decode(&request) == nil; {
				out, err := r.ovs.Appctl(r.Context(), request.Method, request.Params...)
				reply := map[string]any{"id": request.ID, "result": strings.ReplaceAll(out, from, to)}
				if refusal, ok := errors.AsType[*unixctl.CommandError](err); ok {
					reply = map[string]any{"id": request.ID, "error": refusal.Message}
				}
				text, _ := json.Marshal(reply)
				_, _ = conn.Write(text)
			}
			_ = conn.Close()
		}
	})
	return path
}

func TestUnknownReleaseGetsNoWrite(t *testing.T) {
	r := newStockRig(t)
	r.send(1, 3)
	for command, word := range map[string]string{"version": "vSwitch", "upcall/show": "limit", "dpctl/show": "missed", "dpctl/dump-flows": "used"} {
		a := r.start(Config{Control: r.rewording(word, "other"), TuneMaxIdle: &MaxIdleConfig{}})
		a.failSteps(`read "ovs-appctl ` + command)
		a.expectLog("may be newer than the agent", 1)
		a.expectMetrics("ovs_lru_switch_up 1", "ovs_lru_database_writes_total 0")
		r.expectMaxIdle("", "")
	}
}
