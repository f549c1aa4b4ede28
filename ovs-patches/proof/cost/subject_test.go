package cost

import (
	"context"
	"fmt"
	"net"
	"os"
	"strconv"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"ovs-lru/internal/openflow"
	"ovs-lru/internal/retention"
	"ovs-lru/internal/sandbox"
	"ovs-lru/internal/sandbox/sandboxtest"
)

const (
	bridge      = "br0"
	idleTimeout = 1000 * time.Second
)

// subject is a switch under measurement. Its sweeps are held unless a case
// wants them, so it uses no CPU between its turns.
type subject struct {
	*sandbox.Sandbox
	b      *testing.B
	policy string // empty for an unpatched switch
	conn   *openflow.Conn
	added  int // entries so far
}

func must(b *testing.B, err error) {
	b.Helper()
	if err != nil {
		b.Fatal(err)
	}
}

// table is the configuration of the one table under test.
type table struct {
	limit       int // not counting the table-miss entry
	evict       bool
	preempt     bool // for the policies that are meant to run with it
	noFlowCache bool
}

func newSubject(b *testing.B, policy string, t table) *subject {
	s := &subject{b: b, policy: policy}
	options := sandbox.Options{NoFlowCache: t.noFlowCache}
	if policy == "" {
		s.Sandbox = sandboxtest.Stock(b, options)
	} else {
		s.Sandbox = sandboxtest.Patched(b, options)
	}
	b.Cleanup(s.discard)
	must(b, s.AddBridge(b.Context(), bridge, 0,
		"other_config:"+retention.KeyTables+"=0", "other_config:"+retention.KeyMaxIdle+"=100000",
		fmt.Sprintf("other_config:%s=%q", retention.KeyPolicy, policy),
		fmt.Sprintf("other_config:%s=%t", retention.KeyPreempt, t.preempt && policy != "lru")))
	must(b, s.LimitTable(b.Context(), bridge, 0, t.limit+1, t.evict))
	_, err := s.Ofctl(b.Context(), "add-flow", bridge, "priority=0,actions=controller")
	must(b, err)

	socket, err := net.Dial("unix", s.OpenFlowSocket(bridge))
	must(b, err)
	s.conn = openflow.NewConn(socket)
	must(b, s.conn.Handshake(b.Context(), openflow.Version13))
	s.hold(true)
	s.pin()
	return s
}

// pin keeps the switch's threads on one CPU, the same for every switch. Their
// CPU time would otherwise depend on how often they happen to run side by side.
func (s *subject) pin() {
	var allowed, one unix.CPUSet
	must(s.b, unix.SchedGetaffinity(0, &allowed))
	for cpu := 0; one.Count() == 0; cpu++ {
		if allowed.IsSet(cpu) {
			one.Set(cpu)
		}
	}
	threads, err := os.ReadDir(fmt.Sprintf("/proc/%d/task", s.PID(sandbox.Switch)))
	must(s.b, err)
	for _, thread := range threads {
		id, err := strconv.Atoi(thread.Name())
		must(s.b, err)
		must(s.b, unix.SchedSetaffinity(id, &one))
	}
}

// discard ends the switch at once: a clean exit would free each entry first.
func (s *subject) discard() {
	if s.conn != nil {
		_ = s.conn.Close()
	}
	s.Kill(sandbox.Switch)
	must(s.b, s.Close())
}

func (s *subject) appctl(name string, args ...string) string {
	output, err := s.Appctl(s.b.Context(), name, args...)
	must(s.b, err)
	return output
}

func (s *subject) hold(hold bool) { must(s.b, s.HoldSweeps(s.b.Context(), hold)) }

// warp moves the clock, without a sweep.
func (s *subject) warp(d time.Duration) { must(s.b, s.MoveClock(s.b.Context(), d)) }

func (s *subject) sweep() { must(s.b, s.Sweep(s.b.Context())) }

// addresses returns the IPv4 source and destination of entry n. Each entry has
// a /24 of its own, in no order, so that no bit tells the masks apart.
func addresses(n int) (src, dst uint32) {
	const odd = 2654435761
	return uint32(n) * odd, uint32(n)*odd<<8 | 1
}

// entry returns the nth entry. They take turns at four masks, at one priority,
// and no two overlap.
func entry(n int) openflow.FlowMod {
	src, dst := addresses(n)
	ip := openflow.Exact(openflow.EthType, openflow.EthTypeIPv4)
	from, to := openflow.Exact(openflow.IPv4Src, uint64(src)), openflow.Exact(openflow.IPv4Dst, uint64(dst))
	mod := openflow.NewFlowMod(openflow.FlowAdd)
	mod.Priority, mod.IdleTimeout = 10, uint16(idleTimeout/time.Second)
	mod.Instructions = []openflow.Instruction{openflow.Apply(openflow.Output(1))}
	switch n % 4 {
	case 0:
		mod.Match = openflow.Match{ip, from, to}
	case 1:
		mod.Match = openflow.Match{ip, from, to, openflow.Exact(openflow.IPProto, openflow.ProtoTCP),
			openflow.Exact(openflow.TCPSrc, uint64(uint16(n))), openflow.Exact(openflow.TCPDst, 80)}
	case 2:
		mod.Match = openflow.Match{ip, openflow.Masked(openflow.IPv4Dst, uint64(dst&^0xff), 0xffffff00)}
	default:
		mod.Match = openflow.Match{openflow.Exact(openflow.EthDst, 2<<40|uint64(dst)), openflow.Exact(openflow.EthSrc, 2<<40|uint64(src)), ip, to}
	}
	return mod
}

// add adds n new entries, and waits until the switch has them.
func (s *subject) add(n int) {
	first := s.added
	s.added += n
	s.addEach(n, func(i int) openflow.FlowMod { return entry(first + i) })
}

// addEach is add for entries of the caller's making.
func (s *subject) addEach(n int, entry func(i int) openflow.FlowMod) {
	s.sendEach(n, func(i int) openflow.Body { return entry(i) })
}

// sendEach sends n messages, and waits until the switch has accepted them.
func (s *subject) sendEach(n int, message func(i int) openflow.Body) {
	ctx, cancel := context.WithTimeout(s.b.Context(), 5*time.Minute)
	defer cancel()
	// A switch that refuses them stops reading once its errors back up.
	defer context.AfterFunc(ctx, func() { _ = s.conn.Close() })()
	for i := range n {
		must(s.b, s.conn.Send(message(i)))
	}
	_, err := s.conn.Call(ctx, openflow.BarrierRequest{}, func(m openflow.Message) {
		if m.Type() == openflow.TypeError {
			refusal, _ := openflow.ParseError(m)
			s.b.Fatalf("refused: %v", refusal)
		}
	})
	must(s.b, err)
}

// idle makes all n entries of a patched switch inactive. Those of an unpatched
// one stay, since its clock does not move.
func (s *subject) idle(n int) {
	if s.policy != "" {
		s.warp(idleTimeout + time.Second)
	}
	s.sweep()
	s.expectInactive(n)
}

// expectInactive makes sure that a case measured what it says it does.
func (s *subject) expectInactive(n int) {
	if s.policy == "" {
		return
	}
	stats, err := retention.ParseStats(s.appctl(retention.StatsCommand, bridge))
	must(s.b, err)
	if t := stats.Bridges[bridge].Tables[0]; t.Inactive != n || t.Policy != s.policy {
		s.b.Fatalf("%d entries are inactive under %s; want %d under %s", t.Inactive, t.Policy, n, s.policy)
	}
}

// cpu returns the CPU time of all the switch's threads, once they are at rest.
func (s *subject) cpu() time.Duration {
	const schedulerClock = 2 // As in clock_getcpuclockid(3).
	clock := int32(^s.PID(sandbox.Switch)<<3 | schedulerClock)
	for last := time.Duration(-1); ; time.Sleep(5 * time.Millisecond) {
		var used unix.Timespec
		must(s.b, unix.ClockGettime(clock, &used))
		if now := time.Duration(used.Nano()); now != last {
			last = now
		} else {
			return now
		}
	}
}

// memory returns the bytes of the switch's heap and stacks that are resident.
func (s *subject) memory() float64 {
	s.cpu() // Lets it free what it has put off freeing.
	rollup, err := os.ReadFile(fmt.Sprintf("/proc/%d/smaps_rollup", s.PID(sandbox.Switch)))
	must(s.b, err)
	_, line, _ := strings.Cut(string(rollup), "Anonymous:")
	var kibibytes float64
	_, err = fmt.Sscan(line, &kibibytes)
	must(s.b, err)
	return kibibytes * 1024
}
