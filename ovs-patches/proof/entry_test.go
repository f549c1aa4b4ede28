package proof

import (
	"cmp"
	"fmt"
	"maps"
	"math/bits"
	"net"
	"slices"
	"strings"

	"ovs-lru/internal/openflow"
)

// The test's entries and packets differ in these fields only.
const (
	inPort = iota
	ethDst
	ipSrc
	ipDst
	udpDst
	fieldCount
)

// fields describes each one. Packets take the values first to first+count-1,
// which are few so that entries often overlap.
var fields = [fieldCount]struct {
	id                 openflow.FieldID
	full, first, count uint64
}{
	inPort: {openflow.InPort, 1<<32 - 1, 1, portCount},
	ethDst: {openflow.EthDst, 1<<48 - 1, 0x020000000000, 2},
	ipSrc:  {openflow.IPv4Src, 1<<32 - 1, 0x0a000000, 2},
	ipDst:  {openflow.IPv4Dst, 1<<32 - 1, 0x0a000000, 16},
	udpDst: {openflow.UDPDst, 1<<16 - 1, 80, 2},
}

type packet [fieldCount]uint64

// pattern is a match. A field with a zero mask is a wildcard.
type pattern [fieldCount]struct{ value, mask uint64 }

// with also requires a field to be as in p, but for its last few bits.
func (m pattern) with(p packet, field, ignoredBits int) pattern {
	m[field].mask = fields[field].full >> ignoredBits << ignoredBits
	m[field].value = p[field] & m[field].mask
	return m
}

func (m pattern) matches(p packet) bool {
	for i, f := range m {
		if p[i]&f.mask != f.value {
			return false
		}
	}
	return true
}

func (m pattern) overlaps(other pattern) bool {
	for i, f := range m {
		if (f.value^other[i].value)&f.mask&other[i].mask != 0 {
			return false
		}
	}
	return true
}

// and returns what two overlapping patterns both match.
func (m pattern) and(other pattern) pattern {
	for i, f := range other {
		m[i].value |= f.value
		m[i].mask |= f.mask
	}
	return m
}

func (m pattern) covers(other pattern) bool {
	for i, f := range m {
		if f.mask&^other[i].mask != 0 {
			return false
		}
	}
	return m.overlaps(other)
}

type actionKind int

const (
	drop actionKind = iota
	output
	flood
	ask      // only sends to the controller: a table miss
	tap      // outputs, and sends the controller a copy: not a miss
	next     // goes to table 1
	learn    // outputs, and adds the entry that lesson gives
	badGroup // names a group that does not exist, which fails a bundle at commit
)

type action struct {
	kind actionKind
	port uint32 // of output, tap and learn
}

// key tells entries apart. Unlike an openflow.Match it can index a map, and its
// arithmetic is simple enough to trust as an oracle.
type key struct {
	table    uint8
	priority uint16
	match    pattern
}

type entry struct {
	key
	action     action
	cookie     uint64
	idle, hard uint16
	notify     bool // asks for FLOW_REMOVED
}

func (e entry) uses(port uint32) bool {
	return e.action.port == port || e.match[inPort].value == uint64(port)
}

// lesson returns the entry that a learn action adds for p.
func lesson(p packet) entry {
	return entry{
		key:    key{table: 1, priority: 20, match: pattern{}.with(p, ipDst, 0)},
		action: action{output, uint32(p[inPort])}, cookie: learnedCookie, idle: 2,
	}
}

// mod is a flow-mod.
type mod struct {
	entry
	command      openflow.Command
	checkOverlap bool
	cookieMask   uint64
	outPort      uint32 // restricts a delete, if not 0
}

func add(e entry) mod { return mod{entry: e, command: openflow.FlowAdd} }

func (m mod) adds() bool { return m.command == openflow.FlowAdd }

func (m mod) deletes() bool {
	return m.command == openflow.FlowDelete || m.command == openflow.FlowDeleteStrict
}

func (m mod) modifies() bool {
	return m.command == openflow.FlowModify || m.command == openflow.FlowModifyStrict
}

// selects reports whether m replaces, modifies or deletes e.
func (m mod) selects(e entry) bool {
	if (m.cookie^e.cookie)&m.cookieMask != 0 || m.outPort != 0 && m.outPort != e.action.port {
		return false
	}
	if m.command == openflow.FlowModify || m.command == openflow.FlowDelete {
		return m.table == e.table && m.match.covers(e.match)
	}
	return m.key == e.key
}

// flows is the contents of all of a switch's tables.
type flows map[key]entry

// sorted lists the entries by table and falling priority, in one fixed order.
func (f flows) sorted() []entry {
	return slices.SortedFunc(maps.Values(f), func(a, b entry) int {
		order := cmp.Or(cmp.Compare(a.table, b.table), cmp.Compare(b.priority, a.priority))
		for i := range a.match {
			order = cmp.Or(order, cmp.Compare(a.match[i].mask, b.match[i].mask), cmp.Compare(a.match[i].value, b.match[i].value))
		}
		return order
	})
}

// best returns the entries of the highest priority that match p.
func (f flows) best(table uint8, p packet) []entry {
	var best []entry
	for _, e := range f {
		if e.table != table || !e.match.matches(p) {
			continue
		}
		if len(best) == 0 || e.priority > best[0].priority {
			best = []entry{e}
		} else if e.priority == best[0].priority {
			best = append(best, e)
		}
	}
	return best
}

// asks reports whether e only sends p to the controller, itself or by table 1.
func (f flows) asks(e entry, p packet) bool {
	return isMiss(e) || e.action.kind == next && !slices.ContainsFunc(f.best(1, p), func(e entry) bool { return !isMiss(e) })
}

func (f flows) without(other flows) flows {
	rest := maps.Clone(f)
	maps.DeleteFunc(rest, func(k key, _ entry) bool { return other.has(k) })
	return rest
}

func (f flows) has(k key) bool {
	_, ok := f[k]
	return ok
}

func (f flows) count(table uint8) int {
	n := 0
	for k := range f {
		if k.table == table {
			n++
		}
	}
	return n
}

// The String methods write what ovs-ofctl reads, so that a failure can be
// replayed from a shell.

func (m pattern) String() string {
	var text strings.Builder
	for _, f := range m.wire() {
		switch f.ID {
		case openflow.InPort:
			fmt.Fprintf(&text, ",in_port=%d", f.Uint())
		case openflow.EthDst:
			fmt.Fprintf(&text, ",dl_dst=%s", net.HardwareAddr(f.Value))
		case openflow.EthType:
			text.WriteString(",ip")
		case openflow.IPv4Src:
			fmt.Fprintf(&text, ",nw_src=%s", net.IP(f.Value))
		case openflow.IPv4Dst:
			fmt.Fprintf(&text, ",nw_dst=%s/%d", net.IP(f.Value), bits.OnesCount64(m[ipDst].mask))
		case openflow.UDPDst:
			fmt.Fprintf(&text, ",udp,tp_dst=%d", f.Uint())
		}
	}
	return text.String()
}

func (p packet) String() string {
	var exact pattern
	for field := range p {
		exact = exact.with(p, field, 0)
	}
	return exact.String()[1:]
}

func (a action) String() string {
	return strings.Replace([...]string{
		drop: "drop", output: "output:PORT", flood: "flood", ask: "controller",
		tap: "output:PORT,controller", next: "goto_table:1", badGroup: "group:99",
		learn: "learn(table=1,priority=20,idle_timeout=2,cookie=0x80000000,eth_type=0x800,ip_dst,output:in_port),output:PORT",
	}[a.kind], "PORT", fmt.Sprint(a.port), 1)
}

func (k key) String() string {
	return fmt.Sprintf("table=%d,priority=%d%v", k.table, k.priority, k.match)
}

func (e entry) String() string {
	flag := ""
	if e.notify {
		flag = ",send_flow_rem"
	}
	return fmt.Sprintf("%v,cookie=%#x,idle_timeout=%d,hard_timeout=%d%s,actions=%v", e.key, e.cookie, e.idle, e.hard, flag, e.action)
}

func (m mod) String() string {
	text := [...]string{"add ", "modify ", "modify_strict ", "delete ", "delete_strict "}[m.command]
	if m.checkOverlap {
		text += "check_overlap,"
	}
	if m.cookieMask != 0 {
		text += fmt.Sprintf("cookie=%#x/%#x,", m.cookie&m.cookieMask, m.cookieMask)
	}
	if m.outPort != 0 {
		text += fmt.Sprintf("out_port=%d,", m.outPort)
	}
	if m.deletes() {
		return text + m.key.String()
	}
	return text + m.entry.String()
}

func (f flows) String() string {
	var text strings.Builder
	for _, e := range f.sorted() {
		fmt.Fprintf(&text, "\n  %v", e)
	}
	return text.String()
}
