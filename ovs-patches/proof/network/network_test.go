package network

import (
	"cmp"
	"encoding/hex"
	"fmt"
	"maps"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"ovs-lru/flowcache"
	"ovs-lru/internal/sandbox"
	"ovs-lru/internal/sandbox/sandboxtest"
	"ovs-lru/internal/unixctl"
)

// cache says where a network keeps the entries that idle out.
type cache string

const (
	nowhere  cache = "stock"
	inSwitch cache = "switch"
	inProxy  cache = "proxy"
)

// Each switch has a host on each of its first ports. Links take the ports after those.
const hostsPerSwitch = 4

type topology struct {
	name     string
	switches int
	links    [][2]int
}

var (
	single   = topology{"single", 1, nil}
	line     = topology{"line", 3, [][2]int{{0, 1}, {1, 2}}}
	triangle = topology{"triangle", 3, [][2]int{{0, 1}, {1, 2}, {0, 2}}}
)

// plan describes a network.
type plan struct {
	topology
	cache cache
	// plain lists the switches that lack the cache: retention is off in them, or
	// they go straight to the controller.
	plain []int
	// limit is the flow_limit of each switch, which evicts when it is full, or 0.
	limit int
	// noLLDP gives the controller a list of the links, so that it sends no probes.
	noLLDP bool
	// maxStale, unless 0, replaces the default bound on staleness.
	maxStale time.Duration
	// settings are further columns of each bridge with retention.
	settings []string
	// configure, if set, changes the defaults of the proxy.
	configure func(*flowcache.Config)
}

type socket struct{ at, port int }

// home returns where a host is. Hosts count from 1.
func home(host int) socket { return socket{(host - 1) / hostsPerSwitch, (host-1)%hostsPerSwitch + 1} }

func (s socket) host() int { return s.at*hostsPerSwitch + s.port }

func bridge(at int) string { return fmt.Sprint("s", at+1) }

// network is the bridges of one ovs-vswitchd, their controller and any proxy, on
// one stopped clock.
type network struct {
	plan
	t          *testing.T
	ovs        *sandbox.Sandbox
	proxy      *flowcache.Proxy // or nil
	controller *lockstep
	clock      atomic.Int64
	wires      map[socket]socket
}

// lastDatapathID keeps apart the networks that share a controller.
var lastDatapathID atomic.Uint64

func newNetwork(t *testing.T, c controller, p plan) *network {
	n := &network{plan: p, t: t, wires: map[socket]socket{}}
	start := sandboxtest.Stock
	if p.cache == inSwitch {
		start = sandboxtest.Patched
	}
	n.ovs = start(t, sandbox.Options{NoFlowCache: true})
	ports := slices.Repeat([]int{hostsPerSwitch}, p.switches)
	for _, link := range p.links {
		ports[link[0]]++
		ports[link[1]]++
		a, b := socket{link[0], ports[link[0]]}, socket{link[1], ports[link[1]]}
		n.wires[a], n.wires[b] = b, a
	}
	cached := c.address
	if p.cache == inProxy {
		cached = n.startProxy(c.address)
	}
	var b briefing
	for at := range p.switches {
		id, address := lastDatapathID.Add(1), c.address
		settings := []string{fmt.Sprintf("other_config:datapath-id=%016x", id)}
		if !slices.Contains(p.plain, at) {
			address, settings = cached, slices.Concat(settings, []string{"other_config:retain-tables=0"}, p.settings)
		}
		if p.maxStale > 0 {
			settings = append(settings, fmt.Sprint("other_config:retain-max-stale=", p.maxStale.Seconds()))
		}
		settings = append(settings, "controller=@c", "--", "--id=@c", "create", "Controller", `target="tcp:`+address+`"`, "inactivity_probe=0")
		must(t, n.ovs.AddBridge(t.Context(), bridge(at), ports[at], settings...))
		if p.limit > 0 {
			must(t, n.ovs.LimitTable(t.Context(), bridge(at), 0, p.limit, true))
		}
		b.Switches = append(b.Switches, id)
	}
	if p.noLLDP {
		for near, far := range n.wires {
			b.Links = append(b.Links, [4]uint64{b.Switches[near.at], uint64(near.port), b.Switches[far.at], uint64(far.port)})
		}
	}
	n.controller = c.takeOver(t, b)
	n.controller.step(0)
	must(t, n.ovs.Reconfigure(t.Context()))
	must(t, n.ovs.HoldSweeps(t.Context(), true))
	n.carry(nil) // the controller's link discovery
	return n
}

// startProxy puts the flow cache before a controller, and returns the address for switches.
func (n *network) startProxy(controller string) string {
	config := flowcache.DefaultConfig()
	config.Clock, config.MaxStale = n.now, cmp.Or(n.maxStale, config.MaxStale)
	if n.configure != nil {
		n.configure(&config)
	}
	var err error
	n.proxy, err = flowcache.New(config)
	must(n.t, err)
	return sandboxtest.Serve(n.t, n.proxy, controller)
}

func (n *network) now() time.Duration { return time.Duration(n.clock.Load()) }

// pass moves the clock in one step, with one sweep.
func (n *network) pass(d time.Duration) {
	n.clock.Add(int64(d))
	must(n.t, n.ovs.Warp(n.t.Context(), d))
	if n.proxy != nil {
		must(n.t, n.proxy.Sync(n.t.Context()))
	}
}

// packet is a frame that a host sends or receives.
type packet struct {
	host  int
	frame []byte
}

// carry has hosts send frames at the same moment, and returns all that hosts
// receive until the network is quiet again.
func (n *network) carry(sent []packet) (received []packet) {
	const maxHops = 16
	arriving := map[socket][][]byte{}
	for _, p := range sent {
		arriving[home(p.host)] = append(arriving[home(p.host)], p.frame)
	}
	for range maxHops {
		n.inject(arriving)
		n.controller.step(n.now())
		clear(arriving)
		for at := range n.switches {
			left, err := n.ovs.Sent(bridge(at))
			must(n.t, err)
			for _, port := range slices.Sorted(maps.Keys(left)) {
				if far, linked := n.wires[socket{at, port}]; linked {
					arriving[far] = left[port]
					continue
				}
				for _, frame := range left[port] {
					received = append(received, packet{socket{at, port}.host(), frame})
				}
			}
		}
		if len(arriving) == 0 {
			return received
		}
	}
	n.t.Fatalf("frames are still under way after %d hops", maxHops)
	return nil
}

// inject is Sandbox.Inject for many ports at once.
func (n *network) inject(arriving map[socket][][]byte) {
	const dummyQueue = 100
	var commands []unixctl.Command
	longest := 0
	for _, s := range slices.SortedFunc(maps.Keys(arriving), func(a, b socket) int { return (a.at-b.at)<<8 + a.port - b.port }) {
		command := unixctl.Command{"netdev-dummy/receive", sandbox.PortName(bridge(s.at), s.port)}
		for _, frame := range arriving[s] {
			command = append(command, hex.EncodeToString(frame))
		}
		commands, longest = append(commands, command), max(longest, len(arriving[s]))
	}
	if longest > dummyQueue {
		n.t.Fatalf("%d frames arrive at one port, which holds %d", longest, dummyQueue)
	}
	_, err := n.ovs.Batch(n.t.Context(), commands...)
	must(n.t, err)
	must(n.t, n.ovs.Turn(n.t.Context(), longest+1))
}
