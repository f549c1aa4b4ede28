package advice

import (
	"fmt"

	"ovs-lru/harness/backend"
	"ovs-lru/harness/backend/sim"
	"ovs-lru/harness/workload"
)

const defaultDatapathPolicy = lru

func datapathTrial(w workload.Workload, host Host, run Runner) *trial {
	base := backend.DatapathDefaults(backend.Scheme{})
	base.IdleTimeout = host.MaxIdle
	return &trial{workload: w, backend: sim.NewDatapath(), base: base, parse: backend.ParseDatapathSchemes, run: run}
}

func adviseDatapath(t *trial, sizes []int, host Host) (v Verdict, err error) {
	figures, err := t.measure([]int{host.FlowLimit}, stock, backend.StockTuned, lru, density)
	if err != nil {
		return v, err
	}
	v.Stock, v.BestStock, v.Candidates = figures[0], figures[1], figures[2:]
	if v.BestStock.Misses == v.Stock.Misses {
		v.BestStock = v.Stock
	}
	retention := only(v.Candidates, defaultDatapathPolicy)[0]
	for _, other := range v.Candidates {
		if other.Saving >= retention.Saving+Worthwhile {
			retention = other
		}
	}
	curves := t.forCurves(sizes)
	if v.Curve, err = curves.measure(sizes, stock, retention.Scheme); err != nil {
		return v, err
	}
	if v.FlattensAt, err = curves.flattening(v.Curve, retention.Scheme); err != nil {
		return v, err
	}
	v.Use, v.Advised, v.Commands = chooseForDatapath(v.Stock, v.BestStock, retention)
	return v, nil
}

// chooseForDatapath prefers a max-idle, which needs no patch, to retention that saves about as much.
func chooseForDatapath(base, tuned, retention Figure) (Choice, Figure, []string) {
	const set = "ovs-vsctl set Open_vSwitch . other_config:"
	switch {
	case tuned.Saving >= Worthwhile && retention.Saving < tuned.Saving+Worthwhile:
		return MaxIdle, tuned, []string{fmt.Sprintf("%smax-idle=%.0f", set, 1000*tuned.MaxIdle)}
	case retention.Saving < Worthwhile:
		return Nothing, base, []string{}
	}
	retain := set + "retain-datapath=true"
	if retention.Scheme != defaultDatapathPolicy {
		retain += " other_config:retain-datapath-policy=" + retention.Scheme
	}
	return Datapath, retention, []string{usePatch, retain}
}
