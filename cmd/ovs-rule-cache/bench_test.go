package main

import (
	"fmt"
	"math"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"strconv"
	"syscall"
	"testing"

	"ovs-lru/internal/cli/clitest"
	"ovs-lru/rulecache/depgraph"
	"ovs-lru/rulecache/match"
	"ovs-lru/rulecache/overlap"
	"ovs-lru/rulecache/ruletest"
)

// BenchmarkGrowth runs plan on 10,000 and on 100,000 rules of one family. It
// reports the growth of plan's CPU time, of that of the graph alone, and of the
// edges, and the larger run's peak memory.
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
			smallGraph, smallEdges := measureGraph(b, small, 5)
			largeGraph, largeEdges := measureGraph(b, large, 1)
			b.ReportMetric(largeGraph/smallGraph, "x-graph")
			b.ReportMetric(largeEdges/smallEdges, "x-edges")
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

// measureGraph returns the mean CPU time to index the rules and build their
// graph, and the edges of the graph that no capacity or budget limits.
func measureGraph(b *testing.B, rules string, runs int) (seconds, edges float64) {
	p := ruletest.Policy(b, rules)
	var matches []match.Match
	for _, e := range p.Entries {
		matches = append(matches, e.Match)
	}
	runtime.GC()
	start := cpuSeconds(b)
	for range runs {
		p.Index = overlap.New(matches)
		depgraph.Build(p, depgraph.ByEntry, 2000)
	}
	seconds = (cpuSeconds(b) - start) / float64(runs)

	// There may be billions, so most entries are sampled. The last, often a default, is unlike them.
	const sampled = 199
	finder := p.Index.NewFinder()
	for entry, stride := len(p.Entries)-1, 1; entry >= 0; entry, stride = entry-stride, sampled {
		for range finder.Parents(entry) {
			edges += float64(stride)
		}
	}
	return seconds, edges
}

func cpuSeconds(b *testing.B) float64 {
	var usage syscall.Rusage
	if err := syscall.Getrusage(syscall.RUSAGE_SELF, &usage); err != nil {
		b.Fatal(err)
	}
	return float64(usage.Utime.Nano()+usage.Stime.Nano()) / 1e9
}
