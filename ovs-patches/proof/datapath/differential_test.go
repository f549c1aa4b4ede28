package datapath

import (
	"flag"
	"fmt"
	"maps"
	"math/rand/v2"
	"reflect"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"ovs-lru/internal/sandbox"
	"ovs-lru/internal/sandbox/sandboxtest"
)

var (
	firstSeed = flag.Uint64("seed", 1, "first seed of the differential test")
	seedCount = flag.Uint64("seeds", 1, "seeds for each scenario")
	stepCount = flag.Int("steps", 250, "steps for each seed")
)

const (
	hosts = 5
	ports = 4
)

// Table 0 takes the random entries. They lead to these fixed parts: MAC
// learning by NORMAL, MAC learning by a learn action, and recirculation.
var (
	fixedEntries = []string{
		"table=0,priority=0,actions=normal",
		"table=1,actions=resubmit(,2),learn(table=2,priority=1,hard_timeout=40,eth_dst=eth_src,output:in_port)",
		"table=2,priority=0,actions=flood",
		"table=3,ip,actions=ct(table=4)",
		"table=4,actions=normal",
	}
	randomActions = []string{
		"output:1", "output:2", "output:3,output:4", "drop", "normal", "flood", "group:1",
		"mod_nw_tos:32,output:4", "goto_table:1", "goto_table:3",
	}
)

// pair drives an unpatched and a patched switch alike.
type pair struct {
	t              *testing.T
	random         *rand.Rand
	stock, patched *subject

	portOf  [hosts + 1]int
	removed int // the port that is deleted, or 0
	steps   []string
}

func (p *pair) both(f func(*subject)) {
	f(p.stock)
	f(p.patched)
}

// settle lets the switches count the last packet, learn from it, expire entries
// and revalidate for each of those.
func (p *pair) settle() {
	for range 3 {
		p.both((*subject).round)
	}
}

func (p *pair) note(format string, args ...any) {
	p.steps = append(p.steps, fmt.Sprintf(format, args...))
}

func (p *pair) fail(format string, args ...any) {
	p.t.Helper()
	p.t.Fatalf("step %d: %s\nafter:\n%s", len(p.steps), fmt.Sprintf(format, args...),
		strings.Join(p.steps[max(0, len(p.steps)-40):], "\n"))
}

func (p *pair) host() int { return 1 + p.random.IntN(hosts) }
func (p *pair) port() int { return 1 + p.random.IntN(ports) }

func pick[T any](random *rand.Rand, choices ...T) T { return choices[random.IntN(len(choices))] }

// macTable returns the port, VLAN and address of each entry.
func (s *subject) macTable() []string {
	var entries []string
	for line := range strings.Lines(s.appctl("fdb/show", bridge)) {
		entries = append(entries, strings.Join(strings.Fields(line)[:3], " "))
	}
	slices.Sort(entries)
	return entries
}

func (p *pair) sendPacket() {
	src, dst := p.host(), p.host()
	port := p.portOf[src]
	if src == dst || port == p.removed {
		return
	}
	p.note("packet from host %d on port %d to host %d", src, port, dst)
	before, macs := p.patched.stats(), p.patched.macTable()
	p.both(func(s *subject) { s.inject(port, sandboxtest.Frame(p.t, src, dst)) })
	learnedAtOnce := !slices.Equal(macs, p.patched.macTable())
	p.settle()

	want, err := p.stock.Sent(bridge)
	must(p.t, err)
	got, err := p.patched.Sent(bridge)
	must(p.t, err)
	if !reflect.DeepEqual(got, want) {
		p.fail("sent %x, but stock sent %x", got, want)
	}

	// The rounds above hide how soon the switch learned. A reply would not wait.
	revived := p.patched.stats().UpcallsAvoided > before.UpcallsAvoided
	if revived && before.Live == 0 && !learnedAtOnce && !slices.Equal(macs, p.patched.macTable()) {
		p.fail("a retained flow delayed MAC learning")
	}
}

func (p *pair) flowMod() {
	match := pick(p.random,
		fmt.Sprintf("ip,nw_dst=10.0.0.%d", p.host()),
		fmt.Sprintf("ip,nw_src=10.0.0.%d,nw_dst=10.0.0.%d/31", p.host(), p.host()&^1),
		fmt.Sprintf("udp,in_port=%d", p.port()),
		fmt.Sprintf("ip,dl_src=02:00:00:00:00:%02x", p.host()))
	actions := ",actions=" + pick(p.random, randomActions...)
	var args []string
	switch p.random.IntN(4) {
	case 0:
		args = []string{"del-flows", bridge, "table=0," + match}
	case 1:
		args = []string{"mod-flows", bridge, "table=0," + match + actions}
	default:
		// A priority of its own, since OpenFlow leaves a tie open.
		timeout := pick(p.random, "", ",idle_timeout=15", ",idle_timeout=50", ",hard_timeout=70")
		args = []string{"add-flow", bridge, fmt.Sprintf("priority=%d,%s%s%s", 1+len(p.steps)*7919%65521, match, timeout, actions)}
	}
	p.ofctl(args...)
}

func (p *pair) ofctl(args ...string) {
	p.note("%s", strings.Join(args, " "))
	p.both(func(s *subject) { s.ofctl(args...) })
	p.settle()
}

func (p *pair) changePort() {
	port := p.port()
	switch {
	case p.removed != 0:
		p.note("add port %d", p.removed)
		p.both(func(s *subject) { must(p.t, s.AddPort(p.t.Context(), bridge, p.removed)) })
		p.removed = 0
	case p.random.IntN(3) == 0:
		p.note("delete port %d", port)
		p.both(func(s *subject) { s.vsctl("del-port", sandbox.PortName(bridge, port)) })
		p.removed = port
	default:
		p.ofctl("mod-port", bridge, strconv.Itoa(port), pick(p.random, "down", "up", "no-forward", "forward", "forward"))
	}
	p.settle()
}

func (p *pair) step() {
	switch n := p.random.IntN(100); {
	case n < 64:
		p.sendPacket()
	case n < 78:
		d := pick(p.random, period, 4*time.Second, 11*time.Second, 11*time.Second, 25*time.Second)
		p.note("wait %v", d)
		p.both(func(s *subject) { s.advance(d) })
		p.settle()
	case n < 86:
		p.flowMod()
	case n < 88:
		p.ofctl("mod-group", bridge, fmt.Sprintf("group_id=1,type=all,bucket=output:%d", p.port()))
	case n < 91:
		p.changePort()
	default:
		// Between two ports, so that it often returns to where it has flows.
		host := p.host()
		p.portOf[host] = 1 + (host+p.random.IntN(2))%ports
		p.note("host %d is on port %d", host, p.portOf[host])
	}
	if len(p.steps)%50 == 0 {
		p.compareCounters()
	}
}

// The switches' clocks were stopped at different moments of their start.
var durations = regexp.MustCompile(`duration=[0-9.]+s`)

// counters returns the OpenFlow entries, and the counters of those and of the
// tables, groups and ports.
func (s *subject) counters() []string {
	lines := s.macTable()
	for _, command := range []string{"dump-flows", "dump-tables", "dump-group-stats", "dump-ports"} {
		lines = append(lines, strings.Split(durations.ReplaceAllString(s.ofctl(command, bridge), ""), "\n")...)
	}
	slices.Sort(lines)
	return lines
}

func (p *pair) compareCounters() {
	got, want := p.patched.counters(), p.stock.counters()
	if !slices.Equal(got, want) {
		only := func(these, others []string) string {
			return strings.Join(slices.DeleteFunc(slices.Clone(these), func(s string) bool { return slices.Contains(others, s) }), "\n")
		}
		p.fail("counters differ:\n%s\nbut stock has:\n%s", only(got, want), only(want, got))
	}

	stats := p.patched.stats()
	accounted := stats.UpcallsAvoided + uint64(stats.RetainedFlows)
	for _, n := range stats.Removed {
		accounted += n
	}
	if accounted != stats.Retained || stats.Live+stats.RetainedFlows != p.patched.counts().Flows {
		p.fail("retention/stats does not add up: %+v, with %d flows", stats, p.patched.counts().Flows)
	}
}

func newPair(t *testing.T, seed uint64, policy string, keys ...string) *pair {
	p := &pair{
		t: t, random: rand.New(rand.NewPCG(seed, 0)),
		stock: newHeldSubject(t, stock, ports, keys...), patched: newHeldSubject(t, policy, ports, keys...),
	}
	for host := range p.portOf {
		p.portOf[host] = 1 + host%ports
	}
	p.both(func(s *subject) {
		s.vsctl("set", "Bridge", bridge, "other_config:mac-aging-time=120")
		s.ofctl("add-group", bridge, "group_id=1,type=all,bucket=output:1")
		for _, entry := range fixedEntries {
			s.ofctl("add-flow", bridge, entry)
		}
	})
	p.settle()
	return p
}

// addBallast retains enough flows, on a bridge of their own, for rounds to pass idle flows over.
func (s *subject) addBallast() {
	const ballast, flows = "ballast", 256
	must(s.t, s.AddBridge(s.t.Context(), ballast, 2))
	s.ofctl("add-flow", ballast, pairPipeline)
	s.set("retain-datapath-max-idle=0")
	var frames [][]byte
	for host := range flows {
		frames = append(frames, sandboxtest.Frame(s.t, 1, 2+host))
	}
	for range 2 { // Flows that have returned are kept whatever others do.
		must(s.t, s.Inject(s.t.Context(), ballast, 2, frames...))
		s.idleOut()
	}
	if n := s.stats().RetainedFlows; n != flows {
		s.t.Fatalf("%d of %d flows were retained", n, flows)
	}
}

// TestDifferential checks that retention changes only which packets take an upcall.
func TestDifferential(t *testing.T) {
	seen := map[string]uint64{}
	for i, scenario := range []struct{ name, policy, limit, revalidators string }{
		{"roomy", ours, "1000", "1"},
		{"tight", "density", "8", "3"},
		{"tight", "lru", "12", "1"},
		{"tight", "alfe", "12", "2"},
		{"ballast", ours, "1000", "2"},
	} {
		for seed := *firstSeed; seed < *firstSeed+*seedCount; seed++ {
			t.Run(fmt.Sprintf("%s/%s/seed=%d", scenario.name, scenario.policy, seed), func(t *testing.T) {
				p := newPair(t, seed<<8|uint64(i), scenario.policy, "flow-limit="+scenario.limit, "n-revalidator-threads="+scenario.revalidators)
				if scenario.name == "ballast" {
					p.patched.addBallast()
				}
				before := p.patched.stats()
				for range *stepCount {
					p.step()
				}
				p.compareCounters()

				stats := p.patched.stats()
				seen["upcalls avoided"] += stats.UpcallsAvoided - before.UpcallsAvoided
				for reason, n := range stats.Removed {
					seen[reason] += n
				}
			})
		}
	}
	t.Log(seen)
	for _, event := range []string{"upcalls avoided", "room", "invalid", "needs_upcall"} {
		if seen[event] == 0 && !t.Failed() {
			t.Errorf("the runs proved too little: no %q among %v", event, slices.Sorted(maps.Keys(seen)))
		}
	}
}
