package network

import (
	"testing"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"

	"ovs-lru/flowcache"
	"ovs-lru/internal/sandbox/sandboxtest"
)

// As in apps/load_balancer.py, whose servers are hosts 1 and 2.
const (
	client, service = 3, 100
	servicePort     = 80
)

// strays has twenty connections pause once and then stay busy, until after both the
// controller's memory and the bound on staleness have run out. It returns how many
// reached another server than their first.
func (n *network) strays() int {
	const connections, firstPort, pause, interval, length = 20, 40000, 15 * time.Second, 5 * time.Second, 330 * time.Second
	var requests []packet
	for i := range connections {
		requests = append(requests, packet{client, sandboxtest.Segment(n.t, client, service, firstPort+i, servicePort)})
	}
	servers, strayed := map[layers.TCPPort]int{}, map[layers.TCPPort]bool{}
	for n.now() < length {
		var replies []packet
		for _, p := range n.carry(requests) {
			port := gopacket.NewPacket(p.frame, layers.LayerTypeEthernet, gopacket.Lazy).TransportLayer().(*layers.TCP).SrcPort
			if servers[port] == 0 {
				servers[port] = p.host
			} else if servers[port] != p.host {
				strayed[port] = true
			}
			replies = append(replies, packet{p.host, sandboxtest.Segment(n.t, p.host, client, servicePort, int(port))})
		}
		if answered := len(n.carry(replies)); answered != connections {
			n.t.Fatalf("after %v, %d of %d connections were answered", n.now(), answered, connections)
		}
		for n.pass(interval); n.now() < pause; {
			n.pass(interval)
		}
	}
	n.t.Logf("%d of %d connections reached the wrong server, with %d packet-ins", len(strayed), connections, n.controller.packetIns)
	return len(strayed)
}

func TestLoadBalancer(t *testing.T) {
	c := startController(t, "load_balancer")
	for _, cache := range caches(t) {
		t.Run(string(cache), func(t *testing.T) {
			if newNetwork(t, c, plan{topology: single, cache: cache}).strays() > 0 {
				t.Error("under stock none does")
			}
		})
	}
}

// This is the harm that the default avoids.
func TestLoadBalancerWithRewritesKept(t *testing.T) {
	if *seeds == 0 {
		t.Skip("not in the quick part; give -seeds")
	}
	c := startController(t, "load_balancer")
	for _, cache := range append([]cache{nowhere}, caches(t)...) {
		t.Run(string(cache), func(t *testing.T) {
			p := plan{
				topology: single, cache: cache, settings: []string{"other_config:retain-rewrites=true"},
				configure: func(c *flowcache.Config) { c.CacheRewrites = true },
			}
			if strays := newNetwork(t, c, p).strays(); (strays > 0) != (cache != nowhere) {
				t.Error("want none under stock, and some with a cache")
			}
		})
	}
}
