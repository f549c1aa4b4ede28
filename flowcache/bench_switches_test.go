package flowcache

import (
	"context"
	"errors"
	"flag"
	"net"
	"os"
	"os/exec"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	. "ovs-lru/flowcache/internal/flowtest"
	of "ovs-lru/internal/openflow"
	"ovs-lru/internal/sandbox/sandboxtest"
)

const (
	emulatedSwitches = 100
	emulatedFlows    = 32 // on each switch, and also its misses in flight
)

// emulator is an OpenFlow 1.3 switch without a table: every packet misses, and
// each packet-out lets the next one in.
type emulator struct {
	conn     *of.Conn
	id       uint64
	misses   []of.Message
	released int
	*fleet
}

func (e *emulator) run(ctx context.Context, warm func()) error {
	if err := e.conn.Handshake(ctx, of.Version13); err != nil {
		return err
	}
	for started := false; ; {
		m, err := e.conn.Receive()
		if err != nil {
			return err
		}
		switch m.Type() {
		case of.TypeFeaturesRequest:
			err = e.conn.SendXID(m.XID(), of.Features{DatapathID: e.id, Tables: 1})
		case of.TypeBarrierRequest:
			err = e.conn.SendXID(m.XID(), of.BarrierReply{})
		case of.TypeStatsRequest:
			err = e.conn.SendXID(m.XID(), of.Stats{Reply: true, Kind: Must(of.ParseStats(m)).Kind})
		case of.TypeFlowMod:
			if !started { // the table-miss entry
				started, err = true, e.start()
			}
		case of.TypePacketOut:
			e.answered.Add(1)
			if e.released++; e.released == emulatedFlows+1 {
				warm()
			}
			if e.released > 1 {
				err = e.conn.Write(e.misses[e.released%emulatedFlows])
			}
		}
		if !e.conn.Ready() {
			e.paused.RLock()
			err = errors.Join(err, e.conn.Flush())
			e.paused.RUnlock()
		}
		if err != nil {
			return err
		}
	}
}

// start shows the controller where host 0 is, and sends it the first packets. Each
// switch has its own senders, or all would be hops of the same paths.
func (e *emulator) start() error {
	greeting := Miss(Frame(0, 999))
	greeting.InPort = 2
	err := e.conn.Send(greeting)
	for src := range emulatedFlows {
		e.misses = append(e.misses, Must(of.Encode(of.Version13, 0, Miss(Frame(int(e.id)*emulatedFlows+src, 0)))))
		err = errors.Join(err, e.conn.Write(e.misses[src]))
	}
	return err
}

// fleet is the emulated switches of one controller or proxy.
type fleet struct {
	answered atomic.Int64
	// paused is locked while the switches are to send nothing.
	paused sync.RWMutex
}

// newFleet connects switches to an address, and pauses them once every flow has been seen.
func newFleet(b *testing.B, address string, firstID uint64) *fleet {
	var running, warming sync.WaitGroup
	var conns []net.Conn
	f := new(fleet)
	for i := range uint64(emulatedSwitches) {
		conn := Must(net.Dial("tcp", address))
		conns = append(conns, conn)
		e := &emulator{conn: of.NewConn(conn), id: firstID + i, fleet: f}
		warming.Add(1)
		warm := sync.OnceFunc(warming.Done)
		running.Go(func() {
			defer warm()
			if err := e.run(b.Context(), warm); b.Context().Err() == nil {
				b.Error(err)
			}
		})
	}
	warming.Wait()
	f.paused.Lock()
	b.Cleanup(func() {
		for _, conn := range conns {
			_ = conn.Close()
		}
		f.paused.Unlock()
		running.Wait()
	})
	return f
}

// rate lets the switches run for a time, and returns the misses answered a second.
func (f *fleet) rate(d time.Duration) float64 {
	before, start := f.answered.Load(), time.Now()
	f.paused.Unlock()
	time.Sleep(d)
	f.paused.Lock()
	return float64(f.answered.Load()-before) / time.Since(start).Seconds()
}

func median(values []float64) float64 { return slices.Sorted(slices.Values(values))[len(values)/2] }

// compare has two fleets take short turns, so that a machine whose speed varies
// slows both alike. It reports medians.
func compare(b *testing.B, turn time.Duration, names [2]string, addresses [2]string) {
	fleets := [2]*fleet{newFleet(b, addresses[0], 1), newFleet(b, addresses[1], 1+emulatedSwitches)}
	var rates [2][]float64
	var ratios []float64
	for round := 0; b.Loop(); round++ {
		for i, f := range fleets {
			rates[i] = append(rates[i], f.rate(turn))
		}
		ratios = append(ratios, rates[1][round]/rates[0][round])
	}
	slices.Sort(ratios)
	b.Logf("the middle half of the ratios is from %.2f to %.2f", ratios[len(ratios)/4], ratios[len(ratios)*3/4])
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(median(rates[0]), names[0]+"/s")
	b.ReportMetric(median(rates[1]), names[1]+"/s")
	b.ReportMetric(median(ratios), "x-"+names[0])
}

// BenchmarkHundredSwitches compares os-ken's learning switch with the proxy in
// front of it. The emulated switches share the machine with both.
func BenchmarkHundredSwitches(b *testing.B) {
	direct, behind := sandboxtest.OSKenLearningSwitch(b, 5), sandboxtest.OSKenLearningSwitch(b, 5)
	compare(b, 2*time.Second, [2]string{"os-ken", "proxy"}, [2]string{direct, sandboxtest.Serve(b, newProxy(b), behind)})
}

var programs = flag.String("programs", "", "two ovs-flow-cache `programs` for BenchmarkPrograms, as OLD,NEW")

// BenchmarkPrograms compares two builds of the command.
func BenchmarkPrograms(b *testing.B) {
	paths := strings.Split(*programs, ",")
	if len(paths) != 2 {
		b.Skip("name two programs with -programs OLD,NEW")
	}
	var addresses [2]string
	for i, path := range paths {
		controller, listener := sandboxtest.OSKenLearningSwitch(b, 5), listen(b)
		addresses[i] = listener.Addr().String()
		Check(b, listener.Close())
		cmd := exec.CommandContext(b.Context(), path, "--listen=tcp:"+addresses[i], "--controller=tcp:"+controller, "--web.listen-address=")
		if testing.Verbose() {
			cmd.Stderr = os.Stderr
		}
		Check(b, cmd.Start())
		b.Cleanup(func() { _ = cmd.Wait() }) // killed by the context
		sandboxtest.Eventually(b, path+" to listen", func() bool {
			conn, err := net.Dial("tcp", addresses[i])
			return err == nil && conn.Close() == nil
		})
	}
	compare(b, 200*time.Millisecond, [2]string{"old", "new"}, addresses)
}
