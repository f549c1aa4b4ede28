package sim

import (
	"time"

	"ovs-lru/harness/backend"
	"ovs-lru/internal/maxidle"
)

// tunedDatapath is a stock datapath beside "ovs-lru-agent --tune-max-idle".
type tunedDatapath struct {
	*datapathCache
	tuner    *maxidle.Tuner
	nextStep msec
}

func newTunedDatapath(s backend.Settings, maxIdle time.Duration) *tunedDatapath {
	d := &tunedDatapath{datapathCache: newDatapathCache(s, msec(maxIdle.Milliseconds())), tuner: maxidle.New(maxIdle, 0)}
	d.step(0) // the agent is there before the traffic
	return d
}

func (d *tunedDatapath) sweep(now msec) msec {
	due := d.datapathCache.sweep(now)
	if now >= d.nextStep {
		d.step(now)
	}
	if due == never {
		return never // no flow is left
	}
	return now
}

func (d *tunedDatapath) step(now msec) {
	period := msec(maxidle.Period.Milliseconds())
	d.nextStep = now - now%period + period
	duration := func(t msec) time.Duration { return time.Duration(t) * time.Millisecond }
	if d.tuner.WantsCensus(duration(now), len(d.installed)) {
		census := make([]maxidle.Flow, len(d.installed))
		for i, flow := range d.installed {
			census[i] = maxidle.Flow{ID: uint64(flow), Idle: duration(now - d.flows[flow].used)}
			if d.flows[flow].packets == 0 {
				census[i].Idle = -1 // a dump gives no time for a flow that was never hit
			}
		}
		d.tuner.Census(duration(now), 0, census)
	}
	sample := maxidle.Sample{Flows: len(d.installed), Limit: d.limit, Installs: d.installs}
	if decision, ok := d.tuner.Step(duration(now), duration(d.maxIdle), sample); ok {
		d.maxIdle = msec(decision.MaxIdle.Milliseconds())
	}
}
