package backend

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"ovs-lru/internal/policy"
)

// Scheme is one way to manage a flow table. docs/benchmark.md and
// docs/policies.md describe each. Get one from ParseSchemes or NewScheme.
type Scheme struct {
	Name        string
	Policy      string // the retention policy; "" with retention off
	Preempt     bool   // retain-preempt
	LongTimeout bool   // entries get the longest idle timeout
	FlowCache   bool   // ovs-flow-cache stands before the controller
	SimOnly     bool   // no switch implements it

	own *NewPolicy // a pointer, so that schemes can be compared
}

// schemes are those of the OpenFlow table. A new policy of the switch needs one
// line here, and a file in sim that models it.
var schemes = append([]Scheme{
	{Name: "stock"},
	{Name: "stock-long", LongTimeout: true},
	{Name: "lru", Policy: "lru"},
	{Name: "alfe", Policy: "alfe", Preempt: true},
	{Name: "density", Policy: "density", Preempt: true},
	{Name: "flow-cache", FlowCache: true},
	simOnly("optimal"),
}, baselines()...)

func simOnly(name string) Scheme {
	return Scheme{Name: name, Policy: name, Preempt: true, SimOnly: true}
}

func baselines() (all []Scheme) {
	for _, b := range policy.Baselines {
		all = append(all, simOnly(b.Name))
	}
	return all
}

// Schemes lists every built-in scheme of the OpenFlow table.
func Schemes() []Scheme { return slices.Clone(schemes) }

// ParseSchemes looks built-in schemes up by name, in any letter case.
func ParseSchemes(names ...string) ([]Scheme, error) { return PickSchemes(schemes, names...) }

// PickSchemes is ParseSchemes among the given schemes.
func PickSchemes(known []Scheme, names ...string) ([]Scheme, error) {
	var found []Scheme
	for _, name := range names {
		i := indexOfScheme(known, name)
		if i < 0 {
			return nil, unknownScheme(known, name)
		}
		if !slices.Contains(found, known[i]) {
			found = append(found, known[i])
		}
	}
	if len(found) == 0 {
		return nil, errors.New("no scheme given; the schemes are " + listSchemes(known))
	}
	return found, nil
}

func indexOfScheme(known []Scheme, name string) int {
	return slices.IndexFunc(known, func(s Scheme) bool { return strings.EqualFold(s.Name, strings.TrimSpace(name)) })
}

func unknownScheme(known []Scheme, name string) error {
	return fmt.Errorf("unknown scheme %q; the schemes are %s", name, listSchemes(known))
}

func listSchemes(known []Scheme) string {
	var names []string
	for _, s := range known {
		names = append(names, s.Name)
	}
	return strings.Join(names, ", ")
}

// check refuses a scheme that would run as one thing and be reported as another.
// A variant of a policy may have a name of its own; a back end refuses a policy
// that it lacks.
func (s Scheme) check(known []Scheme) error {
	i := indexOfScheme(known, s.Name)
	switch {
	case i < 0 && s.Policy == "":
		return unknownScheme(known, s.Name)
	case i < 0:
		return nil
	case s.own != nil:
		return fmt.Errorf("a built-in scheme is named %s; give yours another name", s.Name)
	case s.Policy != known[i].Policy || s.LongTimeout != known[i].LongTimeout || s.FlowCache != known[i].FlowCache:
		return fmt.Errorf("scheme %s has the fields of another; get it from ParseSchemes", s.Name)
	}
	return nil
}
