package main

import (
	"fmt"
	"math"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"testing"

	"ovs-lru/internal/cli/clitest"
	"ovs-lru/rulecache/ruletest"
)

// BenchmarkGrowth runs plan on 10,000 and on 100,000 rules of one family. It
// reports how the CPU time and the edges grow, and the larger run's peak memory.
func BenchmarkGrowth(b *testing.B) {
	for _, family := range ruletest.Families {
		b.Run(family.Name, func(b *testing.B) {
			small, large := family.Rules(10_000, 1), family.Rules(100_000, 1)
			smallTime, largeTime, peak := math.Inf(1), math.Inf(1), 0.0
			for b.Loop() {
				seconds, _ := measurePlan(b, small)
				smallTime = min(smallTime, seconds)
				seconds, megabytes := measurePlan(b, large)
				largeTime, peak = min(largeTime, seconds), max(peak, megabytes)
			}
			b.ReportMetric(0, "ns/op")
			b.ReportMetric(smallTime, "s/10k")
			b.ReportMetric(largeTime, "s/100k")
			b.ReportMetric(largeTime/smallTime, "x-time")
			b.ReportMetric(edges(b, large)/edges(b, small), "x-edges")
			b.ReportMetric(peak, "MB/100k")
		})
	}
}

var peakMemory = regexp.MustCompile(`VmHWM:\s*(\d+) kB`)

// measurePlan reads the peak memory while plan waits to write the last of its
// output. The figure that wait(2) gives would include this process's own.
func measurePlan(b *testing.B, rules string) (seconds, megabytes float64) {
	check := func(err error) {
		if err != nil {
			b.Fatal(err)
		}
	}
	path := filepath.Join(b.TempDir(), "rules")
	check(os.WriteFile(path, []byte(rules), 0o600))
	cmd := exec.Command(os.Args[0], "plan", "--rules", path, "--capacity=2000", "--output=-")
	cmd.Env = append(os.Environ(), clitest.AsCommand)
	out, err := cmd.StdoutPipe()
	check(err)
	check(cmd.Start())
	buffer := make([]byte, 64<<10)
	for _, err := out.Read(buffer); err == nil; _, err = out.Read(buffer) {
		status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", cmd.Process.Pid)) // it may have ended
		if found := peakMemory.FindSubmatch(status); found != nil {
			kibibytes, _ := strconv.ParseFloat(string(found[1]), 64)
			megabytes = kibibytes * 1024 / 1e6
		}
	}
	check(cmd.Wait())
	return (cmd.ProcessState.UserTime() + cmd.ProcessState.SystemTime()).Seconds(), megabytes
}

// edges estimates those of the whole graph from every 50th entry.
func edges(b *testing.B, rules string) (n float64) {
	const stride = 50
	p := ruletest.Policy(b, rules)
	finder := p.Index.NewFinder()
	for entry := 0; entry < len(p.Entries); entry += stride {
		for range finder.Parents(entry) {
			n += stride
		}
	}
	return n
}
