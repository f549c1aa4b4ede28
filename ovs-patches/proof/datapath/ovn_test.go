package datapath

import (
	"flag"
	"net"
	"net/netip"
	"sync"
	"testing"
	"time"

	"ovs-lru/internal/sandbox"
)

var (
	ovnDatapath = flag.String("datapath", string(sandbox.Userspace), "datapath of the OVN benchmark: netdev or system")
	ovnGap      = flag.Duration("gap", 15*time.Second, "time between the requests of a pair of hosts in the OVN benchmark")
	oneOffPorts = flag.Int("one-offs", 2000, "connections in the OVN benchmark's burst")
	ovnLimit    = flag.String("burst-limit", "1500", "flow-limit during the OVN benchmark's burst")
)

// listen opens a UDP socket on the host, or on any port if port is 0.
func (h ovnHost) listen(port uint16) (conn *net.UDPConn, err error) {
	err = sandbox.InNamespace(h.netns, func() error {
		conn, err = net.ListenUDP("udp4", net.UDPAddrFromAddrPort(netip.AddrPortFrom(h.address, port)))
		return err
	})
	return conn, err
}

// serve echoes datagrams until the test ends.
func (h ovnHost) serve(t testing.TB, port uint16) {
	conn, err := h.listen(port)
	must(t, err)
	t.Cleanup(func() { _ = conn.Close() })
	go func() {
		buffer := make([]byte, 16)
		for {
			n, from, err := conn.ReadFromUDPAddrPort(buffer)
			if err != nil {
				return
			}
			_, _ = conn.WriteToUDPAddrPort(buffer[:n], from)
		}
	}()
}

// request makes a new connection of one datagram each way, and returns its round-trip time.
func (h ovnHost) request(to netip.AddrPort) (time.Duration, error) {
	conn, err := h.listen(0)
	if err != nil {
		return 0, err
	}
	defer conn.Close()
	start := time.Now()
	if err := conn.SetDeadline(start.Add(10 * time.Second)); err != nil {
		return 0, err
	}
	if _, err := conn.WriteToUDPAddrPort([]byte("request"), to); err != nil {
		return 0, err
	}
	_, err = conn.Read(make([]byte, 16))
	return time.Since(start), err
}

// tally collects the results of requests.
type tally struct {
	mu           sync.Mutex
	microseconds []float64
	lost         int
}

func (t *tally) add(rtt time.Duration, err error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if err != nil {
		t.lost++
	} else {
		t.microseconds = append(t.microseconds, float64(rtt.Microseconds()))
	}
}

// spread makes n calls of f, evenly over d, on each network. The networks take
// turns, so that they share the machine's moods but not its CPUs.
func spread(running *sync.WaitGroup, networks, n int, d time.Duration, f func(network, i int)) {
	running.Add(networks * n)
	for turn := range networks * n {
		time.AfterFunc(d*time.Duration(turn)/time.Duration(networks*n), func() {
			defer running.Done()
			f(turn%networks, turn/networks)
		})
	}
}

// ovnPhase has each host make a request of each other host in each of cycles
// gaps. With burst, a connection is also made to each one-off port. Unless name
// is empty, it reports the results.
func ovnPhase(b *testing.B, networks []*ovnNetwork, name string, cycles int, burst bool) {
	tallies, oneOffs := make([]tally, len(networks)), make([]tally, len(networks))
	var upcalls []int64
	var cpu []time.Duration
	for _, n := range networks {
		upcalls, cpu = append(upcalls, n.counts().Upcalls), append(cpu, n.cpu(""))
	}

	var running sync.WaitGroup
	hosts, d := len(networks[0].hosts), time.Duration(cycles)**ovnGap
	spread(&running, len(networks), cycles*hosts*(hosts-1), d, func(network, i int) {
		all := networks[network].hosts
		from, to := all[i%hosts], all[(i+1+i/hosts%(hosts-1))%hosts]
		tallies[network].add(from.request(netip.AddrPortFrom(to.address, servicePort)))
	})
	if burst {
		spread(&running, len(networks), *oneOffPorts, d/2, func(network, i int) {
			all := networks[network].hosts
			oneOffs[network].add(all[1+i%(hosts-1)].request(netip.AddrPortFrom(all[0].address, uint16(firstOneOffPort+2*i))))
		})
	}
	running.Wait()

	for i, n := range networks {
		t := &tallies[i]
		if len(t.microseconds) == 0 {
			b.Fatalf("no request was answered under %s", n.policy)
		}
		if name != "" {
			counts := n.counts()
			b.Logf("%-9s %-7s requests %d, lost %d, upcalls %d, first reply median %.0f us, 99th percentile %.0f us, CPU %.2f s, flows at end %d",
				name, n.policy, len(t.microseconds)+len(oneOffs[i].microseconds), t.lost+oneOffs[i].lost, counts.Upcalls-upcalls[i],
				quantile(t.microseconds, 0.5), quantile(t.microseconds, 0.99), (n.cpu("") - cpu[i]).Seconds(), counts.Flows)
		}
	}
}

// BenchmarkOVN runs the same traffic, in real time, through two OVN hosts: one
// with the unpatched switch, and one that retains datapath flows.
func BenchmarkOVN(b *testing.B) {
	var networks []*ovnNetwork
	for _, policy := range []string{stock, "density"} {
		n := newOVNNetwork(b, policy, sandbox.Datapath(*ovnDatapath))
		for _, host := range n.hosts {
			host.serve(b, servicePort)
		}
		for i := range *oneOffPorts {
			n.hosts[0].serve(b, uint16(firstOneOffPort+2*i))
		}
		networks = append(networks, n)
	}

	ovnPhase(b, networks, "", 1, false)
	ovnPhase(b, networks, "returning", 3, false)
	for _, n := range networks {
		n.set("flow-limit=" + *ovnLimit)
	}
	ovnPhase(b, networks, "burst", 2, true)
	b.Log(networks[1].appctl("retention/show"))
	b.ReportMetric(0, "ns/op")
}
