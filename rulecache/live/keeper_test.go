package live

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"net"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"ovs-lru/internal/sandbox"
	"ovs-lru/internal/sandbox/sandboxtest"
	"ovs-lru/rulecache/depgraph"
	"ovs-lru/rulecache/rulegen"
	"ovs-lru/rulecache/ruleset"
	"ovs-lru/rulecache/ruletest"
	"ovs-lru/rulecache/selection"
)

// A rig is a Keeper on br0 of a real switch, stepped by the test.
type rig struct {
	*Keeper
	t       testing.TB
	ovs     *sandbox.Sandbox
	policy  string // what the next load reads
	version string // of dumps
}

func newRig(t testing.TB, options sandbox.Options, policy string, capacity int) *rig {
	t.Helper()
	r := &rig{t: t, ovs: sandboxtest.Stock(t, options), policy: policy, version: "OpenFlow13"}
	r.must(r.ovs.AddBridge(t.Context(), "br0", 3))
	r.must(r.ovs.LimitTable(t.Context(), "br0", 0, capacity, false))
	r.start(capacity)
	return r
}

// start replaces the rig's Keeper, as a restart of the process would.
func (r *rig) start(capacity int) {
	r.t.Helper()
	keeper, err := New(Config{
		Dial: func(ctx context.Context) (net.Conn, error) {
			return new(net.Dialer).DialContext(ctx, "unix", r.ovs.OpenFlowSocket("br0"))
		},
		Load: func() (*ruleset.Policy, ruleset.Weights, error) {
			p, err := ruleset.Parse(r.policy, "drop")
			if err != nil {
				return nil, ruleset.Weights{}, err
			}
			return p, p.FieldSpaceWeights(ruleset.DefaultVolume), nil
		},
		Capacity: capacity, Algorithm: selection.ACV, Interval: time.Second, HalfLife: time.Second,
		Log: slog.New(slog.NewTextHandler(r.t.Output(), nil)),
	})
	r.must(err)
	r.Keeper = keeper
	r.t.Cleanup(keeper.disconnect)
}

func (r *rig) must(err error) {
	r.t.Helper()
	if err != nil {
		r.t.Fatal(err)
	}
}

func (r *rig) advance() Status {
	r.t.Helper()
	r.must(r.step(r.t.Context()))
	r.publish(nil)
	return r.Status()
}

func (r *rig) ofctl(args ...string) string {
	r.t.Helper()
	out, err := r.ovs.Ofctl(r.t.Context(), args...)
	r.must(err)
	return out
}

// flows returns the sorted entries of one table of a bridge.
func (r *rig) flows(bridge string, table int) []string {
	r.t.Helper()
	var flows []string
	for line := range strings.Lines(r.ofctl("-O", r.version, "--no-stats", "dump-flows", bridge, fmt.Sprint("table=", table))) {
		flows = append(flows, strings.TrimSpace(line))
	}
	slices.Sort(flows)
	return flows
}

// send makes n packets arrive from the host 10.0.0.src.
func (r *rig) send(src, n int) {
	r.t.Helper()
	r.must(r.ovs.Inject(r.t.Context(), "br0", 1, slices.Repeat([][]byte{sandboxtest.Frame(r.t, src, 9)}, n)...))
}

func (r *rig) checkFlows(table int, want ...string) {
	r.t.Helper()
	if got := r.flows("br0", table); !slices.Equal(got, want) {
		r.t.Fatalf("table %d holds\n%s\nwant\n%s", table, strings.Join(got, "\n"), strings.Join(want, "\n"))
	}
}

const (
	threeHosts = `priority=9,ip,nw_src=10.0.0.1,actions=output:2
priority=8,ip,nw_src=10.0.0.0/30,actions=output:3
priority=7,ip,nw_src=10.0.0.4,actions=drop`

	missEntry = "send_flow_rem priority=0 actions=goto_table:1"
)

var exact = sandbox.Options{NoFlowCache: true}

func TestTableFollowsTraffic(t *testing.T) {
	for _, protocol := range []string{"OpenFlow13", "OpenFlow13,OpenFlow14"} {
		t.Run(protocol, func(t *testing.T) {
			r := newRig(t, exact, threeHosts, 3)
			_, err := r.ovs.Vsctl(t.Context(), "set", "Bridge", "br0", "protocols="+protocol)
			r.must(err)
			r.advance()
			r.send(4, 10)
			r.send(1, 5)
			r.advance()
			r.checkFlows(0, "cookie=0x1, send_flow_rem priority=9,ip,nw_src=10.0.0.1 actions=output:2",
				"cookie=0x3, send_flow_rem priority=7,ip,nw_src=10.0.0.4 actions=drop", missEntry)

			// These packets arrive after the counters are read and before their entry goes.
			r.send(2, 50)
			r.must(r.poll(t.Context()))
			r.send(4, 3)
			r.must(r.update(t.Context()))
			if s := r.advance(); s.Rules[2].Cached || !s.Rules[1].Cached {
				t.Fatalf("rules: %+v", s.Rules)
			}
			sandboxtest.Eventually(t, "the last packets of a deleted entry", func() bool { return r.advance().Rules[2].Packets == 13 })
			if s := r.Status(); s.Rules[0].Packets != 5 || s.Rules[1].Packets != 50 || s.Hits != 8 || s.Misses != 60 {
				t.Errorf("status: %+v", s)
			}
		})
	}
}

func TestCountersAreExactUnderChurn(t *testing.T) {
	text := rulegen.ClassBench(rulegen.Firewall, 200, 2)
	oracle, random := ruletest.NewOracle(t, text), rand.New(rand.NewPCG(1, 1))
	r := newRig(t, sandbox.Options{RealTime: true}, text, 60)
	r.advance()
	want := make([]uint64, len(oracle))
	const rounds, distinct, copies = 8, 20, 5
	for range rounds {
		var frames [][]byte
		for _, p := range oracle.AtOverlaps(distinct, random) {
			frames = append(frames, p.Frame())
			want[oracle.Position(p)-1] += copies
		}
		r.must(r.ovs.Inject(t.Context(), "br0", 1, slices.Repeat(frames, copies)...))
		r.advance()
	}
	sandboxtest.Eventually(t, "every packet to be counted for its rule", func() bool {
		s := r.advance()
		return s.Hits+s.Misses == rounds*distinct*copies &&
			slices.EqualFunc(s.Rules, want, func(got RuleStatus, want uint64) bool { return got.Packets == want })
	})
	if s := r.Status(); s.Updates < rounds/2 || s.Deleted == 0 {
		t.Errorf("too little churn to tell: %+v", s.Events)
	}
}

func TestRepairsItsTablesAndTouchesNothingElse(t *testing.T) {
	r := newRig(t, exact, threeHosts, 4)
	r.ofctl("add-flow", "br0", "table=2,cookie=1,priority=9,ip,nw_src=10.0.0.1,actions=drop")
	r.ofctl("add-flow", "br0", "actions=normal")
	r.ofctl("set-frags", "br0", "drop")
	r.advance()
	cache, policy := r.flows("br0", 0), r.flows("br0", 1)
	if len(cache) != 4 || len(policy) != 3 {
		t.Fatalf("the tables hold %q and %q", cache, policy)
	}
	r.advance()
	r.ofctl("del-flows", "br0", "table=0,ip,nw_src=10.0.0.1")
	r.ofctl("mod-flows", "br0", "table=1,ip,nw_src=10.0.0.4,actions=flood")
	r.ofctl("add-flow", "br0", "table=1,mpls,mpls_label=3,actions=flood")
	r.advance()
	r.checkFlows(0, cache...)
	r.checkFlows(1, policy...)
	r.checkFlows(2, "cookie=0x1, table=2, priority=9,ip,nw_src=10.0.0.1 actions=drop")
	if got := strings.TrimSpace(r.ofctl("get-frags", "br0")); got != "drop" {
		t.Errorf("fragment handling is now %q", got)
	}
}

func TestRestartsOfEitherSide(t *testing.T) {
	r := newRig(t, exact, threeHosts, 2)
	r.advance()
	r.send(4, 10)
	r.advance()
	cache, policy := r.flows("br0", 0), r.flows("br0", 1)

	r.start(2)
	if s := r.advance(); s.Updates != 0 || s.Rules[2].Packets != 10 {
		t.Errorf("a new process made %d updates and found %d packets", s.Updates, s.Rules[2].Packets)
	}

	r.must(r.ovs.Restart(t.Context(), sandbox.Switch))
	sandboxtest.Eventually(t, "a new connection", func() bool { return r.step(t.Context()) == nil })
	r.checkFlows(0, cache...)
	r.checkFlows(1, policy...)
	r.send(4, 1)
	if s := r.advance(); s.Connections != 2 || s.Rules[2].Packets != 11 {
		t.Errorf("status: %+v", s)
	}
}

func TestReload(t *testing.T) {
	r := newRig(t, exact, threeHosts, 2)
	r.advance()
	r.send(4, 10)
	r.advance()
	cache, policy := r.flows("br0", 0), r.flows("br0", 1)

	// One is refused as it is read, and one by the switch, which has no such group.
	for i, bad := range []string{threeHosts + "\nudp,actions=nonsense", "udp,actions=group:7\n" + threeHosts} {
		r.policy = bad
		r.reload()
		if s := r.advance(); s.FailedReloads != uint64(i+1) || len(s.Rules) != 3 {
			t.Errorf("status: %+v", s)
		}
		r.checkFlows(0, cache...)
		r.checkFlows(1, policy...)
	}

	r.policy = "priority=7,ip,nw_src=10.0.0.4,actions=output:3\narp,actions=flood"
	r.reload()
	r.advance()
	r.checkFlows(0, "cookie=0x1, send_flow_rem priority=7,ip,nw_src=10.0.0.4 actions=output:3", missEntry)
	r.checkFlows(1, "cookie=0x1, table=1, priority=7,ip,nw_src=10.0.0.4 actions=output:3", "cookie=0x2, table=1, arp actions=FLOOD")
	r.send(4, 1)
	if s := r.advance(); s.Reloads != 1 || s.Rules[0].Packets != 11 || s.Rules[1].Packets != 0 {
		t.Errorf("status: %+v", s)
	}
}

func TestRefusedPolicyInstallsNothing(t *testing.T) {
	r := newRig(t, exact, threeHosts, 2)
	r.ofctl("add-flow", "br0", "actions=normal")
	for policy, want := range map[string]string{
		threeHosts: "table 0 needs a flow_limit of 4",
		// The switch finds fault with this one as it is added, and would commit the rest.
		"\n\nactions=group:0xffffffff\n" + strings.Repeat("#\n", 3): "the rule on line 3",
		"arp,actions=1\nudp,actions=meter:0":                        "the rule on line 2",
	} {
		r.policy = policy
		r.start(4)
		err := r.Run(t.Context(), nil)
		if _, refused := errors.AsType[*refusal](err); !refused || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
		r.checkFlows(0, "actions=NORMAL")
		r.checkFlows(1)
	}
}

var cookieAndTable = regexp.MustCompile(`(cookie|table)=\w+, `)

// TestReadsFlowsAsOfctlDoes installs one file three ways: by a Keeper, by
// ovs-ofctl, and by ovs-ofctl from what a plan would write.
func TestReadsFlowsAsOfctlDoes(t *testing.T) {
	const path = "testdata/fields.flows"
	text, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	r := newRig(t, exact, string(text), 100)
	written := filepath.Join(t.TempDir(), "written")
	var lines strings.Builder
	for _, flow := range depgraph.PolicyFlows(r.program.policy) {
		fmt.Fprintln(&lines, flow)
	}
	r.must(os.WriteFile(written, []byte(lines.String()), 0o600))
	r.must(errors.Join(r.ovs.AddBridge(t.Context(), "br1", 0), r.ovs.AddBridge(t.Context(), "br2", 0)))
	for _, bridge := range []string{"br0", "br1", "br2"} {
		r.ofctl("add-group", bridge, "group_id=1,type=all")
		r.ofctl("add-meter", bridge, "meter=1,kbps,band=type=drop,rate=1000")
	}
	r.ofctl("add-flows", "br1", path)
	r.ofctl("add-flows", "br2", written)
	r.advance()

	r.version = "OpenFlow15" // which has one spelling for all writes
	plain := func(flows []string) string {
		for i := range flows {
			flows[i] = cookieAndTable.ReplaceAllString(flows[i], "")
		}
		slices.Sort(flows)
		return strings.Join(flows, "\n")
	}
	want := plain(r.flows("br1", 0))
	for _, bridge := range []string{"br0", "br2"} {
		if got := plain(r.flows(bridge, 1)); got != want {
			t.Errorf("%s holds\n%s\nwant\n%s", bridge, got, want)
		}
	}
	// ovs-ofctl cannot print the rule with a meter in OpenFlow 1.0.
	r.ofctl("del-flows", "br1", "sctp")
	rest := ruletest.Policy(t, regexp.MustCompile(`.*meter:.*`).ReplaceAllString(string(text), ""))
	for _, version := range []string{"OpenFlow10", "OpenFlow13", "OpenFlow15"} {
		dumped := ruletest.Policy(t, r.ofctl("-O", version, "dump-flows", "br1"))
		if !slices.EqualFunc(dumped.Entries, rest.Entries, func(a, b ruleset.Entry) bool { return slices.Equal(a.Match, b.Match) }) {
			t.Errorf("the dump in %s reads as other matches", version)
		}
	}
	if r.advance(); r.advance().Updates != 1 {
		t.Errorf("entries are sent again though nothing changed: %+v", r.Status().Events)
	}
}

// The actions of OpenFlow 1.0 have no equal in 1.3, so their effect is compared.
func TestLegacyActionsHaveTheirEffect(t *testing.T) {
	const policy = `in_port=1,actions=mod_vlan_vid:10,mod_vlan_pcp:5,2
in_port=2,actions=strip_vlan,3
in_port=3,actions=set_tunnel:7,load:5->NXM_NX_REG2[4..7],load:1->NXM_NX_REG3[],load:1->NXM_NX_REG4[3],1
in_port=LOCAL,ipv6,actions=load:2->NXM_NX_IPV6_DST[0..63],load:3->NXM_NX_IPV6_DST[64..127],load:0x1007->NXM_OF_VLAN_TCI[],1`
	r := newRig(t, exact, policy, 10)
	r.advance()
	r.must(r.ovs.AddBridge(t.Context(), "br1", 3))
	for line := range strings.Lines(policy) {
		r.ofctl("-O", "OpenFlow10", "add-flow", "br1", line)
	}
	effect := regexp.MustCompile(`Final flow: .*|push_vlan\(.*\)|pop_vlan,`)
	for _, packet := range []string{"in_port=1", "in_port=1,dl_vlan=4", "in_port=2", "in_port=2,dl_vlan=4", "in_port=3", "in_port=LOCAL,ipv6"} {
		trace := func(bridge string) []string {
			out, err := r.ovs.Appctl(t.Context(), "ofproto/trace", bridge, packet)
			r.must(err)
			return effect.FindAllString(out, -1)
		}
		if got, want := trace("br0"), trace("br1"); len(want) == 0 || !slices.Equal(got, want) {
			t.Errorf("%s: got %q, want %q", packet, got, want)
		}
	}
}

// BenchmarkStep is the time that the Keeper and the switch together take over
// one reading of the counters and one choice of rules.
func BenchmarkStep(b *testing.B) {
	r := newRig(b, exact, rulegen.ClassBench(rulegen.Firewall, 10_000, 1), 2000)
	r.advance()
	for b.Loop() {
		r.send(1, 1)
		r.advance()
	}
	b.ReportMetric(float64(len(r.program.flows)), "entries")
}
