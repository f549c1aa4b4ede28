package survey

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"ovs-lru/internal/sandbox"
	"ovs-lru/internal/sandbox/sandboxtest"
)

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// newSwitch starts a stock switch with a stopped clock. A rule that starts with group_id is a group.
func newSwitch(t *testing.T, rules ...string) *sandbox.Sandbox {
	t.Helper()
	ovs := sandboxtest.Stock(t, sandbox.Options{})
	check(t, ovs.AddBridge(t.Context(), "br0", 3))
	for _, rule := range rules {
		command := "add-flow"
		if strings.HasPrefix(rule, "group_id") {
			command = "add-group"
		}
		_, err := ovs.Ofctl(t.Context(), "-O", "OpenFlow15", command, "br0", rule)
		check(t, err)
	}
	return ovs
}

// watch takes a first sample. The caller takes the others, and moves the watcher's clock with the switch's.
func watch(t *testing.T, ovs *sandbox.Sandbox, clock *time.Duration) *watcher {
	t.Helper()
	w := &watcher{Config: Config{RunDir: ovs.Dir(), Timeout: time.Minute}, reader: newDumpReader(), now: func() time.Duration { return *clock }}
	check(t, w.connect(t.Context()))
	t.Cleanup(func() { _ = w.client.Close() })
	check(t, w.sample(t.Context()))
	return w
}

func frame(t *testing.T, src, dst, sourcePort int) []byte {
	const portAt, checksumAt = 34, 40
	f := sandboxtest.Frame(t, src, dst)
	binary.BigEndian.PutUint16(f[portAt:], uint16(sourcePort))
	binary.BigEndian.PutUint16(f[checksumAt:], 0)
	return f
}

func TestPredictsWhatALongMaxIdleSaves(t *testing.T) {
	const step, steps, hosts = 2 * time.Second, 40, 60
	for name, rules := range map[string][]string{
		"wildcarded bits differ at each return":     {"ip,nw_dst=10.0.0.0/8,actions=move:ip_src->reg0,2"},
		"recirculation ids differ at each return":   {"ip,actions=move:ip_src->reg0,ct(table=1)", "table=1,ip,actions=move:ip_src->reg1,2"},
		"only their ids tell the later flows apart": {"ip,actions=move:ip_src->reg0,ct(table=1)", "table=1,ip,actions=2"},
		"each connection has an id of its own":      {"udp,actions=move:udp_src->reg0[0..15],ct(table=1)", "table=1,ip,actions=2"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			stock, long := newSwitch(t, rules...), newSwitch(t, rules...)
			_, err := long.Vsctl(t.Context(), "set", "Open_vSwitch", ".", "other_config:max-idle=300000")
			check(t, err)
			var clock time.Duration
			w, random, port := watch(t, stock, &clock), rand.New(rand.NewPCG(1, 2)), 1024
			for range steps {
				var frames [][]byte
				for host := range hosts {
					if random.IntN(2+host/2) == 0 {
						port++
						frames = append(frames, frame(t, host, random.IntN(250), port))
					}
				}
				for _, ovs := range []*sandbox.Sandbox{stock, long} {
					check(t, errors.Join(ovs.Inject(t.Context(), "br0", 1, frames...), ovs.Sweep(t.Context()), ovs.Warp(t.Context(), step)))
				}
				clock += step
				check(t, w.sample(t.Context()))
			}
			r := w.conclude(t.Context())
			without, err := stock.DatapathCounts(t.Context())
			check(t, err)
			with, err := long.DatapathCounts(t.Context())
			check(t, err)
			saved := 1 - float64(with.Upcalls)/float64(without.Upcalls)
			t.Logf("predicted %.3f and %d flows; long saved %.3f with %d", r.AvoidableShare, r.FlowsNeeded, saved, with.Flows)
			if r.Upcalls != int(without.Upcalls) || math.Abs(r.AvoidableShare-saved) > 0.05 || math.Abs(ratio(r.FlowsNeeded, with.Flows)-1) > 0.05 {
				t.Errorf("stock has %+v, and the survey says:\n%s", without, r.Text())
			}
			if (r.Use == maxIdle) != (saved > worthwhile) {
				t.Errorf("the advice is %s", r.Verdict)
			}
		})
	}
}

func TestNamesTheCauseOfAStorm(t *testing.T) {
	const (
		byAddress = "group_id=6,type=select,selection_method=hash,fields(ip_src),bucket=resubmit(,11),bucket=resubmit(,11)"
		byPort    = "group_id=7,type=select,selection_method=hash,fields(ip_src,udp_src),bucket=2,bucket=3"
	)
	for name, c := range map[string]struct {
		rules       []string
		cause, rule string
		field       string
	}{
		"a group after a recirculation": {
			[]string{byPort, "ip,actions=ct(table=12)", "table=12,cookie=0xabc,udp,actions=resubmit(,13),group:7", "table=13,actions=drop"},
			"group 7 of br0 hashes the UDP source port", "table=12, udp, priority 32768, cookie 0xabc", "udp.src",
		},
		"an action after a harmless group": {
			[]string{byAddress, "ip,actions=group:6", "table=11,priority=5,udp,actions=move:udp_src->reg0[0..15]"},
			"the action move:NXM_OF_UDP_SRC[]", "table=11, udp, priority 5", "udp.src",
		},
		"a rule that they miss": {
			[]string{"actions=resubmit(,3)", "table=2,dl_src=02:00:00:00:09:09,actions=drop", "table=3,cookie=7,priority=9,dl_src=02:00:00:00:08:08,actions=drop", "table=3,priority=1,actions=2"},
			"other rules, such as this one, match the source MAC address", "table=3, priority=9,dl_src=02:00:00:00:08:08", "eth.src",
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			ovs := newSwitch(t, c.rules...)
			var clock time.Duration
			w := watch(t, ovs, &clock)
			var frames [][]byte
			for i := range 50 {
				f := frame(t, i%3, 9, 2000+i)
				f[11] = byte(i) // the end of the source MAC address
				frames = append(frames, f)
			}
			check(t, errors.Join(ovs.Inject(t.Context(), "br0", 2, frames[:40]...), ovs.Inject(t.Context(), "br0", 1, frames[40:]...)))
			// The storm is over, and its flows are gone, before the survey ends.
			for _, step := range []time.Duration{time.Second, time.Minute} {
				check(t, errors.Join(ovs.Sweep(t.Context()), ovs.Warp(t.Context(), step)))
				clock += step
				check(t, w.sample(t.Context()))
			}
			r := w.conclude(t.Context())
			if len(r.Masks) != 1 || r.Masks[0].Cause == nil {
				t.Fatal(r.Text())
			}
			m := r.Masks[0]
			if m.OneOffFlows != 50 || !slices.Equal(m.Fields, []string{c.field}) || fmt.Sprint(m.Ports) != "[{br0-p2 40} {br0-p1 10}]" ||
				!strings.Contains(m.Cause.Text, c.cause) || m.Cause.Rule != c.rule || !strings.Contains(r.Text(), c.rule) {
				t.Errorf("want %q and %q, got:\n%s", c.cause, c.rule, r.Text())
			}
		})
	}
}
