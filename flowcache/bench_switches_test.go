package flowcache

import (
	"context"
	"errors"
	"flag"
	"net"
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
	answered *atomic.Int64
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
			err = errors.Join(err, e.conn.Flush())
		}
		if err != nil {
			return err
		}
	}
}

// start shows the controller where host 0 is, and sends it the first packets.
func (e *emulator) start() error {
	greeting := Miss(Frame(0, 999))
	greeting.InPort = 2
	err := e.conn.Send(greeting)
	for src := range emulatedFlows {
		e.misses = append(e.misses, Must(of.Encode(of.Version13, 0, Miss(Frame(1+src, 0)))))
		err = errors.Join(err, e.conn.Write(e.misses[src]))
	}
	return err
}

// answerRate returns the misses a second that are answered at an address, once
// every flow has been seen.
func answerRate(b *testing.B, address string, firstID uint64) float64 {
	var running, warming sync.WaitGroup
	var answered atomic.Int64
	var conns []net.Conn
	for i := range uint64(emulatedSwitches) {
		conn := Must(net.Dial("tcp", address))
		conns = append(conns, conn)
		e := &emulator{conn: of.NewConn(conn), id: firstID + i, answered: &answered}
		warming.Add(1)
		warm := sync.OnceFunc(warming.Done)
		running.Go(func() {
			defer warm()
			if err := e.run(b.Context(), warm); !errors.Is(err, net.ErrClosed) {
				b.Error(err)
			}
		})
	}
	warming.Wait()
	before, start := answered.Load(), time.Now()
	time.Sleep(2 * time.Second)
	rate := float64(answered.Load()-before) / time.Since(start).Seconds()
	for _, conn := range conns {
		_ = conn.Close()
	}
	running.Wait()
	return rate
}

func median(values []float64) float64 { return slices.Sorted(slices.Values(values))[len(values)/2] }

// BenchmarkHundredSwitches compares os-ken's learning switch with the proxy in
// front of it. The emulated switches share the machine with both.
func BenchmarkHundredSwitches(b *testing.B) {
	controller := sandboxtest.OSKenLearningSwitch(b, 5)
	proxy := serve(b, newProxy(b), controller)
	var direct, proxied []float64
	for id := uint64(1); b.Loop(); id += 2 * emulatedSwitches {
		proxied = append(proxied, answerRate(b, proxy, id))
		direct = append(direct, answerRate(b, controller, id+emulatedSwitches))
	}
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(median(direct), "os-ken/s")
	b.ReportMetric(median(proxied), "proxy/s")
	b.ReportMetric(median(proxied)/median(direct), "x-os-ken")
}

var programs = flag.String("programs", "", "two ovs-flow-cache `programs` for BenchmarkPrograms, as OLD,NEW")

// BenchmarkPrograms compares two builds of the command, in turns.
func BenchmarkPrograms(b *testing.B) {
	paths := strings.Split(*programs, ",")
	if len(paths) != 2 {
		b.Skip("name two programs with -programs OLD,NEW")
	}
	controller := sandboxtest.OSKenLearningSwitch(b, 5)
	var addresses [2]string
	for i, path := range paths {
		listener := listen(b)
		addresses[i] = listener.Addr().String()
		Check(b, listener.Close())
		cmd := exec.CommandContext(b.Context(), path, "--listen=tcp:"+addresses[i], "--controller=tcp:"+controller, "--web.listen-address=")
		Check(b, cmd.Start())
		b.Cleanup(func() { _ = cmd.Wait() }) // killed by the context
		sandboxtest.Eventually(b, path+" to listen", func() bool {
			conn, err := net.Dial("tcp", addresses[i])
			return err == nil && conn.Close() == nil
		})
	}
	var rates [2][]float64
	var ratios []float64
	for round := 0; b.Loop(); round++ {
		for turn := range 2 {
			i := (round + turn) % 2
			rates[i] = append(rates[i], answerRate(b, addresses[i], uint64(1+(2*round+turn)*emulatedSwitches)))
		}
		ratios = append(ratios, rates[1][round]/rates[0][round])
	}
	b.Logf("NEW over OLD in each round: %.2f", ratios)
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(median(rates[0]), "old/s")
	b.ReportMetric(median(rates[1]), "new/s")
	b.ReportMetric(median(ratios), "x-old")
}
