package topology

import (
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"

	"ovs-lru/harness/workload"
)

func mustLoad(t *testing.T, name string) *Topology {
	t.Helper()
	topo, err := Load(name)
	if err != nil {
		t.Fatal(err)
	}
	return topo
}

func TestBuiltIn(t *testing.T) {
	for _, want := range []struct {
		name            string
		switches, hosts int
	}{{"single", 1, 30}, {"paper", 4, 50}, {"fat-tree", 20, 16}} {
		got := mustLoad(t, want.name)
		if len(got.Switches) != want.switches || got.Hosts() != want.hosts {
			t.Errorf("%s has %d switches and %d hosts", want.name, len(got.Switches), got.Hosts())
		}
	}
	tree := mustLoad(t, "fat-tree")
	for i, s := range tree.Switches {
		if ports := s.Hosts + len(tree.peers[i]); ports != 4 {
			t.Errorf("fat-tree switch %s has %d ports", s.Name, ports)
		}
	}
}

func TestPorts(t *testing.T) {
	const a, b, c, d = 0, 1, 2, 3
	paper := mustLoad(t, "paper")
	got := []int{paper.SwitchOf(29), paper.HostPort(29), paper.SwitchOf(30), paper.HostPort(30), paper.LinkPort(a, d), paper.LinkPort(c, b)}
	if want := []int{a, 30, b, 1, 32, 2}; !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func TestWithHostsKeepsProportions(t *testing.T) {
	paper := mustLoad(t, "paper")
	for n := 2; n <= MaxHosts; n++ {
		got, err := paper.WithHosts(n)
		if err != nil {
			t.Fatal(err)
		}
		if a, b := got.Switches[0].Hosts, got.Switches[1].Hosts; a != n*3/5 || a+b != n || got.Hosts() != n {
			t.Fatalf("%d hosts are shared as %v", n, got.Switches)
		}
	}
	for _, n := range []int{1, MaxHosts + 1} {
		if _, err := paper.WithHosts(n); err == nil {
			t.Errorf("%d hosts were accepted", n)
		}
	}
}

func TestPlace(t *testing.T) {
	topo := mustLoad(t, "single")
	if src, dst := topo.Place(workload.Flow{Src: 7, Dst: 0}); src != 7 || dst != 0 {
		t.Errorf("a generated flow from 7 to 0 runs from %d to %d", src, dst)
	}
	used := map[int]bool{}
	for i := range 250 {
		from := netip.AddrFrom4([4]byte{192, 0, 2, byte(i)})
		src, dst := topo.Place(workload.Flow{Key: workload.Key{SrcIP: from, DstIP: from}})
		again, _ := topo.Place(workload.Flow{Key: workload.Key{SrcIP: from, DstIP: netip.IPv6Loopback(), SrcPort: 80}})
		if src == dst || src != again {
			t.Fatalf("%v is at hosts %d and %d, and sends to %d", from, src, again, dst)
		}
		used[src] = true
	}
	if len(used) < topo.Hosts()-2 {
		t.Errorf("250 addresses use only %d hosts", len(used))
	}
}

func TestHostAt(t *testing.T) {
	topo := mustLoad(t, "paper")
	for host := range topo.Hosts() + 1 {
		if got, ok := topo.HostAt([6]byte(MAC(host))); ok != (host < topo.Hosts()) || got != host {
			t.Errorf("the address of host %d gives %d, %v", host, got, ok)
		}
	}
	if _, ok := topo.HostAt([6]byte{0x33, 0x33, 0, 0, 0, 2}); ok {
		t.Error("a multicast address belongs to a host")
	}
}

func TestVacancyChoosesTheEmptierPath(t *testing.T) {
	const a, b, c, d = 0, 1, 2, 3
	paper := mustLoad(t, "paper")
	for _, test := range []struct {
		vacancy []int
		want    int
	}{{nil, c}, {[]int{0, 0, 50, 50}, c}, {[]int{0, 0, 49, 50}, d}, {[]int{100, 100, 1, 0}, c}} {
		routes := paper.Routes(test.vacancy)
		if routes.Next(a, b) != test.want || routes.Next(b, a) != test.want {
			t.Errorf("vacancy %v: the paths cross %d and %d, want %d", test.vacancy, routes.Next(a, b), routes.Next(b, a), test.want)
		}
	}
}

// Floyd and Warshall's algorithm, on hops and then fullness, is the reference.
func TestRoutesAreShortestAndEmptiest(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 1))
	for range 200 {
		n := 2 + rng.IntN(12)
		topo := randomTopology(t, rng, n)
		vacancy := make([]int, n)
		best := make([][]int, n)
		for i := range n {
			vacancy[i] = rng.IntN(101)
			best[i] = slices.Repeat([]int{1e9}, n)
			best[i][i] = 0
		}
		cost := func(to int) int { return 1e6 + 100 - vacancy[to] }
		for _, l := range topo.Links {
			best[l[0]][l[1]], best[l[1]][l[0]] = cost(l[1]), cost(l[0])
		}
		for via := range n {
			for i := range n * n {
				best[i/n][i%n] = min(best[i/n][i%n], best[i/n][via]+best[via][i%n])
			}
		}
		routes := topo.Routes(vacancy)
		for i := range n * n {
			from, to := i/n, i%n
			next := routes.Next(from, to)
			if from != to && (!slices.Contains(topo.peers[from], next) || cost(next)+best[next][to] != best[from][to]) {
				t.Fatalf("links %v, vacancy %v: %d goes to %d through %d", topo.Links, vacancy, from, to, next)
			}
		}
	}
}

func randomTopology(t *testing.T, rng *rand.Rand, n int) *Topology {
	t.Helper()
	var switches []Switch
	var links []Link
	for i := range n {
		switches = append(switches, Switch{Name: fmt.Sprint(i), Hosts: 1})
		for j, peer := range rng.Perm(i) {
			if j == 0 || rng.IntN(4) == 0 {
				links = append(links, Link{i, peer})
			}
		}
	}
	topo, err := New("random", switches, links)
	if err != nil {
		t.Fatal(err)
	}
	return topo
}
