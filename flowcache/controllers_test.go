package flowcache

import (
	"maps"
	"net"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	. "ovs-lru/flowcache/internal/flowtest"
	of "ovs-lru/internal/openflow"
	"ovs-lru/internal/sandbox"
	"ovs-lru/internal/sandbox/sandboxtest"
)

// TestHungControllerIsNoticed runs in real time: Open vSwitch takes 15 s at the least
// to fail open. All that while, packets come that the proxy could answer.
func TestHungControllerIsNoticed(t *testing.T) {
	t.Parallel()
	const cachedFlows, allowed = 60, 5 * time.Second
	ctx, pidFile := t.Context(), filepath.Join(t.TempDir(), "pid")
	controller := sandboxtest.TestController(t, "-O", "OpenFlow13", "--max-idle=1", "--pidfile="+pidFile)
	ovs, p := sandboxtest.Stock(t, sandbox.Options{RealTime: true, NoFlowCache: true}), newProxy(t)
	forwards := func(bridge string, port int, frames ...[]byte) bool {
		Check(t, ovs.Inject(ctx, bridge, port, frames...))
		return len(Must(ovs.Sent(bridge))) > 0
	}
	var flows [][]byte
	for src := range cachedFlows {
		flows = append(flows, Frame(10+src, 2))
	}
	for bridge, address := range map[string]string{"stock": controller, "proxied": sandboxtest.Serve(t, p, controller)} {
		Check(t, ovs.AddBridge(ctx, bridge, 2, "fail_mode=standalone", "--", "set-controller", bridge, "tcp:"+address))
		sandboxtest.Eventually(t, "the table-miss entry", func() bool {
			return strings.Contains(Must(ovs.Ofctl(ctx, "dump-flows", bridge)), "CONTROLLER")
		})
		sandboxtest.Eventually(t, "the controller to learn of host 2", func() bool { return forwards(bridge, 2, Frame(2, 9)) })
		forwards(bridge, 1, flows...)
	}
	sandboxtest.Eventually(t, "entries to become inactive", func() bool { return p.inactive() == cachedFlows })
	// Both last hear from the controller now. A delay between them must not favour stock.
	for _, bridge := range []string{"proxied", "stock"} {
		Must(ovs.Sent(bridge))
		sandboxtest.Eventually(t, "a flood", func() bool { return forwards(bridge, 2, Frame(2, 9)) })
	}

	Check(t, syscall.Kill(Must(strconv.Atoi(strings.TrimSpace(string(Must(os.ReadFile(pidFile)))))), syscall.SIGSTOP))
	stopped, failedOpen := time.Now(), map[string]time.Duration{}
	for i := 0; len(failedOpen) < 2; i++ {
		time.Sleep(500 * time.Millisecond)
		tried := time.Since(stopped)
		for _, bridge := range []string{"stock", "proxied"} {
			// Only a standalone bridge sends a packet for an unknown host to port 1.
			Check(t, ovs.Inject(ctx, bridge, 1, flows[i%cachedFlows]))
			Check(t, ovs.Inject(ctx, bridge, 2, Frame(2, 1000)))
			for _, frame := range Must(ovs.Sent(bridge))[1] {
				if _, known := failedOpen[bridge]; !known && string(frame) == string(Frame(2, 1000)) {
					failedOpen[bridge] = time.Since(stopped)
				}
			}
		}
		if at, ok := failedOpen["stock"]; len(failedOpen) < 2 && (ok && tried > at+allowed || i > 2*cachedFlows) {
			t.Fatalf("after %v, the bridges that have failed open are %v", tried, failedOpen)
		}
	}
	t.Logf("failed open after %v, with %d misses answered", failedOpen, p.Hits())
	if p.Ready() == nil {
		t.Error("the proxy still calls itself ready")
	}
}

func TestControllersShareOneCache(t *testing.T) {
	for name, versions := range map[string][]of.Version{
		"1.0": {of.Version10, of.Version10}, "1.3": {of.Version13, of.Version13}, "1.3 and 1.5": {of.Version13, of.Version15},
	} {
		t.Run(name, func(t *testing.T) {
			all := newNetwork(t).addSharedBridge("br0", true, versions...)
			first, second := all[0], all[1]
			first.send(Add(Pair(1, 2), Reported), Add(Pair(1, 3)))
			first.pass(12 * time.Second)
			if second.send(FlowMod(of.FlowDelete, Pair(1, 3))); len(second.flows()) != 1 {
				t.Errorf("the second controller sees %+v, want the entry that it did not delete", second.flows())
			}
			first.expect(Frame(1, 3), asked)
			if len(second.take(of.TypePacketIn)) != 1 {
				t.Error("the second controller was not asked")
			}
			first.expect(Frame(1, 2), 2)
			if len(second.inbox) != 0 {
				t.Errorf("the second controller got %x", second.inbox)
			}
			second.send(FlowMod(of.FlowDelete, Pair(1, 2)))
			for _, b := range all {
				if r := b.removals(1)[0]; r.Reason != of.RemovedDelete || r.Packets != 1 {
					t.Errorf("%+v", r)
				}
			}
		})
	}
}

// The switch refuses all that is sent over a slave's connection, the proxy's
// messages too.
func TestMasterAndSlave(t *testing.T) {
	EachVersion(t, func(t *testing.T, v of.Version) {
		all := newNetwork(t).addSharedBridge("br0", true, v, v)
		for i, master := range all {
			slave := all[1-i]
			slave.become(of.RoleSlave)
			master.become(of.RoleMaster)
			master.send(Add(Pair(1, 2+i), Reported))
			master.idleOut(1)
			if slave.send(FlowMod(of.FlowDelete, Pair(1, 2+i))); len(slave.take(of.TypeError)) != 1 {
				t.Fatal("the switch took a slave's delete")
			}
			master.expect(Frame(1, 2+i), 2)
			master.send(FlowMod(of.FlowDelete, Pair(1, 2+i)))
			master.removals(1)
			slave.removals(0)
		}
	})
}

// TestRealControllers runs unmodified controllers with and without the proxy.
func TestRealControllers(t *testing.T) {
	testController := func(options ...string) func(*testing.T) string {
		return func(t *testing.T) string { return sandboxtest.TestController(t, append(options, "--max-idle=2")...) }
	}
	for name, c := range map[string]struct {
		start func(*testing.T) string
		hits  int // in each round after the first
	}{
		"os-ken":                        {func(t *testing.T) string { return sandboxtest.OSKenLearningSwitch(t, 2) }, 1},
		"ovs-testcontroller 1.0":        {testController("-O", "OpenFlow10"), 7},
		"ovs-testcontroller 1.3":        {testController("-O", "OpenFlow13"), 7},
		"ovs-testcontroller, wildcards": {testController("-O", "OpenFlow13", "--wildcards"), 2},
		"ovs-testcontroller, defaults":  {testController(), 7},
	} {
		t.Run(name, func(t *testing.T) {
			n, address := newNetwork(t), c.start(t)
			n.attach("stock", address)
			relayed(t, n.proxy, n.connect("proxied", 1)[0], Must(net.Dial("tcp", address)))
			// The controller floods this once it is ready, and so learns of host 2.
			greeting := Frame(2, 9)
			for _, name := range []string{"stock", "proxied"} {
				sandboxtest.Eventually(t, "the controller of "+name, func() bool {
					Check(t, n.ovs.Inject(t.Context(), name, 2, greeting))
					return len(Must(n.ovs.Sent(name))) > 0
				})
			}
			deliver := func(name string, frame []byte) (sent map[int][][]byte) {
				Check(t, n.ovs.Inject(t.Context(), name, 1, frame))
				sandboxtest.Eventually(t, "a packet to leave "+name, func() bool {
					sent = Must(n.ovs.Sent(name))
					for port := range sent {
						sent[port] = slices.DeleteFunc(sent[port], func(f []byte) bool { return slices.Equal(f, greeting) })
					}
					maps.DeleteFunc(sent, func(_ int, frames [][]byte) bool { return len(frames) == 0 })
					return len(sent) > 0
				})
				return sent
			}
			const rounds = 3
			for range rounds {
				for _, frame := range KindsOfFrame(1, 2) {
					want, got := deliver("stock", frame), deliver("proxied", frame)
					if !reflect.DeepEqual(got, want) || !slices.EqualFunc(got[2], [][]byte{frame}, slices.Equal) {
						t.Fatalf("delivered %x, want %x", got, want)
					}
				}
				n.pass(3 * time.Second)
			}
			if want := uint64(c.hits * (rounds - 1)); n.proxy.Hits() != want {
				t.Errorf("%d hits, want %d", n.proxy.Hits(), want)
			}
		})
	}
}
