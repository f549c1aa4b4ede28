package backend

import (
	"fmt"
	"slices"
	"strings"
)

// Scheme is one way to manage a flow table. docs/benchmark.md and
// docs/policies.md describe each.
type Scheme struct {
	Name        string
	Policy      string // the retention policy; "" with retention off
	Preempt     bool   // retain-preempt
	LongTimeout bool   // entries get the longest idle timeout
	FlowCache   bool   // ovs-flow-cache stands before the controller
	SimOnly     bool   // no switch implements it
}

var schemes = []Scheme{
	{Name: "stock"},
	{Name: "stock-long", LongTimeout: true},
	{Name: "lru", Policy: "lru"},
	{Name: "alfe", Policy: "alfe", Preempt: true},
	{Name: "density", Policy: "density", Preempt: true},
	{Name: "flow-cache", FlowCache: true},
	{Name: "optimal", Policy: "optimal", Preempt: true, SimOnly: true},
	baseline("random"),
	baseline("fifo"),
	baseline("slru"),
	baseline("s3-lru"),
	baseline("arc"),
	baseline("s3-fifo"),
	baseline("sieve"),
	baseline("lru-8way"),
	baseline("alfe-8way"),
}

func baseline(policy string) Scheme {
	return Scheme{Name: policy, Policy: policy, Preempt: true, SimOnly: true}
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
