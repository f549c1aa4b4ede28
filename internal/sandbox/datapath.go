package sandbox

import (
	"context"
	"fmt"
	"regexp"
	"strconv"
)

// DatapathCounts are the counters of a sandbox's datapath.
type DatapathCounts struct {
	Hits    int64
	Upcalls int64
	// Refused are the upcalls whose flow was not installed, because of the flow
	// limit. The kernel's datapath does not count them.
	Refused int64
	Flows   int
}

var datapathCounts = regexp.MustCompile(`lookups: hit:(\d+) missed:(\d+) lost:(\d+)\s+flows: (\d+)`)

// DatapathCounts reads the datapath's counters. It needs a bridge.
func (s *Sandbox) DatapathCounts(ctx context.Context) (DatapathCounts, error) {
	shown, err := s.Appctl(ctx, "dpctl/show")
	if err != nil {
		return DatapathCounts{}, err
	}
	fields := datapathCounts.FindStringSubmatch(shown)
	if fields == nil {
		return DatapathCounts{}, fmt.Errorf("dpctl/show gives no counters: %.200q", shown)
	}
	var n [4]int64
	for i := range n {
		if n[i], err = strconv.ParseInt(fields[i+1], 10, 64); err != nil {
			return DatapathCounts{}, fmt.Errorf("read dpctl/show: %w", err)
		}
	}
	counts := DatapathCounts{Hits: n[0], Upcalls: n[1], Flows: int(n[3])}
	// In the kernel, "lost" is the part of "missed" that never reached
	// ovs-vswitchd. In userspace it counts refused flows, which "missed" leaves out.
	if s.options.Datapath != Kernel {
		counts.Refused = n[2]
		counts.Upcalls += counts.Refused
	}
	return counts, nil
}
