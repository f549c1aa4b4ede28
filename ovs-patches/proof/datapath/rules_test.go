package datapath

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
)

// This file draws the rules and changes of TestDifferentialTables. Each field has
// a few values, so that rules often match what other rules have written.
//
// Actions lead only to later tables, and a packet crosses the patch ports at most
// once in each direction, so nothing loops.
const (
	peerBridge  = "br1"
	patchPort   = 9
	tableCount  = 7
	returnTable = 4 // where a packet that comes back from the peer goes on

	rulesPerTable = 5
)

// A field needs a rule that matches on its protocol or a narrower one.
var protocols = []string{"", "ip", "udp"}

const anyFrame, ipOnly, udpOnly = 0, 1, 2

type field struct {
	name     string
	protocol int
	values   []string
	partial  string // a masked value, if the field takes one
	lowBits  string // the bits that tell its values apart, for moves and the stack
}

var (
	small     = []string{"0", "1", "2", "3"}
	addresses = []string{"10.0.0.0", "10.0.0.1", "10.0.0.2", "10.0.0.3"}
	macs      = []string{"02:00:00:00:00:00", "02:00:00:00:00:01", "02:00:00:00:00:02", "02:00:00:00:00:03"}

	writableFields = []field{
		{"reg0", anyFrame, small, "2/2", "reg0[0..1]"},
		{"reg1", anyFrame, small, "0/1", "reg1[0..1]"},
		{"xreg0", anyFrame, []string{"0", "1", "0x100000002"}, "0x100000000/0x100000001", "xreg0[32..33]"}, // reg0 and reg1
		{"metadata", anyFrame, small, "1/1", "metadata[0..1]"},
		{"pkt_mark", anyFrame, small, "1/1", "pkt_mark[0..1]"},
		{"eth_src", anyFrame, macs, "00:00:00:00:00:01/00:00:00:00:00:01", "eth_src[0..1]"},
		{"eth_dst", anyFrame, macs, "00:00:00:00:00:02/00:00:00:00:00:02", "eth_dst[0..1]"},
		{"vlan_tci", anyFrame, []string{"0", "0x1001", "0x1002"}, "", ""},
		{"ip_src", ipOnly, addresses, "10.0.0.2/255.255.255.254", "ip_src[0..1]"},
		{"ip_dst", ipOnly, addresses, "10.0.0.0/255.255.255.254", "ip_dst[0..1]"},
		{"nw_ttl", ipOnly, []string{"64", "63", "62"}, "", ""},
		{"ip_dscp", ipOnly, small, "", ""},
		{"udp_dst", udpOnly, small, "2/2", "udp_dst[0..1]"},
	}
	readableFields = append(slices.Clone(writableFields),
		field{name: "in_port", values: []string{"1", "2", "3", fmt.Sprint(patchPort)}},
		field{name: "ct_state", values: []string{"-trk", "+trk", "+trk+new", "+trk+est"}},
		field{name: "actset_output", values: []string{"1", "2", "unset"}},
		field{name: "ct_zone", values: small},
		field{name: "ct_mark", values: small, partial: "1/1"},
	)
)

// place is a table of a bridge. It has two groups, which lead where its rules may.
type place struct {
	bridge string
	table  int
}

func (p place) group(i int) int { return 2*p.table + i }

type rule struct {
	place
	priority int
	protocol int
	match    string
}

func (r rule) String() string {
	return fmt.Sprintf("table=%d,priority=%d,%s,%s", r.table, r.priority, protocols[r.protocol], r.match)
}

// tables draws changes, and remembers the rules that it may yet change.
type tables struct {
	*rand.Rand
	rules []rule
	drawn int
	// The action set takes the place of recirculation. With both, stock fails an
	// assertion in recirc_alloc_id__().
	actionSets bool
}

func (g *tables) place() place {
	return place{pick(g.Rand, bridge, bridge, peerBridge), g.IntN(tableCount)}
}

// priority returns a new one each time, since OpenFlow leaves a tie open.
func (g *tables) priority() int {
	g.drawn++
	return 1 + g.drawn*7919%65521
}

func (g *tables) field(fields []field, protocol int, movable bool) field {
	for {
		if f := pick(g.Rand, fields...); f.protocol <= protocol && (f.lowBits != "" || !movable) {
			return f
		}
	}
}

func (g *tables) value(f field) string {
	if f.partial != "" && g.IntN(4) == 0 {
		return f.partial
	}
	return pick(g.Rand, f.values...)
}

func (g *tables) match(protocol int) string {
	var terms []string
	for range 1 + g.IntN(2) {
		f := g.field(readableFields, protocol, false)
		terms = append(terms, f.name+"="+g.value(f))
	}
	return strings.Join(terms, ",")
}

// write returns actions that change a field.
func (g *tables) write(protocol int) string {
	bits := func() string { return g.field(writableFields, protocol, true).lowBits }
	switch n := g.IntN(20); {
	case n < 3:
		return "move:" + bits() + "->" + bits()
	case n < 5:
		return "push:" + bits() + ",pop:" + bits()
	case n < 6: // Half of a pair that spans tables.
		return pick(g.Rand, "push:", "push:", "pop:") + bits()
	case n < 7:
		return pick(g.Rand, "ct_clear", "multipath(symmetric_l3l4,0,modulo_n,4,0,reg1[0..1])")
	case n < 8 && protocol >= ipOnly:
		return "dec_ttl"
	}
	f := g.field(writableFields, protocol, false)
	return "set_field:" + g.value(f) + "->" + f.name
}

func (g *tables) output() string { return fmt.Sprint("output:", 1+g.IntN(ports)) }

func (g *tables) laterTable(p place) int { return min(p.table+pick(g.Rand, 1, 1, 1, 2), tableCount-1) }

// onward returns an action that passes the packet on, and that a bucket may hold.
func (g *tables) onward(p place) string {
	switch n := g.IntN(10); {
	case n < 2 || p.table == tableCount-1:
		return g.output()
	case n < 4 && (p.bridge == peerBridge || p.table < returnTable):
		return fmt.Sprint("output:", patchPort)
	case n < 5:
		return fmt.Sprintf("resubmit(%d,%d)", 1+g.IntN(3), g.laterTable(p))
	}
	return fmt.Sprintf("resubmit(,%d)", g.laterTable(p))
}

func (g *tables) actions(r rule) string {
	var list []string
	for range g.IntN(3) {
		list = append(list, g.write(r.protocol))
	}
	group, more := fmt.Sprint("group:", r.group(g.IntN(2))), r.table < tableCount-1
	switch n := g.IntN(20); {
	case n < 1:
		return "actions=drop"
	case n < 4:
		list = append(list, group)
	case n < 6:
		list = append(list, "clone("+g.write(r.protocol)+","+g.onward(r.place)+")", g.onward(r.place))
	case n < 8: // The field is restored, as OVN does around a lookup.
		bits := g.field(writableFields, r.protocol, true).lowBits
		list = append(list, "push:"+bits, fmt.Sprintf("load:%d->%s", g.IntN(4), bits), g.onward(r.place), "pop:"+bits, g.onward(r.place))
	case n < 11 && more && r.protocol >= ipOnly && !g.actionSets:
		commit := pick(g.Rand, "", fmt.Sprintf("commit,exec(set_field:%d->ct_mark),", g.IntN(4)))
		list = append(list, fmt.Sprintf("ct(%szone=%d,table=%d)", commit, g.IntN(4), g.laterTable(r.place)))
	case n < 13 && more:
		if g.actionSets {
			list = append(list, "write_actions("+pick(g.Rand, g.output(), group)+")")
		}
		list = append(list, fmt.Sprintf("write_metadata:%d/3,goto_table:%d", g.IntN(4), g.laterTable(r.place)))
	case n < 14:
		list = append(list, "output:reg0[0..1]", g.onward(r.place))
	default:
		list = append(list, g.onward(r.place))
	}
	return "actions=" + strings.Join(list, ",")
}

func (g *tables) group(p place, i int) string {
	kinds := []string{"all", "select,selection_method=hash,fields(ip_src,udp_dst)", "ff"}
	if !g.actionSets {
		kinds = append(kinds, "select") // It recirculates, for the datapath's hash.
	}
	text := fmt.Sprintf("group_id=%d,type=%s", p.group(i), pick(g.Rand, kinds...))
	for range 1 + g.IntN(3) {
		text += ",bucket="
		if strings.Contains(text, "type=ff") {
			text += fmt.Sprintf("watch_port:%d,", 1+g.IntN(ports))
		}
		text += "actions=" + g.write(anyFrame) + "," + g.onward(p)
	}
	return text
}

func (g *tables) add(p place, timeout string) string {
	r := rule{place: p, priority: g.priority(), protocol: pick(g.Rand, anyFrame, ipOnly, ipOnly, udpOnly)}
	r.match = g.match(r.protocol)
	g.rules = append(g.rules, r)
	return fmt.Sprintf("flow add cookie=1,%s%v,%s", timeout, r, g.actions(r))
}

// conjunction returns its rules one by one, so that each may be the one that completes it.
func (g *tables) conjunction(p place) []string {
	r := rule{place: p, priority: g.priority(), protocol: ipOnly}
	var lines []string
	for clause := range 4 {
		f := g.field(readableFields, r.protocol, false)
		r.match = f.name + "=" + g.value(f)
		g.rules = append(g.rules, r)
		lines = append(lines, fmt.Sprintf("flow add cookie=1,%v,actions=conjunction(%d,%d/2)", r, r.priority, 1+clause%2))
	}
	r.match = fmt.Sprint("conj_id=", r.priority)
	g.rules = append(g.rules, r)
	lines = append(lines, fmt.Sprintf("flow add cookie=1,%v,%s", r, g.actions(r)))
	g.Shuffle(len(lines), func(i, j int) { lines[i], lines[j] = lines[j], lines[i] })
	return lines
}

// fallThrough is the rule for what no other matches.
func (g *tables) fallThrough(p place) string {
	if p.table == tableCount-1 {
		return fmt.Sprintf("flow add table=%d,priority=0,actions=%s", p.table, g.output())
	}
	return fmt.Sprintf("flow add table=%d,priority=0,actions=resubmit(,%d)", p.table, p.table+1)
}

// change is a bundle for one bridge, in the syntax of "ovs-ofctl bundle".
type change struct {
	bridge string
	lines  []string
}

func (g *tables) initial() []change {
	changes := []change{
		{bridge, []string{fmt.Sprintf("flow add table=0,priority=65535,in_port=%d,actions=resubmit(,%d)", patchPort, returnTable)}},
		{peerBridge, nil},
	}
	for i := range changes {
		c := &changes[i]
		for table := range tableCount {
			p := place{c.bridge, table}
			c.lines = append(c.lines, "group add "+g.group(p, 0), "group add "+g.group(p, 1), g.fallThrough(p))
			for range rulesPerTable - 2 {
				c.lines = append(c.lines, g.add(p, ""))
			}
		}
	}
	return changes
}

// next returns one change, or a few that belong together.
func (g *tables) next() []change {
	p, i := g.place(), g.IntN(len(g.rules))
	old := g.rules[i]
	one := func(p place, lines ...string) []change { return []change{{p.bridge, lines}} }
	switch n := g.IntN(100); {
	case n < 15 && len(g.rules) > tableCount, n < 50 && len(g.rules) > 2*tableCount*rulesPerTable:
		g.rules = slices.Delete(g.rules, i, i+1)
		return one(old.place, "flow delete_strict "+old.String())
	case n < 50:
		return one(p, g.add(p, pick(g.Rand, "", "", "", "hard_timeout=20,")))
	case n < 65:
		return one(old.place, fmt.Sprintf("flow %s %v,%s", pick(g.Rand, "modify_strict", "add"), old, g.actions(old)))
	case n < 69:
		return one(p, fmt.Sprintf("flow delete cookie=1/-1,table=%d,%s", p.table, g.match(anyFrame)))
	case n < 75:
		var changes []change
		for _, line := range g.conjunction(p) {
			changes = append(changes, one(p, line)...)
		}
		return changes
	case n < 85:
		return one(p, "group modify "+g.group(p, g.IntN(2)))
	case n < 87: // The rules that use the group go with it.
		return one(p, fmt.Sprint("group delete group_id=", p.group(0)), "group add "+g.group(p, 0))
	case n < 91:
		return append(one(p, fmt.Sprintf("flow delete_strict table=%d,priority=0", p.table)), one(p, g.fallThrough(p))...)
	case n < 93: // One rule that matters, among many that do not.
		lines := make([]string, pick(g.Rand, 30, 300, 3000))
		for i := range lines {
			lines[i] = fmt.Sprintf("flow add cookie=2,table=%d,priority=65534,reg9=%d,actions=drop", p.table, 1+i)
		}
		lines[g.IntN(len(lines))] = g.add(p, "")
		return append(one(p, lines...), one(p, "flow delete cookie=2/-1")...)
	}
	return one(p, g.add(p, ""), g.add(place{p.bridge, g.IntN(tableCount)}, ""))
}
