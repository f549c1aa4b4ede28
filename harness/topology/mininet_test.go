package topology

import (
	"fmt"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"ovs-lru/internal/sandbox/sandboxtest"
)

// describeInMininet prints, for each name, the links of Mininet's own network.
// It starts nothing.
const describeInMininet = `
import sys
from mininet import topo, topolib, util
kinds = dict(minimal=topo.MinimalTopo, single=topo.SingleSwitchTopo, reversed=topo.SingleSwitchReversedTopo,
             linear=topo.LinearTopo, tree=topolib.TreeTopo, torus=topolib.TorusTopo)
for name in sys.argv[1:]:
    t = util.buildTopo(kinds, name)
    print(*sorted("-".join(sorted(n if t.isSwitch(n) else "h" for n in link)) for link in t.links()))
`

func TestNetworksAreMininets(t *testing.T) {
	names := []string{
		"minimal", "single,8", "reversed,3", "linear", "linear,4", "linear,3,2", "linear,n=3,k=2",
		"tree", "tree,3", "tree,2,3", "tree,depth=3,fanout=3", "tree,fanout=4,2", "torus,3,4", "torus,3,3,2",
	}
	out, err := exec.Command("/usr/bin/python3", append([]string{"-c", describeInMininet}, names...)...).Output()
	if err != nil {
		sandboxtest.Missing(t, fmt.Errorf("run Mininet's Python: %w", err))
	}
	want := strings.Split(string(out), "\n")
	for i, name := range names {
		topo := mustLoad(t, name)
		var links []string
		for _, s := range topo.Switches {
			links = append(links, slices.Repeat([]string{"h-" + s.Name}, s.Hosts)...)
		}
		for _, l := range topo.Links {
			a, b := topo.Switches[l[0]].Name, topo.Switches[l[1]].Name
			links = append(links, min(a, b)+"-"+max(a, b))
		}
		if slices.Sort(links); strings.Join(links, " ") != want[i] {
			t.Errorf("%s is %v, and in Mininet %s", name, links, want[i])
		}
	}
}

func TestBadMininetNames(t *testing.T) {
	for name, want := range map[string]string{
		"tree,2,x": "tree,depth,fanout", "tree,2,3,4": "one too many", "tree,2,depth=2": "repeated", "linear,0": "from 1", "torus,3": "y is missing",
		"torus,2,3": "3 by 3", "tree,1000,1000": "limit", "torus,1000,1000": "limit", "single,1": "at least 2 hosts", "single,1001": "limit",
	} {
		if _, err := Load(name); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s gives %v, want %q", name, err, want)
		}
	}
}

func TestTreeSizes(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		depth, fanout := rapid.IntRange(1, 9).Draw(t, "depth"), rapid.IntRange(2, 12).Draw(t, "fanout")
		switches, hosts := 0, 1
		for range depth {
			switches, hosts = switches+hosts, hosts*fanout
		}
		topo, err := Load(fmt.Sprintf("tree,%d,%d", depth, fanout))
		if fits := switches <= MaxSwitches && hosts <= MaxHosts; fits != (err == nil) || fits && (len(topo.Switches) != switches || topo.Hosts() != hosts) {
			t.Fatalf("got %+v, %v; want %d switches and %d hosts", topo, err, switches, hosts)
		}
	})
}

func FuzzMininetName(f *testing.F) {
	f.Add("tree,2,fanout=3")
	f.Add("torus,3,3,n=2")
	f.Fuzz(func(t *testing.T, name string) {
		if !isMininetName(name) {
			return
		}
		if topo, err := mininet(name); err == nil {
			checkSound(t, topo)
		}
	})
}
