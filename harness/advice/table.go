package advice

import (
	"fmt"

	"ovs-lru/harness/backend"
	"ovs-lru/harness/backend/sim"
	"ovs-lru/harness/workload"
)

const (
	stockLong = "stock-long"
	// defaultRetainMax caps the inactive entries of a table that has no flow_limit.
	defaultRetainMax = 10_000
	// flowCacheEntries is about what ovs-flow-cache holds in its default memory.
	flowCacheEntries = 200_000
	// proxyMargin is how much more the flow cache must save than retention. Its
	// misses still leave the switch, and it is one more daemon to run.
	proxyMargin = 4 * Worthwhile
)

func tableTrial(w workload.Workload, host Host, run Runner) *trial {
	base := backend.Defaults(backend.Scheme{})
	base.IdleTimeout = host.IdleTimeout
	return &trial{workload: w, backend: sim.New(), base: base, parse: backend.ParseSchemes, run: run}
}

// adviseTable takes rising sizes, of which the last holds every flow.
func adviseTable(t *trial, sizes []int, host Host) (v Verdict, err error) {
	curves := t.forCurves(sizes)
	if v.Curve, err = curves.measure(sizes, stock, lru, density); err != nil {
		return v, err
	}
	if v.FlattensAt, err = curves.flattening(v.Curve, lru); err != nil {
		return v, err
	}
	roomy := sizes[len(sizes)-1]
	var figures []Figure
	if host.TableSize == 0 {
		figures, err = measureUnlimited(*t, roomy, v.FlattensAt)
	} else {
		figures, err = t.measure([]int{host.TableSize}, stock, stockLong, lru, density)
	}
	if err != nil {
		return v, err
	}
	// sim has no model of the flow cache, but to the controller it looks like a large table with lru.
	large, err := t.measure([]int{min(host.TableSize+flowCacheEntries, roomy)}, lru)
	if err != nil {
		return v, err
	}
	figures = append(figures, Figure{Scheme: string(FlowCache), Size: host.TableSize, Misses: large[0].Misses}.against(figures[0]))

	v.Stock, v.BestStock, v.Candidates = figures[0], figures[0], figures[2:]
	if long := figures[1]; long.Misses < v.Stock.Misses {
		v.BestStock = long
	}
	v.Use, v.Advised = chooseForTable(v.Stock, v.Candidates)
	v.Commands = tableCommands(v, host)
	return v, nil
}

// measureUnlimited returns the figures of stock, stock-long and lru in a table
// with no flow_limit. The policy hardly matters there.
func measureUnlimited(t trial, roomy, flattensAt int) ([]Figure, error) {
	t.base.Retain.Max = max(defaultRetainMax, flattensAt)
	figures, err := t.measure([]int{roomy}, stock, stockLong, lru)
	for i := range figures {
		figures[i].Size = 0
	}
	return figures, err
}

// chooseForTable takes candidates in the order of their cost.
func chooseForTable(base Figure, candidates []Figure) (Choice, Figure) {
	use, advised := Nothing, base
	for _, c := range candidates {
		margin := Worthwhile
		if Choice(c.Scheme) == FlowCache && use != Nothing {
			margin = proxyMargin
		}
		if c.Saving >= advised.Saving+margin {
			use, advised = Choice(c.Scheme), c
		}
	}
	return use, advised
}

func tableCommands(v Verdict, host Host) []string {
	retain := "ovs-vsctl set Bridge " + host.Bridge + " other_config:retain-tables=0"
	switch {
	case v.Use == Nothing:
		return []string{}
	case v.Use == FlowCache:
		return []string{
			"ovs-flow-cache --listen tcp:127.0.0.1:6654 --controller tcp:127.0.0.1:6653 &",
			// The proxy caches these two versions, and only relays the others.
			fmt.Sprintf("ovs-vsctl set Bridge %[1]s protocols=OpenFlow10,OpenFlow13 -- set-controller %[1]s tcp:127.0.0.1:6654", host.Bridge),
		}
	case v.Use == Density:
		retain += " other_config:retain-policy=density other_config:retain-preempt=true"
	case host.TableSize == 0 && v.FlattensAt > defaultRetainMax:
		retain += fmt.Sprintf(" other_config:retain-max=%d", v.FlattensAt)
	}
	if host.TableSize == 0 {
		return []string{usePatch, retain}
	}
	const missEntry = 1
	return []string{
		usePatch,
		fmt.Sprintf("ovs-vsctl -- --id=@t create Flow_Table flow_limit=%d overflow_policy=evict -- set Bridge %s flow_tables:0=@t",
			host.TableSize+missEntry, host.Bridge),
		retain,
	}
}
