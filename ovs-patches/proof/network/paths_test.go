package network

import (
	"encoding/binary"
	"flag"
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"ovs-lru/internal/sandbox/sandboxtest"
)

var (
	seeds   = flag.Int("seeds", 0, "run TestPaths on every network with this many seeds, and not only its quick part")
	seconds = flag.Int("seconds", 40, "length of each run of TestPaths; past 300 the bound on staleness comes into play")
	limit   = flag.Int("limit", 50, "flow_limit of the networks of TestPaths that have one")
	stale   = flag.Duration("stale", 0, "bound on staleness in TestPaths, if not the default")
	lldp    = flag.Bool("lldp", true, "have the controller of TestPaths find links with LLDP, and not be given them")
)

const everyone = 0

// errand is a frame for one host to send to another, or to everyone.
type errand struct{ from, to int }

// outcome counts what a run cost. Broadcasts are among the packet-ins only.
type outcome struct {
	packets, packetIns int
	flooded            int // reached a host that they were not for
	lost               int
}

func (o outcome) String() string {
	return fmt.Sprintf("%d packets, %d packet-ins, %d flooded, %d lost", o.packets, o.packetIns, o.flooded, o.lost)
}

// play announces each host, and then runs one list of errands each second.
func (n *network) play(traffic [][]errand) (o outcome) {
	var announcements []errand
	for host := range n.switches * hostsPerSwitch {
		announcements = append(announcements, errand{host + 1, everyone})
	}
	n.run(announcements, &o)
	before := n.controller.packetIns
	for _, errands := range traffic {
		n.pass(time.Second)
		n.run(errands, &o)
	}
	o.packetIns = n.controller.packetIns - before
	return o
}

func (n *network) run(errands []errand, o *outcome) {
	sent, places := make([]packet, len(errands)), map[string]int{}
	for i, e := range errands {
		frame := sandboxtest.Announcement(n.t, e.from)
		if e.to != everyone {
			o.packets++
			frame = binary.BigEndian.AppendUint32(sandboxtest.Frame(n.t, e.from, e.to), uint32(o.packets))
			places[string(frame)] = i
		}
		sent[i] = packet{e.from, frame}
	}
	arrived, flooded := map[int]bool{}, map[int]bool{}
	for _, p := range n.carry(sent) {
		if i, unicast := places[string(p.frame)]; unicast && p.host == errands[i].to {
			arrived[i] = true
		} else if unicast {
			flooded[i] = true
		}
	}
	o.flooded += len(flooded)
	o.lost += len(places) - len(arrived)
}

// bursts returns traffic in which each host sends to each other one a few packets,
// a second apart, and then pauses, mostly for longer than the idle timeout. About
// 40 entries are active in the middle of a line. Now and then a host broadcasts.
func bursts(seed uint64, hosts int) [][]errand {
	const meanBurst, meanPause, meanBroadcastGap = 4, 20, 10
	random, traffic := rand.New(rand.NewPCG(seed, 0)), make([][]errand, *seconds)
	sending := map[errand]bool{}
	for second := range traffic {
		for pair := range hosts * hosts {
			e := errand{pair/hosts + 1, pair%hosts + 1}
			if sending[e] {
				sending[e] = random.IntN(meanBurst) != 0
			} else {
				sending[e] = e.from != e.to && random.IntN(meanPause) == 0
			}
			if sending[e] {
				traffic[second] = append(traffic[second], e)
			}
		}
		if random.IntN(meanBroadcastGap) == 0 {
			traffic[second] = append(traffic[second], errand{random.IntN(hosts) + 1, everyone})
		}
	}
	return traffic
}

// compare plays traffic without a cache and with each of some, and hands on the outcomes.
func compare(t *testing.T, c controller, p plan, traffic [][]errand, check func(n *network, got, stock outcome)) {
	var stock *outcome
	for _, p.cache = range caches(t) {
		t.Run(string(p.cache), func(t *testing.T) {
			if stock == nil {
				n := newNetwork(t, c, plan{topology: p.topology, limit: p.limit, noLLDP: p.noLLDP, cache: nowhere})
				stock = new(n.play(traffic))
				must(t, n.ovs.Close())
			}
			n := newNetwork(t, c, p)
			got := n.play(traffic)
			t.Logf("%v; stock: %v", got, stock)
			check(n, got, *stock)
		})
	}
}

func noWorse(n *network, got, stock outcome) {
	if got.flooded > stock.flooded || got.packetIns > stock.packetIns || got.lost > stock.lost {
		n.t.Error("that is worse than stock")
	}
}

// With a cache on every switch, a controller that installs whole paths floods and
// is asked no more than under stock, and no host seems to move.
func TestPaths(t *testing.T) {
	c := startController(t, "path_installer")
	for _, p := range []plan{{topology: line}, {topology: line, limit: *limit}, {topology: triangle}, {topology: triangle, limit: *limit}} {
		if *seeds == 0 && (p.limit == 0 || p.name != triangle.name) {
			continue
		}
		p.noLLDP, p.maxStale = !*lldp, *stale
		for seed := range uint64(max(*seeds, 1)) {
			t.Run(fmt.Sprintf("%s,limit=%d,seed=%d", p.name, p.limit, seed+1), func(t *testing.T) {
				compare(t, c, p, bursts(seed+1, p.switches*hostsPerSwitch), func(n *network, got, stock outcome) {
					noWorse(n, got, stock)
					if got.packetIns == stock.packetIns {
						n.t.Error("the cache saved no packet-in, so the run proves nothing")
					}
					if moved := n.lostToMoves(); moved > 0 {
						n.t.Errorf("%d entries were lost to moves, though no host moved", moved)
					}
				})
			})
		}
	}
}

// A flow across a line pauses, and the switch in the middle has no cache. The proxy
// must notice and let the first switch ask again. Retention cannot see that far, and must warn.
func TestPathThroughAPlainSwitch(t *testing.T) {
	const pause, packets = 8, 20
	traffic := make([][]errand, 1+pause+packets)
	for second := range traffic {
		if second == 0 || second > pause {
			traffic[second] = []errand{{1, 3 * hostsPerSwitch}}
		}
	}
	compare(t, startController(t, "path_installer"), plan{topology: line, plain: []int{1}}, traffic, func(n *network, got, stock outcome) {
		if n.cache == inProxy {
			noWorse(n, got, stock)
			return
		}
		advice, err := n.ovs.Appctl(n.t.Context(), "retention/explain", bridge(0))
		if must(n.t, err); got.lost > 0 || !strings.Contains(advice, "Paths:") {
			n.t.Errorf("packets were lost, or the first switch does not warn of paths:\n%s", advice)
		}
	})
}
