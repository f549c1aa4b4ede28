package proof

import (
	"encoding/binary"
	"fmt"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"ovs-lru/flowcache"
	"ovs-lru/internal/openflow"
	"ovs-lru/internal/retention"
	"ovs-lru/internal/sandbox"
	"ovs-lru/internal/sandbox/sandboxtest"
)

const (
	idleSeconds     = 10
	maxStaleSeconds = 90 // longer than any story but the one about this bound

	hostCount = 4
	everyone  = -1

	// Ports 1 and 2 of each switch have a host.
	trunk, standbyTrunk, sparePort, markerPort = 3, 4, 5, 6

	// The addresses of a marker frame. The second never sends, so it is flooded.
	markerHost, absentHost = 250, 251
)

// cache says where a network keeps the entries that idle out.
type cache string

const (
	nowhere  cache = "stock"
	inSwitch cache = "switch"
	inProxy  cache = "ovs-flow-cache"
)

type socket struct{ at, port int }

var homes = [hostCount]socket{{0, 1}, {0, 2}, {1, 1}, {1, 2}}

// lan is two switches behind a real controller, joined by one of two trunks.
// The test carries frames between their dummy ports.
type lan struct {
	t         *testing.T
	switches  [2]*peer
	proxy     *flowcache.Proxy // or nil
	clock     atomic.Int64     // the switches' time, for the proxy
	hosts     [hostCount]socket
	firstHost int // numbers the hosts' addresses
	trunk     int
	serial    uint32
	packetIns int
}

// lastDatapathID keeps apart the switches that share a controller.
var lastDatapathID atomic.Uint64

func newLAN(t *testing.T, c cache, version openflow.Version, controller string) *lan {
	l := &lan{t: t, hosts: homes, trunk: trunk}
	start := sandboxtest.Stock
	switch c {
	case inSwitch:
		start = sandboxtest.Patched
	case inProxy:
		controller = l.startProxy(controller)
	}
	for i := range l.switches {
		settings := []string{
			setting(retention.KeyTables, 0), setting("retain-max-stale", maxStaleSeconds),
			setting("datapath-id", fmt.Sprintf("%016x", lastDatapathID.Add(1))),
		}
		p := newPeer(t, start(t, sandbox.Options{}), version, append(settings, controllerSettings("tcp:"+controller)...))
		must(t, p.AddPort(t.Context(), bridge, sparePort))
		must(t, p.AddPort(t.Context(), bridge, markerPort))
		must(t, p.SetLink(t.Context(), bridge, standbyTrunk, false))
		l.switches[i] = p
	}
	for _, p := range l.switches {
		sandboxtest.Eventually(t, "the controller to take over", func() bool {
			must(t, p.sweep(0))
			l.mark(p)
			sent, err := p.Sent(bridge)
			must(t, err)
			return len(sent) > 0
		})
		must(t, p.Reconfigure(t.Context()))
	}
	return l
}

// startProxy puts the flow cache, on the switches' clock, before a controller. It
// returns the address for the switches.
func (l *lan) startProxy(controller string) string {
	config := flowcache.DefaultConfig()
	config.MaxStale = maxStaleSeconds * time.Second
	config.Clock = func() time.Duration { return time.Duration(l.clock.Load()) }
	var err error
	l.proxy, err = flowcache.New(config)
	must(l.t, err)
	return sandboxtest.Serve(l.t, l.proxy, controller)
}

// replaceHosts connects hosts that nothing has seen yet in the first ones' places.
func (l *lan) replaceHosts() {
	l.hosts = homes
	l.firstHost += hostCount
}

// stamp makes a frame differ from all earlier ones.
func (l *lan) stamp(frame []byte) []byte {
	l.serial++
	return binary.BigEndian.AppendUint32(frame, l.serial)
}

func (l *lan) frame(from, to int) []byte {
	if to == everyone {
		return l.stamp(announcement(l.t, l.firstHost+from))
	}
	return l.stamp(sandboxtest.Frame(l.t, l.firstHost+from+1, l.firstHost+to+1))
}

// inject puts a frame into a switch and returns the number of packet-ins.
func (l *lan) inject(p *peer, port int, frame []byte) int {
	p.packetIns = nil
	must(l.t, p.Inject(l.t.Context(), bridge, port, frame))
	p.send()
	return len(p.packetIns)
}

// mark injects a frame that the controller floods. Once it is out, the controller
// has answered all earlier packet-ins, even if by dropping the packet.
func (l *lan) mark(p *peer) []byte {
	marker := l.stamp(sandboxtest.Frame(l.t, markerHost, absentHost))
	l.inject(p, markerPort, marker)
	return marker
}

// hop puts a frame into one switch and returns the ports by which it left.
func (l *lan) hop(in socket, frame []byte) []int {
	p, exits := l.switches[in.at], map[string][]int{}
	collect := func() {
		sent, err := p.Sent(bridge)
		must(l.t, err)
		for port, frames := range sent {
			for _, f := range frames {
				exits[string(f)] = append(exits[string(f)], port)
			}
		}
	}
	if misses := l.inject(p, in.port, frame); misses > 0 {
		l.packetIns += misses
		marker := l.mark(p)
		sandboxtest.Eventually(l.t, "the controller to answer", func() bool {
			collect()
			return len(exits[string(marker)]) > 0
		})
	}
	collect()
	return exits[string(frame)]
}

// reaches sends a frame from a host and returns the sockets at which it arrives.
func (l *lan) reaches(from, to int) []socket {
	frame, in := l.frame(from, to), l.hosts[from]
	var arrivals []socket
	for _, port := range l.hop(in, frame) {
		arrivals = append(arrivals, socket{in.at, port})
		if port == l.trunk {
			for _, far := range l.hop(socket{1 - in.at, port}, frame) {
				arrivals = append(arrivals, socket{1 - in.at, far})
			}
		}
	}
	return arrivals
}

func (l *lan) delivers(from, to int) bool { return slices.Contains(l.reaches(from, to), l.hosts[to]) }

// announce broadcasts from each host, as after a link comes up.
func (l *lan) announce() {
	for host := range hostCount {
		l.reaches(host, everyone)
	}
}

// wait lets time pass, in steps short enough for the proxy to poll as it would.
func (l *lan) wait(seconds int) {
	const longestStep = idleSeconds / 2
	l.pass(0) // Credits the last packets to the present time.
	for ; seconds > 0; seconds -= longestStep {
		l.pass(time.Duration(min(seconds, longestStep)) * time.Second)
	}
	l.pass(0) // Clears the datapath of what has just expired.
}

func (l *lan) pass(d time.Duration) {
	l.clock.Add(int64(d))
	sweepBoth(l.t, l.switches[0], l.switches[1], d)
	if l.proxy != nil {
		must(l.t, l.proxy.Sync(l.t.Context()))
	}
}
