package main

import (
	"bytes"
	"compress/gzip"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"syscall"
	"testing"
	"time"

	"github.com/gopacket/gopacket/pcapgo"
	"golang.org/x/sync/errgroup"

	"ovs-lru/agent/survey"
	"ovs-lru/internal/sandbox"
	"ovs-lru/internal/sandbox/sandboxtest"
)

// pairSwitch starts a stock switch, in real time, that makes one datapath flow for each IP pair.
func pairSwitch(t testing.TB, ports int, keys ...string) *sandbox.Sandbox {
	t.Helper()
	ovs := sandboxtest.Stock(t, sandbox.Options{RealTime: true})
	check(t, ovs.AddBridge(t.Context(), "br0", ports))
	for _, key := range keys {
		_, err := ovs.Vsctl(t.Context(), "set", "Open_vSwitch", ".", "other_config:"+key)
		check(t, err)
	}
	_, err := ovs.Ofctl(t.Context(), "add-flow", "br0", "ip,actions=move:ip_src->reg0,move:ip_dst->reg1")
	check(t, err)
	return ovs
}

// startSurvey runs the real binary. finish waits for its report.
func startSurvey(b *testing.B, ovs *sandbox.Sandbox) (finish func() (survey.Report, *os.ProcessState)) {
	b.Helper()
	binary := filepath.Join(b.TempDir(), "ovs-lru-agent")
	if out, err := exec.CommandContext(b.Context(), "go", "build", "-o", binary, ".").CombinedOutput(); err != nil {
		b.Fatalf("%v: %s", err, out)
	}
	var out bytes.Buffer
	cmd := exec.CommandContext(b.Context(), binary, "survey", "--json", "--ovs-rundir", ovs.Dir())
	cmd.Stdout, cmd.Stderr = &out, os.Stderr
	check(b, cmd.Start())
	return func() (report survey.Report, _ *os.ProcessState) {
		check(b, cmd.Wait())
		check(b, json.Unmarshal(out.Bytes(), &report))
		b.Log(report.Text())
		b.ReportMetric(0, "ns/op")
		return report, cmd.ProcessState
	}
}

// BenchmarkSurveyOfTrace plays the data-centre trace, in real time, to a switch
// that is surveyed and to one with max-idle=300000. Give -benchtime=1x.
func BenchmarkSurveyOfTrace(b *testing.B) {
	const ports, step = 8, 10 * time.Millisecond
	file, err := os.Open(filepath.Join(os.Getenv("OVS_LRU_DATA"), "traces", "univ1-120s.pcap.gz"))
	if err != nil {
		b.Skip("OVS_LRU_DATA must hold the trace: ", err)
	}
	defer file.Close()
	unzipped, err := gzip.NewReader(file)
	check(b, err)
	capture, err := pcapgo.NewReader(unzipped)
	check(b, err)
	var steps [][ports][]string
	var first time.Time
	for data, info, err := capture.ReadPacketData(); err == nil; data, info, err = capture.ReadPacketData() {
		if first.IsZero() {
			first = info.Timestamp
		}
		i := int(info.Timestamp.Sub(first) / step)
		for len(steps) <= i {
			steps = append(steps, [ports][]string{})
		}
		// The frames are cut short, and the switch would refuse their headers. A
		// host keeps to one port, and several ports queue more frames than one.
		const typeAt, srcAt, end = 16, 30, 38
		if len(data) >= end && bytes.Equal(data[typeAt:typeAt+2], []byte{8, 0}) {
			frame, port := sandboxtest.Frame(b, 0, 0), data[srcAt+3]%ports
			copy(frame[srcAt-4:], data[srcAt:end])
			steps[i][port] = append(steps[i][port], hex.EncodeToString(frame))
		}
	}

	stock, long := pairSwitch(b, ports), pairSwitch(b, ports, "max-idle=300000")
	finish, start := startSurvey(b, stock), time.Now().Add(100*time.Millisecond)
	var playing errgroup.Group
	for _, ovs := range []*sandbox.Sandbox{stock, long} {
		playing.Go(func() error {
			for i, byPort := range steps {
				time.Sleep(time.Until(start.Add(time.Duration(i) * step)))
				for port, frames := range byPort {
					if len(frames) == 0 {
						continue
					}
					if _, err := ovs.Appctl(b.Context(), "netdev-dummy/receive", slices.Insert(slices.Clone(frames), 0, sandbox.PortName("br0", port+1))...); err != nil {
						return err
					}
				}
			}
			return nil
		})
	}
	check(b, playing.Wait())
	report, _ := finish()
	with, err := long.DatapathCounts(b.Context())
	check(b, err)
	without, err := stock.DatapathCounts(b.Context())
	check(b, err)
	b.ReportMetric(100*report.AvoidableShare, "%predicted")
	b.ReportMetric(100-100*float64(with.Upcalls)/float64(without.Upcalls), "%saved")
	b.ReportMetric(float64(report.FlowsNeeded), "flows-predicted")
	b.ReportMetric(float64(with.Flows), "flows-kept")
	b.ReportMetric(float64(without.Hits+without.Upcalls), "packets")
}

// BenchmarkSurveyOfFullDatapath surveys 200,000 flows. Give -benchtime=1x.
func BenchmarkSurveyOfFullDatapath(b *testing.B) {
	const flows = 200_000
	// The clock stands still, so that no flow idles out and the limit stays.
	ovs := sandboxtest.Stock(b, sandbox.Options{})
	check(b, ovs.AddBridge(b.Context(), "br0", 2))
	_, err := ovs.Ofctl(b.Context(), "add-flow", "br0",
		"udp,actions=move:eth_src->xreg4[0..47],move:eth_dst->xreg5[0..47],move:ip_src->reg0,move:ip_dst->reg1,move:udp_src->reg2[0..15],dec_ttl,2")
	check(b, err)
	_, err = ovs.Appctl(b.Context(), "upcall/set-flow-limit", fmt.Sprint(flows))
	check(b, err)
	check(b, ovs.HoldSweeps(b.Context(), true))
	for i := 0; i < flows; i += 1000 {
		var frames [][]byte
		for host := range 1000 {
			frames = append(frames, sandboxtest.Frame(b, i+host, 1))
		}
		check(b, ovs.Inject(b.Context(), "br0", 1, frames...))
	}
	mainThread := func() (ran time.Duration) {
		text, err := os.ReadFile(fmt.Sprintf("/proc/%[1]d/task/%[1]d/schedstat", ovs.PID(sandbox.Switch)))
		check(b, err)
		_, err = fmt.Sscan(string(text), &ran)
		check(b, err)
		return ran
	}
	finish := startSurvey(b, ovs)
	before, start := mainThread(), time.Now()
	report, process := finish()
	b.ReportMetric(100*(mainThread()-before).Seconds()/time.Since(start).Seconds(), "%main-thread")
	b.ReportMetric(float64(process.SysUsage().(*syscall.Rusage).Maxrss)*1024/1e6, "peak-RSS-MB")
	b.ReportMetric(float64(report.Flows), "flows")
	b.ReportMetric(float64(report.Dumps), "dumps")
	check(b, ovs.HoldSweeps(b.Context(), false))
}
