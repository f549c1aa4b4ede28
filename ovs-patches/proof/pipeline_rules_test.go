package proof

import (
	"fmt"
	"maps"
	"slices"
	"strings"
)

const (
	lastTable  = 2
	groupCount = 3 // the last may resubmit to lastTable, whose entries do not use it
	meterCount = 2
)

func mac(host int) string { return fmt.Sprintf("02:00:00:00:00:%02x", host+1) }
func ip(host int) string  { return fmt.Sprintf("10.0.0.%d", host+1) }

func pick[T any](r *trial, choices ...T) T { return choices[r.random.IntN(len(choices))] }

func (r *trial) chance(percent int) bool { return r.random.IntN(100) < percent }
func (r *trial) someHost() int           { return r.random.IntN(hostCount) }
func (r *trial) somePort() int           { return 1 + r.random.IntN(portCount) }

// place is where an entry stands. Each mask has a priority of its own, because
// OpenFlow does not say which of two overlapping equals wins.
type place struct {
	table, priority int
	match           string
	inPort          int   // that it matches, or 0
	hosts           []int // that it names by address
}

func (p place) String() string {
	return strings.TrimSuffix(fmt.Sprintf("table=%d,priority=%d,%s", p.table, p.priority, p.match), ",")
}

// behavior is what an entry does.
type behavior struct {
	actions     string
	port, group int  // that it sends to, or 0
	drops       bool // it neither sends the packet anywhere nor passes it on
}

// rule is an entry, as ovs-ofctl reads it.
type rule struct {
	place
	behavior
	cookie     uint64
	idle, hard int
	flags      string
	moved      bool // one of its hosts has moved since it was added
	uneven     bool // a packet has met it in one switch only
}

func (e *rule) String() string {
	return fmt.Sprintf("cookie=%#x,%v,idle_timeout=%d,hard_timeout=%d,%sactions=%s",
		e.cookie, e.place, e.idle, e.hard, e.flags, e.actions)
}

func (e *rule) notifies() bool { return strings.Contains(e.flags, "send_flow_rem") }
func (e *rule) isClause() bool { return strings.HasPrefix(e.actions, "conjunction") }

func (r *trial) newRule(p place, b behavior, idle int) *rule {
	e := &rule{place: p, behavior: b, cookie: uint64(len(r.rules) + 1), idle: idle}
	e.flags = pick(r, "send_flow_rem,", "send_flow_rem,", "send_flow_rem,reset_counts,", "")
	if idle > 0 && r.chance(10) {
		e.hard = 9
	}
	r.rules[e.cookie] = e
	return e
}

func (r *trial) tableCount() int {
	if r.has(tables) {
		return lastTable + 1
	}
	return 1
}

// someRule picks one of the given entries, or nil if there is none.
func someRule[V any](r *trial, from map[uint64]V) *rule {
	if len(from) == 0 {
		return nil
	}
	return r.rules[pick(r, slices.Sorted(maps.Keys(from))...)]
}

// reactiveRule picks an entry such as a controller adds after a miss. Those of
// one table mostly share a mask, or few could be retained.
func (r *trial) reactiveRule() *rule {
	p, from, to := place{table: r.random.IntN(r.tableCount())}, r.someHost(), r.someHost()
	shape := p.table
	if r.has(moves) {
		shape += len(r.log) / 100
	}
	if r.chance(4) {
		shape++
	}
	switch p.hosts = []int{from, to}; shape % 3 {
	case 0:
		p.priority, p.match = 20, fmt.Sprintf("ip,nw_src=%s,nw_dst=%s", ip(from), ip(to))
	case 1:
		p.priority, p.match, p.hosts = 21, "ip,dl_dst="+mac(to), []int{to}
	default:
		p.inPort = r.hostPort[from]
		p.priority, p.match = 22, fmt.Sprintf("ip,in_port=%d,dl_src=%s,dl_dst=%s", p.inPort, mac(from), mac(to))
	}
	return r.newRule(p, r.someBehavior(p.table), pick(r, 1, 1, 2, 3))
}

// conjunctionRule picks a clause, or the entry that a conjunction leads to. A
// packet can satisfy both conjunctions.
func (r *trial) conjunctionRule() *rule {
	p, id, host := place{table: r.tableCount() - 1, priority: 30}, 1+r.random.IntN(2), r.random.IntN(2)
	clause := 1
	switch r.random.IntN(5) {
	case 0:
		p.match, p.hosts = "ip,nw_src="+ip(host), []int{host}
	case 1:
		p.match, p.hosts, clause = "ip,nw_dst="+ip(host), []int{host}, 2
	default:
		p.match = fmt.Sprintf("ip,conj_id=%d", id)
		return r.newRule(p, r.output(), pick(r, 0, 1, 1))
	}
	actions := fmt.Sprintf("conjunction(%d,%d/2)", id, clause)
	if r.chance(75) {
		actions += fmt.Sprintf(",conjunction(%d,%d/2)", 3-id, clause)
	}
	return r.newRule(p, behavior{actions: actions}, pick(r, 0, 0, 0, 2))
}

// fixedRule picks a broad entry, such as a controller adds once: a default
// below the reactive entries, or an exception above them.
func (r *trial) fixedRule() *rule {
	host := r.someHost()
	p := pick(r,
		place{priority: 3, match: "ip"}, place{priority: 3, match: "ip"},
		place{priority: 5, match: "udp,tp_dst=80"},
		place{priority: 6, match: "ip,nw_src=" + ip(host), hosts: []int{host}},
		place{priority: 7, match: "ip,reg0=2"},
		place{priority: 40, match: "udp,tp_dst=81,nw_src=" + ip(host), hosts: []int{host}})
	p.table = r.random.IntN(1 + r.random.IntN(r.tableCount()))
	b := r.someBehavior(p.table)
	switch {
	case r.chance(30):
		b = behavior{actions: pick(r, "controller", "set_queue:1,controller")}
	case p.table < r.tableCount()-1 && r.chance(70):
		b = r.onward(p.table)
	}
	return r.newRule(p, b, pick(r, 0, 0, 0, 4))
}

// missRule picks a table's last entry. It often passes packets on, so that the
// later tables see traffic.
func (r *trial) missRule(table int) *rule {
	b := behavior{actions: "controller"}
	switch {
	case table < r.tableCount()-1 && r.chance(60-45*table):
		b.actions = fmt.Sprint("goto_table:", table+1)
	case r.chance(8):
		b = behavior{actions: "drop", drops: true}
	}
	return r.newRule(place{table: table}, b, 0)
}

func (r *trial) output() behavior {
	port := r.somePort()
	return behavior{actions: fmt.Sprint("output:", port), port: port}
}

func (r *trial) someBehavior(table int) behavior {
	b := r.output()
	switch n := r.random.IntN(100); {
	case n < 8:
		return behavior{actions: pick(r, "drop", "drop", "mod_nw_tos:4"), drops: true}
	case n < 12:
		b.actions += ",controller"
	case n < 40 && r.has(groups):
		b = behavior{group: 1 + r.random.IntN(groupCount-table/lastTable)}
		b.actions = fmt.Sprint("group:", b.group)
	case n < 60 && r.has(groups):
		b.actions = fmt.Sprintf("meter:%d,%s", 1+r.random.IntN(meterCount), b.actions)
	case n < 70 || !r.has(tables):
	case n < 80 && table < lastTable:
		return r.onward(table)
	case n < 88:
		b.actions = fmt.Sprintf("write_actions(%s)", b.actions)
	case n < 94:
		return behavior{actions: "clear_actions", drops: true}
	default:
		return behavior{actions: "load:3->reg0"}
	}
	return b
}

// onward picks a way to pass a packet to a later table. Most also do something
// before or after, so that a miss there is not all that becomes of the packet.
func (r *trial) onward(table int) behavior {
	next, port := table+1+r.random.IntN(lastTable-table), r.somePort()
	actions := pick(r,
		"goto_table:NEXT", "goto_table:NEXT", "resubmit(,NEXT)", "load:2->reg0,goto_table:NEXT",
		"set_field:ADDRESS->nw_dst,goto_table:NEXT", "load:2->reg0,resubmit(,NEXT),output:reg0",
		"write_actions(output:PORT),goto_table:NEXT", "output:PORT,goto_table:NEXT", "resubmit(,NEXT),output:PORT",
		"resubmit(,NEXT),resubmit(,2)", "clone(resubmit(,NEXT)),output:PORT", "resubmit(PORT,NEXT)")
	b := behavior{actions: strings.NewReplacer(
		"NEXT", fmt.Sprint(next), "PORT", fmt.Sprint(port), "ADDRESS", ip(r.someHost())).Replace(actions)}
	if strings.Contains(actions, "output:PORT") {
		b.port = port
	}
	return b
}

// someGroup returns a group's text, and the ports that it sends every packet to.
func (r *trial) someGroup(id int) (string, []int) {
	a, b := r.somePort(), r.somePort()
	head := fmt.Sprintf("group_id=%d,type=", id)
	switch n := r.random.IntN(5); {
	case n == 0:
		return head + "indirect,bucket=controller", nil
	case n == 1:
		return head + fmt.Sprintf("ff,bucket=watch_port:%d,output:%[1]d,bucket=watch_port:%d,output:%[2]d", a, b), nil
	case n == 2 && id == groupCount && r.has(tables):
		return head + fmt.Sprintf("all,bucket=resubmit(,%d),bucket=output:%d", lastTable, a), []int{a}
	case n == 2:
		return head + fmt.Sprintf("all,bucket=output:%d,bucket=output:%d", a, b), []int{a, b}
	default:
		return head + fmt.Sprintf("indirect,bucket=output:%d", a), []int{a}
	}
}
