package proof

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"ovs-lru/internal/openflow"
	"ovs-lru/internal/retention"
	"ovs-lru/internal/sandbox"
	"ovs-lru/internal/sandbox/sandboxtest"
)

const (
	absentIdle     = time.Second
	absentMaxStale = 8 * time.Second
)

// remote is a switch that calls its controller, as most do, and keeps trying while
// the controller is away.
type remote struct {
	*peer
	listener *net.UnixListener // or nil
}

func newRemote(t *testing.T, s *sandbox.Sandbox) *remote {
	r := &remote{peer: &peer{Sandbox: s, t: t}}
	r.listen()
	must(t, s.AddBridge(t.Context(), bridge, portCount, slices.Concat(
		[]string{setting(retention.KeyTables, 0), setting("retain-max-stale", absentMaxStale.Seconds())},
		controllerSettings("unix:"+r.listener.Addr().String()))...))
	r.accept()
	r.send()
	r.observer = r.dial(s.OpenFlowSocket(bridge), openflow.Version13)
	must(t, s.HoldSweeps(t.Context(), true))
	r.apply(add(missEntry(0)))
	return r
}

func (r *remote) listen() {
	var err error
	r.listener, err = net.ListenUnix("unix", &net.UnixAddr{Name: filepath.Join(r.Dir(), "controller")})
	must(r.t, err)
}

// calling reports whether the switch has called, without waiting for it to.
func (r *remote) calling() (ready bool) {
	if r.listener == nil {
		return false
	}
	raw, err := r.listener.SyscallConn()
	must(r.t, err)
	must(r.t, raw.Control(func(fd uintptr) {
		for err = unix.EINTR; errors.Is(err, unix.EINTR); {
			var n int
			n, err = unix.Poll([]unix.PollFd{{Fd: int32(fd), Events: unix.POLLIN}}, 0)
			ready = n > 0
		}
	}))
	must(r.t, err)
	return ready
}

// accept takes the switch's call, and says only hello.
func (r *remote) accept() {
	must(r.t, r.listener.SetDeadline(time.Now().Add(time.Minute)))
	socket, err := r.listener.Accept()
	must(r.t, errors.Join(err, r.listener.Close()))
	r.t.Cleanup(func() { _ = socket.Close() })
	r.listener, r.controller = nil, openflow.NewConn(socket)
	must(r.t, r.controller.Handshake(r.t.Context(), openflow.Version13))
	must(r.t, r.Turn(r.t.Context(), 2))
	must(r.t, r.Reconfigure(r.t.Context()))
}

func (r *remote) hangUp() {
	must(r.t, r.controller.Close())
	r.controller = nil
	must(r.t, r.Turn(r.t.Context(), 2))
}

// pair is the flow between two hosts. Host n is on port n.
type pair struct{ from, to int }

func (p pair) cookie() uint64 { return uint64(p.from<<4 | p.to) }

// carry sends a packet of each flow, and answers the misses if the controller is
// there. It returns the flows that an entry forwarded, and those that asked.
func (r *remote) carry(flows []pair) (forwarded, asked map[pair]bool) {
	forwarded, asked = map[pair]bool{}, map[pair]bool{}
	for _, f := range flows {
		must(r.t, r.Inject(r.t.Context(), bridge, f.from, sandboxtest.Frame(r.t, f.from, f.to)))
	}
	sent, err := r.Sent(bridge)
	must(r.t, err)
	for _, f := range flows {
		frame := sandboxtest.Frame(r.t, f.from, f.to)
		forwarded[f] = slices.ContainsFunc(sent[f.to], func(b []byte) bool { return slices.Equal(b, frame) })
		if asked[f] = !forwarded[f] && r.controller != nil; asked[f] {
			entry := openflow.NewFlowMod(openflow.FlowAdd)
			entry.Cookie, entry.Priority, entry.IdleTimeout = f.cookie(), 1, uint16(absentIdle.Seconds())
			entry.Match = openflow.Match{{ID: openflow.EthDst, Value: frame[:6]}, {ID: openflow.EthSrc, Value: frame[6:12]}}
			entry.Instructions = []openflow.Instruction{openflow.Apply(openflow.Output(uint32(f.to)))}
			r.send(entry)
		}
	}
	return forwarded, asked
}

// absence is one seeded run in which the controller comes and goes.
type absence struct {
	t              *testing.T
	random         *rand.Rand
	stock, patched *remote
	now            time.Duration
	sending        map[pair]bool
	revivedAt      map[pair]time.Duration // of the flows for which only stock has asked again
	due            map[pair]string        // what should end their entries
	saw            map[string]int
}

// traffic starts and stops some flows, and returns those that are sending.
func (a *absence) traffic(stop int) (flows []pair) {
	for i := range portCount * portCount {
		f := pair{i/portCount + 1, i%portCount + 1}
		if a.sending[f] {
			a.sending[f] = a.random.IntN(100) >= stop
		} else {
			a.sending[f] = f.from != f.to && a.random.IntN(2) == 0
		}
		if a.sending[f] {
			flows = append(flows, f)
		}
	}
	return flows
}

func (a *absence) tick() {
	a.now += time.Second
	sweepBoth(a.t, a.stock.peer, a.patched.peer, time.Second)
}

// present runs a second with the controller, and returns the flows that sent.
func (a *absence) present() []pair {
	a.tick()
	flows := a.traffic(35)
	_, stockAsked := a.stock.carry(flows)
	_, asked := a.patched.carry(flows)
	for _, f := range flows {
		if _, revived := a.revivedAt[f]; asked[f] {
			delete(a.revivedAt, f)
		} else if stockAsked[f] && !revived {
			a.revivedAt[f] = a.now
		}
	}
	return flows
}

// upsets end a revived entry while a controller is there.
var upsets = []string{"port", "move", "flush"}

func (a *absence) upset(what string, busy []pair) {
	host := 1
	for _, f := range busy {
		if _, revived := a.revivedAt[f]; revived {
			host = f.to
		}
	}
	for _, r := range []*remote{a.stock, a.patched} {
		switch ctx := a.t.Context(); {
		case what == "port":
			must(a.t, r.SetLink(ctx, bridge, host, false))
			must(a.t, r.SetLink(ctx, bridge, host, true))
		case what == "move":
			must(a.t, r.Inject(ctx, bridge, host%portCount+1, announcement(a.t, host-1)))
			must(a.t, r.Inject(ctx, bridge, host, announcement(a.t, host-1)))
			must(a.t, r.Turn(ctx, 1))
		case r == a.patched:
			_, err := r.Appctl(ctx, "retention/flush", "--revived")
			must(a.t, err)
		}
	}
	for f := range a.revivedAt {
		if what == "flush" || f.to == host || what == "move" && f.from == host {
			a.due[f] = what
		}
	}
}

// absent runs some seconds without the controller, which leaves while these flows
// are busy. It returns those that stock has forwarded throughout.
func (a *absence) absent(busy []pair, seconds int, what string) []pair {
	a.stock.hangUp()
	a.patched.hangUp()
	clear(a.due)
	upsetAt := a.random.IntN(seconds)
	for second := 0; ; second++ {
		switch second {
		case upsetAt:
			a.upset(what, busy)
		case seconds:
			a.stock.listen()
			a.patched.listen()
		}
		// The switches call again after a back-off of up to 8 s.
		if a.tick(); a.patched.calling() {
			return busy
		}
		flows := a.traffic(3)
		want, _ := a.stock.carry(flows)
		got, _ := a.patched.carry(flows)
		busy = slices.DeleteFunc(busy, func(f pair) bool { return !want[f] })
		for _, f := range busy {
			if !got[f] {
				a.t.Fatalf("at %v, only stock forwards %v, which was due for %q", a.now, f, a.due[f])
			}
		}
	}
}

// comeBack reconnects the controller, and checks that one sweep ends what was due.
func (a *absence) comeBack(busy []pair) {
	for _, r := range []*remote{a.stock, a.patched} {
		r.accept()
		r.send()
	}
	sweepBoth(a.t, a.stock.peer, a.patched.peer, 0)
	entries := a.patched.counts()
	for _, f := range busy {
		at, revived := a.revivedAt[f]
		if revived && a.due[f] == "" && a.now > at+absentMaxStale {
			a.due[f] = "max-stale"
		}
		if _, stays := entries[f.cookie()]; stays && a.due[f] != "" {
			a.t.Fatalf("at %v, %v is still due for %s", a.now, f, a.due[f])
		}
		a.saw[a.due[f]]++
	}
}

// TestDifferentialWithoutController is guarantee 11: while the controller is away,
// nothing cuts a busy flow that stock goes on forwarding.
func TestDifferentialWithoutController(t *testing.T) {
	t.Parallel()
	saw := map[string]int{}
	for seed := *firstSeed; seed < *firstSeed+*seedCount; seed++ {
		t.Run(fmt.Sprint("seed=", seed), func(t *testing.T) {
			options := sandbox.Options{NoFlowCache: true}
			a := &absence{
				t: t, random: rand.New(rand.NewPCG(seed, 2)), saw: saw,
				stock: newRemote(t, sandboxtest.Stock(t, options)), patched: newRemote(t, sandboxtest.Patched(t, options)),
				sending: map[pair]bool{}, revivedAt: map[pair]time.Duration{}, due: map[pair]string{},
			}
			for round := 0; a.now < time.Duration(*stepCount)*time.Second/4; round++ {
				var busy []pair
				for range 6 + a.random.IntN(4) {
					busy = a.present()
				}
				a.comeBack(a.absent(busy, 1+a.random.IntN(5), upsets[round%len(upsets)]))
			}
		})
	}
	t.Log(saw)
	for _, what := range append(upsets, "max-stale") {
		if saw[what] == 0 && !t.Failed() {
			t.Errorf("no busy flow was ever due for %s", what)
		}
	}
}

// A controller asks for the switch's features before it decides to turn it away. One
// that accepts it may then say nothing more.
func TestControllerThatTurnsTheSwitchAway(t *testing.T) {
	t.Parallel()
	r, busy := newRemote(t, sandboxtest.Patched(t, sandbox.Options{NoFlowCache: true})), pair{1, 2}
	forwards := func(after time.Duration) bool {
		must(t, r.sweep(after))
		forwarded, _ := r.carry([]pair{busy})
		return forwarded[busy]
	}
	if forwards(0) || !forwards(absentIdle+absentMaxStale) {
		t.Fatal("the entry was not revived")
	}
	for _, stays := range []bool{false, true} {
		r.hangUp()
		for r.listen(); !r.calling(); {
			if !forwards(time.Second) {
				t.Fatal("the flow was cut with no controller")
			}
		}
		r.accept()
		_, err := r.controller.Call(t.Context(), openflow.FeaturesRequest{}, nil)
		if must(t, err); !forwards(time.Millisecond) {
			t.Fatal("the flow was cut before the controller could hang up")
		}
		if stays && forwards(500*time.Millisecond) {
			t.Error("the stale entry outlasts the controller's return")
		}
	}
}
