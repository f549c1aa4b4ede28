package sim

import (
	"time"

	"ovs-lru/harness/backend"
	"ovs-lru/harness/backend/internal/gauge"
	"ovs-lru/harness/topology"
	"ovs-lru/harness/workload"
)

// switchID is the index of a switch in its topology.
type switchID uint8

const _ = switchID(topology.MaxSwitches) // every index fits, with one to spare

// node is one switch.
type node struct {
	table  table
	counts backend.Counts
	mean   gauge.Mean // of its occupancy
	next   []switchID // by flow: one more than the switch that its entry sends to, or 0
}

// meter accounts for the entries that the table has held until now. It is called
// before each change to them.
func (sw *node) meter(now msec) {
	all, _ := sw.table.occupancy()
	sw.mean.Hold(all, now.duration())
}

// path holds the switches at which a flow enters and leaves the network.
type path struct{ first, last switchID }

// network is the switches, and the controller that answers their misses.
type network struct {
	topology  *topology.Topology
	routing   topology.Routing
	routes    topology.Routes
	tableSize int
	switches  []*node

	paths  []path   // by flow
	traits []traits // by flow
	flows  []backend.FlowCount

	nextSweep, lastPacket msec
}

func newNetwork(w workload.Info, s backend.Settings) (*network, error) {
	t, err := s.Network(w)
	if err != nil {
		return nil, err
	}
	n := &network{topology: t, routing: s.Routing, routes: t.Routes(nil), tableSize: s.TableSize, nextSweep: sweepPeriod}
	for range t.Switches {
		table, err := newTable(s, func(flow uint32) traits { return n.traits[flow] })
		if err != nil {
			return nil, err
		}
		n.switches = append(n.switches, &node{table: table})
	}
	return n, nil
}

// offer carries packets that were read from stream to their hosts.
func (n *network) offer(packets []workload.Packet, stream workload.Stream) {
	for _, p := range packets {
		now := msec(p.At / time.Millisecond)
		if n.lastPacket = now; now >= n.nextSweep {
			n.advance(now)
		}
		for int(p.Flow) >= len(n.flows) {
			n.place(stream.Flow(uint32(len(n.flows))))
		}
		count, path := &n.flows[p.Flow], n.paths[p.Flow]
		count.Packets++
		count.Bytes += int64(p.Size)

		for at := path.first; ; {
			sw := n.switches[at]
			sw.counts.Lookups++
			if !sw.table.lookup(p.Flow, now) {
				count.Misses++
				n.answer(at, p.Flow, now)
			}
			if at == path.last {
				break
			}
			if int(p.Flow) >= len(sw.next) || sw.next[p.Flow] == 0 {
				n.route(at, p.Flow)
			}
			at = sw.next[p.Flow] - 1
		}
	}
}

func (n *network) place(f workload.Flow) {
	var p path
	if len(n.switches) > 1 {
		src, dst := n.topology.Place(f)
		p = path{switchID(n.topology.SwitchOf(src)), switchID(n.topology.SwitchOf(dst))}
	}
	n.paths = append(n.paths, p)
	n.traits = append(n.traits, traitsOf(f))
	n.flows = append(n.flows, backend.FlowCount{})
}

// answer is the controller's answer to a table miss.
func (n *network) answer(at switchID, flow uint32, now msec) {
	sw := n.switches[at]
	sw.counts.Misses++
	sw.meter(now)
	if !sw.table.add(flow, now) {
		sw.counts.RefusedAdds++
	}
	all, _ := sw.table.occupancy()
	sw.counts.PeakOccupancy = max(sw.counts.PeakOccupancy, all)
	if at != n.paths[flow].last {
		n.route(at, flow)
	}
}

// route points a flow's entry on one switch along the present routes.
func (n *network) route(at switchID, flow uint32) {
	sw := n.switches[at]
	sw.next = grown(sw.next, flow)
	sw.next[flow] = switchID(n.routes.Next(int(at), int(n.paths[flow].last))) + 1
}

// advance runs the sweeps up to now. Of those that would find nothing to do it
// runs only the last few, so that a pause costs no time however long it is.
func (n *network) advance(now msec) {
	const vacancyPeriod = msec(topology.VacancyPeriod / time.Millisecond)
	for n.nextSweep <= now {
		at, due := n.nextSweep, now-now%vacancyPeriod
		for _, sw := range n.switches {
			sw.meter(at)
			due = min(due, sw.table.sweep(at))
		}
		if n.routing == topology.Vacancy && at%vacancyPeriod == 0 && now-at < vacancyPeriod {
			n.readVacancies()
		}
		n.nextSweep = max(at+sweepPeriod, due-due%sweepPeriod)
	}
}

func (n *network) readVacancies() {
	vacancy := make([]int, len(n.switches))
	for i, sw := range n.switches {
		_, active := sw.table.occupancy()
		// The switch counts the table-miss entry, in its limit and as active.
		vacancy[i] = 100 * (n.tableSize - active) / (n.tableSize + 1)
	}
	n.routes = n.topology.Routes(vacancy)
}

func (n *network) results() []backend.SwitchResult {
	results := make([]backend.SwitchResult, len(n.switches))
	for i, sw := range n.switches {
		sw.meter(n.lastPacket)
		results[i] = backend.SwitchResult{Name: n.topology.Switches[i].Name, Counts: sw.counts, MeanOccupancy: sw.mean.Value()}
	}
	return results
}
