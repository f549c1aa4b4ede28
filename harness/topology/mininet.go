package topology

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
)

// A family is one of the networks of Mininet's --topo option.
type family struct {
	parameters []string // as Mininet names them
	defaults   []int    // 0 where a value must be given
	build      func(b *builder, values []int) error
}

var families = map[string]family{
	"minimal":  {nil, nil, func(b *builder, _ []int) error { return b.linear(1, 2) }},
	"single":   {[]string{"k"}, []int{2}, func(b *builder, v []int) error { return b.linear(1, v[0]) }},
	"reversed": {[]string{"k"}, []int{2}, func(b *builder, v []int) error { return b.linear(1, v[0]) }},
	"linear":   {[]string{"k", "n"}, []int{2, 1}, func(b *builder, v []int) error { return b.linear(v[0], v[1]) }},
	"tree":     {[]string{"depth", "fanout"}, []int{1, 2}, func(b *builder, v []int) error { return b.tree(v[0], v[1]) }},
	"torus":    {[]string{"x", "y", "n"}, []int{0, 0, 1}, func(b *builder, v []int) error { return b.torus(v[0], v[1], v[2]) }},
}

func splitMininetName(name string) []string {
	return strings.Split(strings.ToLower(strings.ReplaceAll(name, " ", "")), ",")
}

func isMininetName(name string) bool {
	_, ok := families[splitMininetName(name)[0]]
	return ok
}

// mininet builds a network from a name such as tree,2,3 or tree,depth=2,fanout=3.
// Switches and hosts are numbered as Mininet numbers them.
func mininet(name string) (*Topology, error) {
	words := splitMininetName(name)
	f, b := families[words[0]], &builder{}
	values, err := f.values(words[1:])
	if err != nil {
		return nil, fmt.Errorf("topology %q: %w; the form is %s", name, err,
			strings.Join(append(words[:1], f.parameters...), ","))
	}
	if err := f.build(b, values); err != nil {
		return nil, fmt.Errorf("topology %q: %w", name, err)
	}
	return New(strings.Join(words, ","), b.switches, b.links)
}

func (f family) values(arguments []string) ([]int, error) {
	values, given := slices.Clone(f.defaults), make([]bool, len(f.defaults))
	next := 0
	for _, argument := range arguments {
		i, text := next, argument
		if key, value, named := strings.Cut(argument, "="); named {
			i, text = slices.Index(f.parameters, key), value
		} else {
			next++
		}
		if i < 0 || i >= len(values) || given[i] {
			return nil, fmt.Errorf("%.40q is unknown, repeated or one too many", argument)
		}
		n, err := strconv.Atoi(text)
		if err != nil || n < 1 || n > MaxHosts {
			return nil, fmt.Errorf("%s is %.40q, not a whole number from 1 to the limit of %d", f.parameters[i], text, MaxHosts)
		}
		values[i], given[i] = n, true
	}
	if i := slices.Index(values, 0); i >= 0 {
		return nil, fmt.Errorf("%s is missing", f.parameters[i])
	}
	return values, nil
}

// A builder gathers a network, and stops at the limits.
type builder struct {
	switches []Switch
	links    []Link
	hosts    int
}

func (b *builder) add(name string, hosts int) error {
	b.switches = append(b.switches, Switch{name, hosts})
	if b.hosts += hosts; len(b.switches) > MaxSwitches || b.hosts > MaxHosts {
		return fmt.Errorf("it is past the limit of %d switches and %d hosts", MaxSwitches, MaxHosts)
	}
	return nil
}

func (b *builder) addNumbered(hosts int) error {
	return b.add(fmt.Sprint("s", len(b.switches)+1), hosts)
}

func (b *builder) linear(switches, hosts int) error {
	for i := range switches {
		if err := b.addNumbered(hosts); err != nil {
			return err
		}
		if i > 0 {
			b.links = append(b.links, Link{i, i - 1})
		}
	}
	return nil
}

func (b *builder) tree(depth, fanout int) error {
	if depth == 1 {
		return b.addNumbered(fanout)
	}
	root := len(b.switches)
	if err := b.addNumbered(0); err != nil {
		return err
	}
	for range fanout {
		child := len(b.switches)
		if err := b.tree(depth-1, fanout); err != nil {
			return err
		}
		b.links = append(b.links, Link{root, child})
	}
	return nil
}

func (b *builder) torus(x, y, hosts int) error {
	if x < 3 || y < 3 {
		return errors.New("a torus is at least 3 by 3")
	}
	for i := range x {
		for j := range y {
			if err := b.add(fmt.Sprintf("s%dx%d", i+1, j+1), hosts); err != nil {
				return err
			}
			b.links = append(b.links, Link{i*y + j, i*y + (j+1)%y}, Link{i*y + j, (i+1)%x*y + j})
		}
	}
	return nil
}
