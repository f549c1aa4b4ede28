package sim

import "ovs-lru/harness/backend"

// The datapath's rules, from ofproto-dpif-upcall.c.
const (
	// countPeriod is how long the count of flows that decides installs is reused.
	countPeriod msec = 100
	// crowdedIdle replaces max-idle while that count is above the flow limit.
	crowdedIdle msec = 100
)

// datapathCache is the flow cache of a datapath, with its revalidators.
type datapathCache struct {
	limit   int
	maxIdle msec

	flows     []datapathFlow // by flow
	installed []uint32
	installs  uint64

	count   int
	counted msec
}

type datapathFlow struct {
	installed bool
	packets   uint32 // since it was installed, or since retention last looked
	used      msec
}

func newDatapathCache(s backend.Settings, maxIdle msec) *datapathCache {
	return &datapathCache{limit: s.TableSize, maxIdle: maxIdle}
}

// recentCount is udpif_get_n_flows.
func (d *datapathCache) recentCount(now msec) int {
	if d.counted < now-countPeriod {
		d.count, d.counted = len(d.installed), now
	}
	return d.count
}

func (d *datapathCache) lookup(flow uint32, now msec) bool {
	d.flows = grown(d.flows, flow)
	d.flows[flow].used = now
	d.flows[flow].packets++
	return d.flows[flow].installed
}

func (d *datapathCache) add(flow uint32, now msec) bool {
	if d.recentCount(now) >= d.limit {
		return false
	}
	d.install(flow)
	return true
}

func (d *datapathCache) install(flow uint32) {
	d.flows[flow].installed, d.flows[flow].packets = true, 0
	d.installed = append(d.installed, flow)
	d.installs++
}

// sweep is one round of the revalidators.
func (d *datapathCache) sweep(now msec) msec {
	count, maxIdle := d.recentCount(now), d.maxIdle
	if count > d.limit {
		maxIdle = crowdedIdle
	}
	kept, due := d.installed[:0], never
	for _, flow := range d.installed {
		f := &d.flows[flow]
		if f.installed = count <= 2*d.limit && f.used >= now-maxIdle; f.installed {
			kept, due = append(kept, flow), min(due, f.used+d.maxIdle)
		}
	}
	if d.installed = kept; len(kept) > d.limit {
		return now
	}
	return due
}

func (d *datapathCache) occupancy() (all, active int) { return len(d.installed), len(d.installed) }
