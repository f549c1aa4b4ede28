package host

import (
	"context"
	"errors"
	"fmt"
	"net"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"testing"

	"ovs-lru/internal/openflow"
	"ovs-lru/internal/sandbox/sandboxtest"
)

func TestUseAndRollback(t *testing.T) {
	r := newRig(t)
	flows, ctx := r.flows(), t.Context()
	// A choice made by hand, against the priorities, is what a rollback returns to.
	r.install("/bin/true", "200")
	_, err := r.updateAlternatives(ctx, "--set", alternativeName, r.stock)
	r.check(err)

	r.check(r.Use(ctx, false))
	want := fmt.Sprintf("ovs-lru-switch: this takes effect when Open vSwitch next starts\n"+
		"selected: %s (with retention)\nrunning: %s (not the selected one)\n", r.patched, r.stock)
	if r.said.String() != want {
		t.Errorf("it said\n%swant\n%s", &r.said, want)
	}
	r.check(r.Use(ctx, true))
	r.wantRunning(r.patched, flows)
	before := r.daemon()
	r.check(r.Use(ctx, true))
	if r.daemon() != before {
		t.Error("a second use restarted the switch")
	}
	r.check(r.Rollback(ctx, true))
	r.wantRunning(r.stock, flows)
}

// eachStep changes over once for each step of the restart, on a host that must be back on the stock
// switch each time. at is called in place of the step, once.
func (r *rig) eachStep(at func() error, then func(step string, err error)) {
	trial, err := r.try(r.Context(), r.patched, r.alternatives(r.Context()))
	r.check(err)
	defer trial.close()
	for n := 0; ; n++ {
		left, step := n, ""
		r.beforeStep = func(name string) error {
			if left--; left != -1 {
				return nil
			}
			step = name
			return at()
		}
		done := make(chan struct{})
		go func() {
			defer close(done)
			err = r.changeOver(r.Context(), r.alternatives(r.Context()), r.patched, trial)
		}()
		<-done
		r.beforeStep = nil
		if step == "" {
			if r.check(err); n < 10 {
				r.Fatalf("a restart has only %d steps", n)
			}
			return
		}
		r.Log(step)
		then(step, err)
		r.said.Reset()
	}
}

// A bridge with a controller that never answers depends on every step.
func (r *rig) addAbsentController() { r.sh("ovs-vsctl set-controller br unix:absent\n" + someTables) }

func TestEachStepFails(t *testing.T) {
	r := newRig(t)
	r.addAbsentController()
	flows := r.flows()
	r.eachStep(func() error { return errors.New("made to fail") }, func(step string, err error) {
		r.wantError(err, r.stock+" is selected and running again")
		if want := "did not take over: " + step + ": made to fail"; !strings.Contains(r.said.String(), want) {
			t.Errorf("it said %q, want %q", &r.said, want)
		}
		r.wantRunning(r.stock, flows)
	})
	r.wantRunning(r.patched, flows)
}

func TestKilledAtEachStep(t *testing.T) {
	r := newRig(t)
	r.addAbsentController()
	flows := r.flows()
	r.eachStep(func() error { runtime.Goexit(); return nil }, func(string, error) {
		c, err := r.readConfig(t.Context())
		r.check(err)
		forwarding := r.daemon().runs(r.patched) && c.settings[waitKey] == ""
		r.check(r.Recover(t.Context()))
		if forwarding {
			r.wantRunning(r.patched, flows)
			r.check(r.Rollback(t.Context(), true))
		}
		r.wantRunning(r.stock, flows)
	})
}

func TestPowerCut(t *testing.T) {
	r := newRig(t)
	r.check(r.writeState(r.unfinishedFile(), r.stock))
	r.check(r.beginWait(t.Context()))
	r.check(r.stop(t.Context()))
	r.check(r.start(t.Context()))
	r.check(r.Recover(t.Context()))
	r.wantRunning(r.stock, "")
}

func TestNewSwitchIsAtFault(t *testing.T) {
	r := newRig(t)
	flows, patched := r.flows(), r.patched
	for _, c := range []struct {
		name, script, want string
		restarts           bool
	}{
		{"it does not start", "echo no libzzz >&2; exit 127", "no libzzz; nothing has changed", false},
		{"another release", `[ "$1" != --version ] || exec echo 'ovs-vswitchd (Open vSwitch) 9.9.0'`, "is release 9.9 but", false},
		{"it fails as a service", "case $* in *--detach*) exit 1; esac", "running again", true},
		{"the service runs another file", "", "running again", true},
	} {
		t.Log(c.name)
		before := r.daemon()
		r.script(c.script + "\nexec " + patched + ` "$@"`)
		r.wantError(r.Use(t.Context(), true), c.want)
		r.wantRunning(r.stock, flows)
		if restarted := r.daemon() != before; restarted != c.restarts {
			t.Errorf("restarted: %v", restarted)
		}
	}
}

func TestTablesThatWouldNotLoadStopNothing(t *testing.T) {
	r := newRig(t)
	r.check(r.ovs.LimitTable(t.Context(), "br", 0, 1, false))
	flows, before := r.flows(), r.daemon()
	r.wantError(r.Use(t.Context(), true), "cannot save the flows, so nothing has changed: bridge br: the switch refuses")
	if r.wantRunning(r.stock, flows); r.daemon() != before {
		t.Error("the switch was restarted")
	}
}

func TestOldSwitchFailsToo(t *testing.T) {
	r := newRig(t)
	flows := r.flows()
	r.beforeStep = func(name string) error {
		if name == "start it" {
			return errors.New("made to fail")
		}
		return nil
	}
	r.wantError(r.Use(t.Context(), true), "did not come back whole")
	r.wantRunning(r.stock, flows)
	if kept := r.sh("ovs-ofctl ofp-parse " + r.tempDir + "/ovs-lru-tables.*/br"); !strings.Contains(kept, "actions=meter:1,group:1") {
		t.Errorf("the saved flows are %s", kept)
	}
}

func TestPortsAndBridgesThatChangeMeanwhile(t *testing.T) {
	r := newRig(t)
	r.check(r.ovs.AddBridge(t.Context(), "gone", 1))
	flows := r.flows()
	r.afterStart = func() { r.sh("ovs-vsctl del-br gone") }
	r.check(r.Use(t.Context(), true))
	r.wantRunning(r.patched, flows)

	port := strings.Fields(r.sh("ovs-vsctl list-ports br"))[0]
	types := []string{"unknown", "dummy"}
	r.afterStart = func() { r.sh("ovs-vsctl set Interface " + port + " type=" + types[0]); types = types[1:] }
	r.wantError(r.Rollback(t.Context(), true), "running again")
	if !strings.Contains(r.said.String(), "lacks port "+port) {
		t.Errorf("it said %s", &r.said)
	}
	r.wantRunning(r.patched, flows)
}

// own empties the bridge on c and adds one entry, as many controllers do on connecting. It
// closes ready, and returns when the connection ends.
func own(ctx context.Context, conn net.Conn, ready chan<- struct{}) {
	c := openflow.NewConn(conn)
	defer c.Close()
	defer context.AfterFunc(ctx, func() { _ = c.Close() })()
	wipe, add := openflow.NewFlowMod(openflow.FlowDelete), openflow.NewFlowMod(openflow.FlowAdd)
	wipe.Table, add.Priority = openflow.TableAll, 77
	err := c.Handshake(ctx, openflow.Version13)
	if err == nil {
		err = c.Send(wipe, add)
	}
	if err == nil {
		_, err = c.Call(ctx, openflow.BarrierRequest{}, nil)
	}
	for close(ready); err == nil; {
		_, err = c.Receive()
	}
}

func (r *rig) wantOwned() {
	sandboxtest.Eventually(r, "the controller's flows alone", func() bool { return r.flows() == " priority=77 actions=drop\n" })
}

func TestControllerThatWasFirstHasTheLastWord(t *testing.T) {
	r := newRig(t)
	listener, err := net.Listen("unix", filepath.Join(r.runDir, "controller"))
	r.check(err)
	defer listener.Close()
	connections := make(chan chan struct{}, 100)
	go func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			ready := make(chan struct{})
			connections <- ready
			go own(t.Context(), conn, ready)
		}
	}()
	r.sh("ovs-vsctl set-controller br unix:controller")
	<-<-connections
	r.sh(someTables)
	r.beforeStep = func(name string) error {
		if strings.HasPrefix(name, "refill") {
			<-<-connections
		}
		return nil
	}
	r.check(r.Use(t.Context(), true))
	r.wantOwned()
}

func TestLocalClientThatWasFirstHasTheLastWord(t *testing.T) {
	r := newRig(t)
	connect := func(ready chan struct{}) {
		if conn, err := net.Dial("unix", r.ovs.OpenFlowSocket("br")); err == nil {
			own(t.Context(), conn, ready)
		}
	}
	r.afterStart = func() {
		ready := make(chan struct{})
		go func() {
			connect(ready)
			connect(make(chan struct{}))
		}()
		<-ready
	}
	r.check(r.Use(t.Context(), true))
	r.wantOwned()
}

func TestRevivedFlowGoesOnlyIfAControllerCanRestoreIt(t *testing.T) {
	for _, connected := range []bool{false, true} {
		t.Run(fmt.Sprint("connected=", connected), func(t *testing.T) {
			r := newRig(t)
			r.check(errors.Join(r.stop(t.Context()), r.selectSwitch(t.Context(), r.patched), r.start(t.Context())))
			r.sh("ovs-vsctl set-controller br tcp:" + sandboxtest.TestController(t, "--noflow") +
				" -- set Bridge br other_config:retain-tables=0")
			port := strings.Fields(r.sh("ovs-vsctl list-ports br"))[0]
			shows := func(text, script string) {
				sandboxtest.Eventually(t, text, func() bool { return strings.Contains(r.sh(script), text) })
			}
			shows("true", "ovs-appctl time/warp 5000; ovs-vsctl get Controller br is_connected")
			r.sh(`ovs-ofctl add-flow br priority=0,actions=controller
				ovs-ofctl add-flow br idle_timeout=100,in_port=1,actions=2; ovs-ofctl add-flow br idle_timeout=100,in_port=2,actions=1
				ovs-vsctl set Controller br inactivity_probe=0; ovs-appctl time/warp 102000`)
			shows("in_port=2", "ovs-appctl retention/dump-flows br")
			shows("in_port=1", "ovs-appctl retention/dump-flows br")
			r.sh("ovs-appctl netdev-dummy/receive " + port + " 'eth(src=02:00:00:00:00:01,dst=02:00:00:00:00:02)'")
			shows("reactivations=1", "ovs-appctl retention/show br")
			if !connected {
				// The database goes on saying that it is connected for a few seconds.
				r.sh("ovs-vsctl set Controller br target=unix\\\\:absent")
			}
			r.check(r.Rollback(t.Context(), true))
			flows := r.flows()
			got := []bool{strings.Contains(flows, "in_port=1"), strings.Contains(flows, "in_port=2")}
			if !slices.Equal(got, []bool{!connected, false}) {
				t.Errorf("the bridge has\n%s", flows)
			}
		})
	}
}
