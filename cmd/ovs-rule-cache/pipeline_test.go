package main

import (
	"fmt"
	"math/rand/v2"
	"regexp"
	"strings"
	"testing"

	"ovs-lru/internal/unixctl"
	"ovs-lru/rulecache/ruletest"
)

var (
	datapathActions = regexp.MustCompile(`(?m)^Datapath actions: .*`)
	recirculation   = regexp.MustCompile(`recirc\(\w+\)`)
)

// fates returns what the switch does with each packet, and how many never reach table 1.
func (b *bridge) fates(packets []string) (fates []string, hits int) {
	b.t.Helper()
	var commands []unixctl.Command
	for _, p := range packets {
		commands = append(commands, unixctl.Command{"ofproto/trace", "br0", "in_port=1," + p})
	}
	traces, err := b.Batch(b.t.Context(), commands...)
	must(b.t, err)
	for _, trace := range traces {
		fates = append(fates, recirculation.ReplaceAllString(fmt.Sprint(datapathActions.FindAllString(trace, -1)), "recirc"))
		if !strings.Contains(trace, "\n 1. ") {
			hits++
		}
	}
	return fates, hits
}

func (b *bridge) replaceFlows(flows string) {
	b.t.Helper()
	b.ofctl("del-flows", "br0")
	b.ofctl("add-flows", "br0", save(b.t, flows))
}

// checkPlans compares the fate of packets under flows with that under plans from
// a dump of them, and returns how many the plans handled in table 0. later is the
// other tables as the plan wants them numbered.
func (b *bridge) checkPlans(flows, later string, packets []string, capacities ...int) (hits int) {
	b.t.Helper()
	b.replaceFlows(flows)
	want, _ := b.fates(packets)
	dump := save(b.t, b.ofctl("dump-flows", "br0"))
	for _, capacity := range capacities {
		tables := save(b.t, "")
		plan(b.t, "--rules", dump, "--table=0", "--capacity", fmt.Sprint(capacity), "--output", tables)
		b.replaceFlows(read(b.t, tables) + later)
		got, inTable0 := b.fates(packets)
		for i := range packets {
			if got[i] != want[i] {
				b.t.Fatalf("%s: %s, and under the policy %s\n%s\n%s", packets[i], got[i], want[i], flows, read(b.t, tables))
			}
		}
		hits += inTable0
	}
	return hits
}

// mark is the actions that show in a trace which rule a packet met.
func mark(n int) string { return fmt.Sprintf("mod_dl_dst:02:00:00:00:00:%02x,LOCAL", n) }

func TestPlansKeepPipelinesNATAndNeighbours(t *testing.T) {
	const stages = "table=%d,ip,actions=%s,goto_table:%d\ntable=%[3]d,actions=%s\ntable=5,actions=%s\n"
	first := strings.Join([]string{
		"priority=9,tcp,tp_dst=23,actions=drop",
		"priority=8,tcp,nw_src=192.0.2.0/24,actions=goto_table:1",
		"priority=7,tcp,actions=ct(commit,zone=7,nat(src=198.51.100.1:20000-29999))," + mark(1),
		"priority=6,udp,tp_dst=53,actions=ct(table=2,nat)",
		"priority=6,udp,tp_dst=54,actions=resubmit(,1),resubmit(,5)",
		"priority=5,icmp6,icmp_type=135,nd_target=2001:db8::1,nd_sll=02:00:00:00:00:01,actions=" + mark(2),
		"priority=4,icmp6,icmp_type=135,nd_target=2001:db8::/64,actions=" + mark(3),
		"priority=4,icmp6,icmp_type=136,nd_tll=02:00:00:00:00:01,actions=" + mark(4),
		"priority=3,ipv6,actions=push:NXM_NX_IPV6_SRC[],pop:NXM_NX_IPV6_DST[]," + mark(5),
		"priority=0,actions=" + mark(6), "",
	}, "\n")
	packets := []string{
		"tcp,tp_dst=23,nw_src=192.0.2.1", "tcp,nw_src=192.0.2.1", "tcp,nw_src=203.0.113.1", "udp,udp_dst=53", "udp,udp_dst=54", "arp",
		"icmp6,icmpv6_type=135,nd_target=2001:db8::1,nd_sll=02:00:00:00:00:01", "icmp6,icmpv6_type=135,nd_target=2001:db8::1",
		"icmp6,icmpv6_type=135,nd_target=2001:db9::1", "icmp6,icmpv6_type=136,nd_tll=02:00:00:00:00:01", "icmp6,icmpv6_type=136,ipv6_src=::1",
	}
	b := newBridge(t, twoRules, 100)
	hits := b.checkPlans(first+fmt.Sprintf(stages, 1, mark(7), 2, mark(8), mark(9)), fmt.Sprintf(stages, 2, mark(7), 3, mark(8), mark(9)), packets, 1, 3, 5, 8, 20)
	if hits <= len(packets) || hits >= 4*len(packets) {
		t.Errorf("%d hits: the plans in between must use both tables", hits)
	}
}

// randomConjunctions returns flows over two registers of four values. No packet
// meets two conjunctions or two ordinary rules at one priority, which the switch leaves open.
func randomConjunctions(r *rand.Rand) string {
	region := func() string {
		return fmt.Sprintf("reg0=%d/%d,reg1=%d/%d", r.IntN(4), r.IntN(4), r.IntN(4), r.IntN(4))
	}
	var flows strings.Builder
	for priority := range 8 {
		if r.IntN(3) > 0 {
			fmt.Fprintf(&flows, "priority=%d,%s,actions=%s\n", priority, region(), mark(priority))
		}
		if r.IntN(2) > 0 {
			for clause := range 4 {
				fmt.Fprintf(&flows, "priority=%d,reg%d=%d/%d,actions=conjunction(%d,%d/2)\n", priority, clause%2, r.IntN(4), 1+r.IntN(3), priority+1, clause%2+1)
			}
			fmt.Fprintf(&flows, "priority=%d,conj_id=%d,actions=%s\n", priority, priority+1, mark(0x10+priority))
		}
	}
	return flows.String() + "priority=8,reg0=3,reg1=3,actions=" + mark(8)
}

func TestPlansKeepConjunctions(t *testing.T) {
	var packets []string
	for i := range 16 {
		packets = append(packets, fmt.Sprintf("reg0=%d,reg1=%d", i/4, i%4))
	}
	b, hits, conjoined := newBridge(t, twoRules, 100), 0, 0
	for range 12 {
		flows := randomConjunctions(b.random)
		hits += b.checkPlans(flows, "", packets, 6, 40)
		policy := ruletest.Policy(t, flows)
		fates, _ := b.fates(packets)
		for i, packet := range packets {
			want := "drop"
			if rule, ok := policy.Classify(ruletest.Match(t, packet)); ok {
				want = strings.TrimSuffix(strings.TrimPrefix(policy.Rules[rule].Actions.Text, "mod_dl_dst:"), ",LOCAL")
				conjoined += min(1, int(policy.Rules[rule].ConjID()))
			}
			if !strings.Contains(fates[i], want) {
				t.Fatalf("%s: the switch does %s, and Classify expects %s\n%s", packet, fates[i], want, flows)
			}
		}
	}
	if hits == 0 || conjoined == 0 {
		t.Errorf("%d packets ended in table 0 and %d at a conjunction", hits, conjoined)
	}
}

// The files in testdata/v1 are a policy, and what release 1 made of it with
// --capacity 5 --dump-counters.
func TestStoredPlanOpens(t *testing.T) {
	const policy, stored = "testdata/v1/policy.flows", "testdata/v1/plan.flows"
	stdout, stderr, _ := execute(t, "plan", "--rules", policy, "--capacity=5", "--dump-counters", "--json")
	if want := read(t, "testdata/v1/plan.json"); stdout != want {
		t.Errorf("got %s%s, want %s", stdout, stderr, want)
	}
	if stdout, _, _ = execute(t, "plan", "--rules", policy, "--capacity=5", "--output=-"); stdout != read(t, stored) {
		t.Errorf("the plan is now\n%s", stdout)
	}
	again := save(t, "")
	if s := plan(t, "--rules", stored, "--capacity=3", "--output", again); s.Rules != 6 {
		t.Errorf("the stored plan, as a policy: %+v", s)
	}

	packets := []string{"tcp,tp_dst=22,nw_src=192.0.2.5", "tcp,tp_dst=22", "tcp,nw_dst=198.51.100.1", "udp,dl_vlan=7", "arp", "ipv6"}
	b := newBridge(t, twoRules, 100)
	b.replaceFlows(read(t, policy))
	want, _ := b.fates(packets)
	for _, tables := range []string{stored, again} {
		b.replaceFlows(read(t, tables))
		if got, hits := b.fates(packets); fmt.Sprint(got) != fmt.Sprint(want) || hits == 0 {
			t.Errorf("%s: %d hits and %q, want %q", tables, hits, got, want)
		}
	}
}
