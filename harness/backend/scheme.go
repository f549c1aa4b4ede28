package backend

import (
	"fmt"
	"slices"
	"strings"
)

// Scheme is one way to manage a flow table.
type Scheme struct {
	Name    string
	Summary string

	Policy      string // the retention policy; "" with retention off
	Preempt     bool   // retain-preempt
	LongTimeout bool   // entries get the longest idle timeout
	FlowCache   bool   // ovs-flow-cache stands before the controller
	SimOnly     bool   // no switch implements it
}

var schemes = []Scheme{
	{Name: "stock", Summary: "retention off"},
	{Name: "stock-long", Summary: "retention off, and a controller changed to use the longest idle timeout", LongTimeout: true},
	{Name: "lru", Summary: "retention; the least recently used inactive entry goes first", Policy: "lru"},
	{Name: "alfe", Summary: "retention with ALFE and retain-preempt", Policy: "alfe", Preempt: true},
	{Name: "density", Summary: "retention by learned hit density, with retain-preempt", Policy: "density", Preempt: true},
	{Name: "flow-cache", Summary: "stock behind ovs-flow-cache", FlowCache: true},
	{Name: "optimal", Summary: "Belady's bound, which knows the future", Policy: "optimal", Preempt: true, SimOnly: true},
	baseline("random", "a random entry goes"),
	baseline("fifo", "the oldest entry goes"),
	baseline("slru", "LRU in two segments"),
	baseline("s3-lru", "single-step segmented LRU, in sets of eight"),
	baseline("arc", "adaptive replacement cache"),
	baseline("s3-fifo", "small, main and ghost FIFO queues"),
	baseline("lru-8way", "LRU in sets of eight"),
	baseline("alfe-8way", "ALFE as published, in sets of eight"),
}

func baseline(policy, summary string) Scheme {
	return Scheme{Name: policy, Summary: summary, Policy: policy, Preempt: true, SimOnly: true}
}

// Schemes lists every scheme.
func Schemes() []Scheme { return slices.Clone(schemes) }

// ParseSchemes looks schemes up by name, in any letter case.
func ParseSchemes(names ...string) ([]Scheme, error) {
	var known []string
	for _, s := range schemes {
		known = append(known, s.Name)
	}
	var found []Scheme
	for _, name := range names {
		i := slices.Index(known, strings.ToLower(strings.TrimSpace(name)))
		if i < 0 {
			return nil, fmt.Errorf("unknown scheme %q; the schemes are %s", name, strings.Join(known, ", "))
		}
		if !slices.Contains(found, schemes[i]) {
			found = append(found, schemes[i])
		}
	}
	if len(found) == 0 {
		return nil, fmt.Errorf("no scheme given; the schemes are %s", strings.Join(known, ", "))
	}
	return found, nil
}
