package ruleset_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"ovs-lru/rulecache/depgraph"
	"ovs-lru/rulecache/ruleset"
	"ovs-lru/rulecache/ruletest"
)

// dumped returns flows, each "TABLE FLOW", as dump-flows prints them.
func dumped(flows ...string) string {
	var text strings.Builder
	for _, flow := range flows {
		table, rest, _ := strings.Cut(flow, " ")
		fmt.Fprintf(&text, " cookie=0x0, duration=12.5s, table=%s, n_packets=3, n_bytes=180, %s\n", table, rest)
	}
	return text.String()
}

var threeFlows = dumped(
	"0 send_flow_rem priority=9,tcp,nw_dst=192.0.2.0/24,tp_dst=22 actions=mod_nw_dst:192.0.2.77,ct(commit,zone=5),output:12",
	"0 priority=8,arp actions=NORMAL",
	"0 priority=0 actions=drop")

func written(p *ruleset.Policy) string { return fmt.Sprint(depgraph.PolicyFlows(p)) }

var aroundFlows = []string{
	"", "NXST_FLOW reply (xid=0x4):", "OFPST_FLOW reply (OF1.3) (xid=0x2): flags=[more]", "```", "```console",
	"kim@lab:~$ sudo ovs-ofctl -O OpenFlow13 dump-flows s1 table=0", "[root@lab ~]# ovs-ofctl dump-flows s1", "root@lab:/tmp#",
	"(venv) kim@lab:~/a b$", "$ ovs-ofctl dump-flows s1 | grep actions=", "# ovs-ofctl dump-flows s1", "sh-4.4# exit", "/ # ls", "switch1#",
	"ovs-ofctl --no-names dump-flows s1", "mininet> dpctl dump-flows", "mininet> sh ovs-ofctl add-flow s1 actions=normal", "mininet>",
	"*** s1 -----------------", "*** Starting CLI:", "[sudo] password for kim:", "kim@lab ~ %", "➜  ~ clear", `PS C:\Users\kim>`, "=========",
	"\x1b[01;32mkim@lab\x1b[00m:~$", "2024-03-01T10:00:00Z|00001|vconn|WARN|unix:s1.mgmt: version negotiation failed",
}

func TestPastesReadAsTheDump(t *testing.T) {
	want := written(ruletest.Policy(t, threeFlows))
	check := func(t rapid.TB, text string) {
		if p, err := ruleset.Parse(text, ""); err != nil || written(p) != want || p.Notes != nil {
			t.Fatalf("%s\nreads as %+v, %v", text, p, err)
		}
	}
	for _, line := range aroundFlows {
		check(t, line+"\n"+threeFlows+line)
	}
	check(t, strings.ReplaceAll(threeFlows, " cookie", ">> cookie"))
	check(t, strings.ReplaceAll(threeFlows, "n_bytes=180,", "n_bytes=180, n_offload_packets=1, n_offload_bytes=60,"))
	check(t, strings.NewReplacer(" actions", "\nactions", " n_bytes", "\n n_bytes").Replace(threeFlows))
	rapid.Check(t, func(t *rapid.T) {
		width := rapid.SampledFrom([]int{60, 80, 100, 500}).Draw(t, "terminal width")
		var lines []string
		for flow := range strings.SplitSeq(threeFlows, "\n") {
			lines = append(lines, rapid.SliceOfN(rapid.SampledFrom(aroundFlows), 0, 3).Draw(t, "between")...)
			for piece := range slices.Chunk([]byte(flow), width) {
				lines = append(lines, string(piece))
			}
		}
		check(t, strings.Join(lines, "\n"))
	})
}

func TestProseBeforeTheRulesIsReported(t *testing.T) {
	for _, rules := range []string{threeFlows, anywhere + "0:65535 0:65535 0x06/0xFF"} {
		p := ruletest.Policy(t, "Last login: Fri Mar 1\nHere are my rules\n"+rules)
		if written(p) != written(ruletest.Policy(t, rules)) || len(p.Notes) != 1 || !strings.Contains(p.Notes[0], "line 1") {
			t.Errorf("got %s, %q", written(p), p.Notes)
		}
	}
}

var pipeline = dumped(
	"0 priority=2,tcp actions=goto_table:1", "0 priority=1,ip actions=ct(commit,exec(load:1->ct_mark[]),table=2),resubmit(,5),resubmit(,0)",
	"1 ip actions=resubmit(,1),ct(table=0),resubmit(3,2)",
	"2 ip actions=learn(table=1,output:NXM_OF_IN_PORT[]),resubmit(,0),resubmit(,2),goto_table:5",
	"5 actions=goto_table:9", "Egress actions=resubmit(,Egress),goto_table:Last")

func TestTablesMakeRoomForTheCache(t *testing.T) {
	for table, want := range map[string]struct{ actions, note string }{
		"0":      {"goto_table:2 ct(commit,exec(load:1->ct_mark[]),table=3),resubmit(,5),resubmit(,0)", "table 1 to 2, table 2 to 3"},
		"1":      {"resubmit(,0),ct(table=0),resubmit(3,2)", ""},
		"2":      {"learn(table=3,output:NXM_OF_IN_PORT[]),resubmit(,2),resubmit(,0),goto_table:5", "table 0 to 2, table 1 to 3"},
		"0x5":    {"goto_table:9", "go into tables 0 and 1"},
		"Egress": {"resubmit(,0),goto_table:Last", "by name"},
	} {
		p, err := ruleset.Options{Table: table}.Parse(pipeline)
		if err != nil {
			t.Fatalf("table %s: %v", table, err)
		}
		var actions []string
		for _, rule := range p.Rules {
			actions = append(actions, rule.Actions.Text)
		}
		if got := strings.Join(actions, " "); got != want.actions || !strings.Contains(strings.Join(p.Notes, "\n"), want.note) {
			t.Errorf("table %s: got %s, %q", table, got, p.Notes)
		}
		if err := p.Sendable(); (err == nil) != (table == "0x5") {
			t.Errorf("table %s: sending it gives %v", table, err)
		}
	}
}

func TestChoiceOfTableAndBridge(t *testing.T) {
	two := "*** s1 ---\n" + threeFlows + "*** s2 ---\n" + dumped("0 actions=drop")
	if p, err := (ruleset.Options{Bridge: "s2"}).Parse(two); err != nil || len(p.Rules) != 1 {
		t.Errorf("s2 gives %+v, %v", p, err)
	}
	for _, c := range []struct {
		options    ruleset.Options
		text, want string
	}{
		{ruleset.Options{}, pipeline, "tables 0, 1, 2, 5, Egress, and a policy is one table; choose it with --table"},
		{ruleset.Options{Table: "7"}, pipeline, "--table 7 has no flows"},
		{ruleset.Options{}, two, "bridges s1, s2; choose one with --bridge"},
		{ruleset.Options{}, "$ ovs-ofctl dump-flows a\nactions=1\n$ ovs-ofctl dump-flows -O OpenFlow13 b\nactions=2", "bridges a, b"},
		{ruleset.Options{Bridge: "s3"}, two, "the file names s1, s2"},
		{ruleset.Options{}, dumped("9 actions=goto_table:8"), "later table"},
		{ruleset.Options{}, "# ovs-rule-cache plan, version 2\nactions=1", "version 2"},
		{ruleset.Options{}, threeFlows + "...\n", `line 4: a flow needs "actions="`},
		{ruleset.Options{}, "tcp\n" + threeFlows, `line 1: a flow needs "actions="`},
		{ruleset.Options{}, "actions=" + strings.Repeat("1,", 1<<20), "longer than the limit"},
	} {
		if _, err := c.options.Parse(c.text); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%+v gives %v, want %q", c.options, err, c.want)
		}
	}
}

func TestOtherFormatsAreNamed(t *testing.T) {
	for text, want := range map[string]string{
		"# saved\n*filter\n:INPUT DROP [0:0]\nCOMMIT":                     "iptables",
		"Chain INPUT (policy ACCEPT)\ntarget prot opt source":             "iptables",
		"#!/bin/sh\nIF=eth0\niptables -A INPUT -j DROP":                   "iptables",
		"table inet filter {\n}":                                          "nftables",
		"!\nip access-list extended A\n 10 permit ip any any":             "Cisco",
		"access-list 101 deny tcp any any eq 23":                          "Cisco",
		"block in all":                                                    "pf",
		"recirc_id(0),in_port(2),eth_type(0x0800), packets:1, actions:3":  "datapath",
		"table=0 (ls_in_acl), priority=100, match=(ip4), action=(next;)":  "OVN",
		"ovs-ofctl add-flow br0 in_port=1,actions=2":                      "script",
		"[\n{\"priority\": 1, \"match\": {}, \"actions\": [\"OUTPUT\"]}]": "JSON",
	} {
		if _, err := ruleset.Parse(text, ""); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q gives %v, want %q", text, err, want)
		}
	}
}

func TestPacketTypesDoNotHideEachOther(t *testing.T) {
	p := ruletest.Policy(t, "priority=3,packet_type=(1,0x800),nw_dst=192.0.2.1,actions=1\npriority=2,ip,actions=2\npriority=1,actions=3")
	if got := depgraph.Build(p, depgraph.ByRule, 9).Parents(2); len(got) != 2 {
		t.Errorf("the last rule has the parents %v", got)
	}
}
