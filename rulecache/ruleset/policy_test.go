package ruleset_test

import (
	"bytes"
	"compress/gzip"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"

	"ovs-lru/rulecache/depgraph"
	"ovs-lru/rulecache/rulegen"
	"ovs-lru/rulecache/ruleset"
	"ovs-lru/rulecache/ruletest"
)

func save(t *testing.T, content string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "input")
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

// render returns the policy's entries as "POSITION PRIORITY MATCH" lines.
func render(p *ruleset.Policy) string {
	var lines []string
	for _, f := range depgraph.PolicyFlows(p) {
		lines = append(lines, strings.TrimSpace(fmt.Sprint(f.Cookie, " ", f.Priority, " ", f.Match)))
	}
	return strings.Join(lines, "\n")
}

const anywhere = "@0.0.0.0/0 0.0.0.0/0 "

func TestEntries(t *testing.T) {
	for name, c := range map[string]struct{ text, want, note string }{
		"port range": {
			text: "@10.0.0.0/8\t192.0.2.1/32\t0 : 65535\t1 : 4\t0x11/0xFF",
			want: "1 1 udp,nw_src=10.0.0.0/8,nw_dst=192.0.2.1,udp_dst=1\n1 1 udp,nw_src=10.0.0.0/8,nw_dst=192.0.2.1,udp_dst=0x2/0xfffe\n" +
				"1 1 udp,nw_src=10.0.0.0/8,nw_dst=192.0.2.1,udp_dst=4",
		},
		"ports of any protocol": {text: anywhere + "53:53 0:65535 0x00/0x00", want: "1 1 tcp,tcp_src=53\n1 1 udp,udp_src=53\n1 1 sctp,sctp_src=53"},
		"flags": {
			text: anywhere + "0:65535 0:65535 0x06/0xFF 0x0200/0x1200\n" + anywhere + "0:65535 0:65535 0x01/0xFF 0x0301/0xffff",
			want: "1 2 tcp,tcp_flags=0x2/0x12\n2 1 icmp,icmp_type=3,icmp_code=1",
		},
		"ports of a protocol without any": {
			text: anywhere + "53:53 0:65535 0x02/0xFF\n" + anywhere + "0:65535 0:65535 0x00/0x00",
			want: "2 1 ip", note: "1 of 2 rules, the first on line 1, get no entry",
		},
		"priorities are kept": {
			text: "priority=0 actions=drop\n# comment\npriority=7,tcp actions=1\nudp,actions=2 # comment\npriority=7,arp,actions=3",
			want: "3 32768 udp\n2 7 tcp\n4 7 arp\n1 0",
		},
		"priority 0 is left to the table-miss entry": {text: "priority=0,ip,actions=1\npriority=1,tcp,actions=2", want: "2 2 tcp\n1 1 ip"},
		"a harmless tie goes to the earlier line": {
			text: "priority=65535,in_port=1,actions=output:3\npriority=65535,ip,actions=3\npriority=65534,actions=drop",
			want: "1 65535 in_port=1\n2 65534 ip\n3 65533",
		},
		"a tie that matters goes to the earlier line too": {
			text: "priority=5,in_port=1,actions=1\npriority=5,tcp,actions=2\npriority=5,udp,actions=3",
			want: "1 6 in_port=1\n2 5 tcp\n3 5 udp", note: "2 of 3 rules overlap another that has the same priority and other actions",
		},
		"flows that expire are left out": {
			text: "idle_timeout=0,arp,actions=1\nhard_timeout=300,udp,actions=2\nidle_timeout=5,icmp,actions=2\ntcp,actions=fin_timeout(idle_timeout=1)\n" +
				"priority=1,actions=learn(table=9,hard_timeout=5,fin_idle_timeout=1)",
			want: "1 32768 arp\n2 1", note: "3 of 5 flows, the first on line 2, are left out",
		},
		"a repeated match replaces": {text: "tcp,actions=1\nip,nw_proto=6,actions=2", want: "2 32768 tcp", note: "replaces them"},
		"saved dump": {
			text: "OFPST_FLOW reply (OF1.3) (xid=0x2): flags=[more]\n" +
				" cookie=0x5, duration=1.5s, table=1, n_packets=3, n_bytes=180, idle_age=1, send_flow_rem priority=9,tcp,tp_dst=22 actions=drop\n" +
				"OFPST_FLOW reply (OF1.3) (xid=0x2):\n cookie=0x0, duration=1.5s, table=1, n_packets=0, n_bytes=0, actions=NORMAL\n",
			want: "2 32768\n1 9 tcp,tcp_dst=22",
		},
	} {
		p := ruletest.Policy(t, c.text)
		if got := render(p); got != c.want {
			t.Errorf("%s: got\n%s\nwant\n%s", name, got, c.want)
		}
		if notes := strings.Join(p.Notes, ""); !strings.Contains(notes, c.note) || c.note == "" && notes != "" {
			t.Errorf("%s: notes are %q, want %q", name, notes, c.note)
		}
	}
}

func TestBadLinesAreNamed(t *testing.T) {
	const goodFilter, goodFlow = anywhere + "0:65535 0:65535 0x06/0xFF\n\n", "priority=5,in_port=1,actions=1\n\n"
	for text, want := range map[string]string{
		goodFilter + anywhere + "0:65535 0x06/0xFF":                                  "a ClassBench rule is",
		goodFilter + "tcp,actions=drop":                                              "a ClassBench rule is",
		goodFilter + "@1.2.3/8 0.0.0.0/0 0:1 0:1 0x06/0xFF":                          "not an IPv4 address",
		goodFilter + anywhere + "9:8 0:65535 0x06/0xFF":                              `"9 : 8" is not a range`,
		goodFilter + anywhere + "0:1 0:65536 0x06/0xFF":                              "not a range",
		goodFilter + anywhere + "0:1 0:1 0x06/0x0F":                                  "protocol mask",
		goodFilter + anywhere + "0:1 0:1 0x06":                                       "not a value and a mask",
		goodFilter + anywhere + "0:1 0:1 0x11/0xFF 0x1000/0x1000":                    "only TCP and ICMP",
		goodFilter + anywhere + "0:1 0:1 0x06/0xFF 0x0010/0x0010":                    "upper byte",
		goodFilter + anywhere + "0:65535 0:65535 0x01/0xFF 0x0800/0x0f00":            "part of an ICMP type",
		goodFlow + "tcp,tp_dst=80":                                                   `needs "actions="`,
		goodFlow + "priority=70000,actions=1":                                        "priority: ",
		goodFlow + "delete tcp actions=1":                                            "only add",
		goodFlow + "nw_dst=10.0.0.1,actions=1":                                       "needs a match on ip",
		goodFlow + "actions=outptu:1":                                                `action "outptu": unknown`,
		goodFlow + "actions=learn(table=0)":                                          "its own table",
		goodFlow + "in_port=1,in_port=eth0,actions=1":                                "only one of the two",
		goodFlow + "actions=conjunction(1,1/2),2":                                    "beside no action",
		goodFlow + "actions=conjunction(1,3/2)":                                      "K from 1 to N",
		goodFlow + "ip,actions=ct(commit,nat(src=10.0.0.9-10.0.0.1))":                "not a range",
		goodFlow + "ip,actions=ct(commit,nat(src=[::1]))":                            "needs a match on ipv6",
		goodFlow + "ip,actions=ct(nat(src=10.0.0.1,dst=10.0.0.2))":                   "one of src and dst",
		goodFlow + "ip,actions=ct(commit,exec(output:1))":                            "only set_field, load and move",
		goodFlow + "ip,actions=set_field:1->ct_mark":                                 "ct(exec(",
		goodFlow + "actions=push:nothing[]":                                          "unknown or unsupported",
		goodFlow + "actions=" + strings.Repeat("clone(", 9) + strings.Repeat(")", 9): "nests deeper",
		goodFlow + "actions=move:reg0->eth_dst":                                      "32 bits and the destination 48",
		goodFlow + "actions=write_actions(goto_table:2)":                             "not instructions",
		goodFlow + "actions=note:1":                                                  "pairs of hexadecimal",
		goodFlow + "actions=drop,1":                                                  "only action",
		goodFlow + "actions=goto_table:0":                                            "later table",
		goodFlow + "actions=goto_table:2,1":                                          "the order must be",
		goodFlow + "actions=mod_tp_dst:80":                                           "needs a match on tcp",
		goodFlow + "actions=set_field:0x1001->vlan_vid":                              "push_vlan first",
		goodFlow + "actions=load:4->NXM_NX_REG0[0..1]":                               "from 0 to 3",
		goodFlow + "ip,actions=set_field:6->nw_proto":                                "cannot be set",
	} {
		path := save(t, text)
		_, err := ruleset.Load(path, ruleset.DefaultActions)
		if err == nil || !strings.Contains(err.Error(), path+": line 3: ") || !strings.Contains(err.Error(), want) {
			t.Errorf("%q gives %v; want line 3 and %q", text, err, want)
		}
	}
	if _, err := ruleset.Parse("idle_timeout=5,actions=1", ""); err == nil || !strings.Contains(err.Error(), "line 1: every flow has a timeout") {
		t.Errorf("a file of flows that all expire gives %v", err)
	}
	if _, err := ruleset.Parse("# nothing\n", ""); err == nil {
		t.Error("a file without rules was accepted")
	}
}

func TestSavedForms(t *testing.T) {
	text := rulegen.ClassBench(rulegen.ACL, 50, 1)
	utf16, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(text)
	if err != nil {
		t.Fatal(err)
	}
	var zipped bytes.Buffer
	w := gzip.NewWriter(&zipped)
	fmt.Fprint(w, text)
	w.Close()
	want := render(ruletest.Policy(t, text))
	for name, form := range map[string]string{
		"CRLF": strings.ReplaceAll(text, "\n", "\t\r\n"), "BOM": "\ufeff" + text, "UTF-16": utf16, "gzip": zipped.String(),
		"spaces": strings.ReplaceAll(text, "\t", "  "), "no flags where there are none": strings.ReplaceAll(text, "\t0x0000/0x0000", ""),
	} {
		if p, err := ruleset.Load(save(t, form), ruleset.DefaultActions); err != nil || render(p) != want {
			t.Errorf("%s reads differently (%v)", name, err)
		}
	}
}

func TestTooManyEntriesAreRefused(t *testing.T) {
	_, err := ruleset.Parse(strings.Repeat(anywhere+"1:65534 1:65534 0x00/0x00\n", 5000), ruleset.DefaultActions)
	if err == nil || !strings.Contains(err.Error(), "line 371: more than") {
		t.Errorf("got %v", err)
	}
}

func checkClassification(t *testing.T, text string, probes int) {
	t.Helper()
	p, oracle := ruletest.Policy(t, text), ruletest.NewOracle(t, text)
	flows := depgraph.PolicyFlows(p)
	for _, probe := range oracle.Probes(t, oracle.AtOverlaps(probes, rand.New(rand.NewPCG(1, 1)))) {
		rule, ok := p.Classify(probe.Header)
		if got := ruletest.Cookie(t, flows, probe.Header); got != probe.Position || ok != (got != 0) || ok && uint64(rule+1) != got {
			t.Fatalf("%v belongs to rule %d, but meets cookie %d and is classified as %d (%t)", probe.Header, probe.Position, got, rule+1, ok)
		}
	}
}

func TestEntriesMeanWhatTheRulesSay(t *testing.T) {
	checkClassification(t, ruletest.Tangle(60, rand.New(rand.NewPCG(1, 2))), 2000)
	checkClassification(t, rulegen.ClassBench(rulegen.Firewall, 300, 1), 1000)
	for _, name := range []string{"acl1_1k.gz", "acl1_crlf_noflags.rules", "fw1_1k.gz", "ipc2_1k.gz"} {
		t.Run(name, func(t *testing.T) { checkClassification(t, ruletest.Shared(t, name), 500) })
	}
}

func TestMoreRulesThanPriorities(t *testing.T) {
	const hosts, every = 66_000, 1000
	var text strings.Builder
	for i := range hosts {
		length := 32
		if i%every == every-1 {
			length = 24
		}
		fmt.Fprintf(&text, "@10.%d.%d.%d/%d 0.0.0.0/0 0:65535 0:65535 0x00/0x00\n", i>>16, byte(i>>8), byte(i), length)
	}
	p := ruletest.Policy(t, text.String())
	if !slices.IsSortedFunc(p.Rules, func(a, b ruleset.Rule) int { return int(b.Priority) - int(a.Priority) }) || p.Rules[hosts-1].Priority == 0 {
		t.Fatal("priorities do not fall to 1")
	}
	for i := every - 1; i < hosts; i += every {
		for j := i - 256; j < min(i+256, hosts); j++ {
			if j != i && p.Rules[i].Entries[0].Overlaps(p.Rules[j].Entries[0]) && p.Rules[i].Priority == p.Rules[j].Priority {
				t.Fatalf("rules %d and %d overlap at one priority", i, j)
			}
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add(rulegen.ClassBench(rulegen.Firewall, 3, 1))
	f.Add("mininet> dpctl dump-flows\n*** s1 ---\n" + threeFlows)
	f.Add("table=9,ip,actions=ct(commit,nat(src=10.0.0.1:1-2),table=1),clone(resubmit(,0))\ntable=9,tcp,actions=conjunction(1,1/2)")
	f.Add("priority=0,tcp,dl_vlan=3 actions=load:1->NXM_NX_REG0[2..3],ct(commit,zone=1),set_field:1/1->reg1,mod_vlan_pcp:1,goto_table:2\nactions=")
	f.Fuzz(func(t *testing.T, text string) {
		p, err := ruleset.Parse(text, ruleset.DefaultActions)
		if err != nil || len(p.Entries) == 0 || len(p.Entries) > 1000 {
			return
		}
		var written strings.Builder
		for _, flow := range depgraph.PolicyFlows(p) {
			fmt.Fprintln(&written, flow)
		}
		if again := ruletest.Policy(t, written.String()); len(again.Entries) != len(p.Entries) {
			t.Errorf("%d entries were written and %d read", len(p.Entries), len(again.Entries))
		}
	})
}
