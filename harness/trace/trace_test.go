package trace

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"os"
	"runtime"
	"slices"
	"sync"
	"testing"
	"time"

	"ovs-lru/harness/workload"
)

func TestDataCentreTrace(t *testing.T) {
	capture := readFile(t, dataFile(t, "traces/univ1-120s.pcap.gz"))
	for match, want := range map[workload.Match]int{workload.IPPair: 2241, workload.FiveTuple: 32408} {
		got := mustRead(t, capture, match)
		packets := slices.DeleteFunc(got.Memory.Packets, func(p workload.Packet) bool { return got.Memory.Flows[p.Flow].Key.SrcIP.Is6() })
		flows := slices.DeleteFunc(got.Memory.Flows, func(f workload.Flow) bool { return f.Key.SrcIP.Is6() })
		if len(packets) != 408484 || len(flows) != want {
			t.Errorf("%s: %d IPv4 packets in %d flows, want 408484 in %d", match, len(packets), len(flows), want)
		}
	}
}

// longCapture has so many packets, a millisecond apart, spread over 1,000 flows.
func longCapture(packets int) []byte {
	frames := make([][]byte, 1000)
	for i := range frames {
		frames[i] = udpFrame(uint16(i))
	}
	f := ethernetPcap()
	for i := range packets {
		f.add(time.Duration(i)*time.Millisecond, frames[i*7%len(frames)])
	}
	return f.bytes
}

func TestMemoryDoesNotFollowPackets(t *testing.T) {
	allocated := func(packets int) uint64 {
		input := bytes.NewReader(longCapture(packets))
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		tr, err := Read(t.Context(), input, "input", Options{Match: workload.FiveTuple})
		if err != nil {
			t.Fatal(err)
		}
		defer tr.Close()
		runtime.ReadMemStats(&after)
		return after.TotalAlloc - before.TotalAlloc
	}
	if short, long := allocated(10_000), allocated(200_000); long > short+190_000 {
		t.Errorf("%d bytes for 10,000 packets and %d for 200,000: over a byte a packet more", short, long)
	}
}

func TestPassesAreIndependent(t *testing.T) {
	t.Setenv("TMPDIR", t.TempDir())
	tr, err := Read(t.Context(), bytes.NewReader(longCapture(20_000)), "input", Options{Match: "5-TUPLE"})
	if err != nil {
		t.Fatal(err)
	}
	defer tr.Close()
	if files, _ := os.ReadDir(os.TempDir()); len(files) > 0 {
		t.Errorf("a killed process would leave %v behind", files)
	}
	var passes sync.WaitGroup
	for range 3 {
		passes.Go(func() {
			m, err := workload.Load(tr)
			if err != nil || len(m.Packets) != 20_000 {
				t.Errorf("a pass failed or is short: %v", err)
				return
			}
			for i, p := range m.Packets {
				if want := (workload.Packet{At: time.Duration(i) * time.Millisecond, Flow: uint32(i % 1000), Size: 60}); p != want {
					t.Errorf("packet %d is %v, want %v", i, p, want)
					return
				}
			}
		})
	}
	passes.Wait()
}

func TestCancelWhileThePipeIsSilent(t *testing.T) {
	r, w := io.Pipe()
	defer w.Close()
	ctx, cancel := context.WithCancel(t.Context())
	go func() {
		_, _ = w.Write(longCapture(10))
		cancel()
	}()
	if _, err := Read(ctx, r, "input", Options{Match: workload.IPPair}); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v, want a cancellation", err)
	}
}

// fuzzRead checks what holds of any trace that is accepted. The timeout is for
// flow records, where a few bytes can stand for millions of packets.
func fuzzRead(f *testing.F, seeds ...[]byte) {
	for _, seed := range seeds {
		f.Add(seed, true)
	}
	f.Fuzz(func(t *testing.T, input []byte, decap bool) {
		ctx, stop := context.WithTimeout(t.Context(), time.Second)
		defer stop()
		got, err := replayOf(Read(ctx, bytes.NewReader(input), "input", Options{Match: workload.FiveTuple, Decap: decap}))
		if err != nil {
			return
		}
		if !slices.IsSorted(got.seconds()) || got.seconds()[0] != 0 || len(got.Memory.Flows) != got.Stats.Flows {
			t.Errorf("times %v, %d flows, %+v", got.seconds(), len(got.Memory.Flows), got.Stats)
		}
	})
}

func FuzzCapture(f *testing.F) {
	fuzzRead(f, samplePcap(ethernetPcap()), sampleNg(ethernetNg(), micros), sampleERF(0x83, "1100000000000000 00a00670"+snap),
		sampleLegacy("00000000 00a00670"+snap))
}

func FuzzTable(f *testing.F) {
	seeds := [][]byte{
		[]byte(cleanTable),
		[]byte(timed("time", "1/31/2024 11:59:58 PM", "1/31/2024 11:59:59.5 PM", "2/1/2024 12:20:05 AM")),
		[]byte(replaced(",", ";", "1.5", "1,500", "1207.25", "1.207,25e0")),
		[]byte("time;ip.src;ip.dst;ip.proto;udp.srcport;udp.dstport\n0;192.0.2.1,192.0.2.3;192.0.2.2,192.0.2.4;17,17;1,2;4789,3\n"),
	}
	for name := range recordFiles {
		seeds = append(seeds, recordFile(name))
	}
	fuzzRead(f, seeds...)
}

func benchmarkRead(b *testing.B, input []byte, match workload.Match) {
	var packets int64
	for b.Loop() {
		tr, err := Read(b.Context(), bytes.NewReader(input), "input", Options{Match: match})
		if err != nil {
			b.Fatal(err)
		}
		packets += tr.Stats().Packets
		tr.Close()
	}
	b.ReportMetric(float64(packets)/1e6/b.Elapsed().Seconds(), "Mpackets/s")
}

func BenchmarkRead(b *testing.B) {
	for _, packets := range []int{500_000, 5_000_000} {
		b.Run(fmt.Sprint("pcap/", packets), func(b *testing.B) { benchmarkRead(b, longCapture(packets), workload.FiveTuple) })
	}
	b.Run("pcapng", func(b *testing.B) {
		f, frame := ethernetNg(), udpFrame(1)
		for i := range 500_000 {
			binary.BigEndian.PutUint16(frame[34:], uint16(i%1000))
			f.packet(0, uint64(i), frame)
		}
		benchmarkRead(b, f.bytes, workload.FiveTuple)
	})
	b.Run("csv", func(b *testing.B) {
		text := []byte("time,src,dst,proto,src_port,dst_port,length\n")
		for i := range 500_000 {
			text = fmt.Appendf(text, "%.6f,192.0.2.1,192.0.2.2,17,%d,9,60\n", 1.7e9+float64(i)/1000, i%1000)
		}
		benchmarkRead(b, text, workload.FiveTuple)
	})
	b.Run("univ1", func(b *testing.B) {
		packed := readFile(b, dataFile(b, "traces/univ1-120s.pcap.gz"))
		plain, err := io.ReadAll(newUnpacker(b.Context(), bytes.NewReader(packed)))
		if err != nil {
			b.Fatal(err)
		}
		b.Run("pcap", func(b *testing.B) { benchmarkRead(b, plain, workload.FiveTuple) })
		b.Run("gzip", func(b *testing.B) { benchmarkRead(b, packed, workload.FiveTuple) })
	})
}
