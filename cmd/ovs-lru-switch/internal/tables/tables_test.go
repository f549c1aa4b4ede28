package tables

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"ovs-lru/internal/sandbox"
	"ovs-lru/internal/sandbox/sandboxtest"
)

// rig has a bridge "old" to save, a bridge "new" to load, and a trial switch.
type rig struct {
	*testing.T
	ovs, trial *sandbox.Sandbox
}

func newRig(t *testing.T, settings ...string) rig {
	t.Parallel()
	r := rig{t, sandboxtest.Stock(t, sandbox.Options{}), sandboxtest.Stock(t, sandbox.Options{})}
	r.check(r.ovs.AddBridge(t.Context(), "old", 0, settings...))
	r.check(r.ovs.AddBridge(t.Context(), "new", 0, settings...))
	return r
}

func (r rig) check(err error) {
	r.Helper()
	if err != nil {
		r.Fatal(err)
	}
}

func (r rig) sh(script string) string {
	r.Helper()
	cmd := exec.CommandContext(r.Context(), "sh", "-ec", script)
	cmd.Env = r.ovs.Env()
	var stderr strings.Builder
	cmd.Stderr = &stderr
	out, err := cmd.Output()
	if err != nil {
		r.Fatalf("%s: %v: %s", script, err, &stderr)
	}
	return string(out)
}

func (r rig) bridge(name string) Bridge {
	return Bridge{name, r.ovs.OpenFlowSocket(name), r.ovs.Appctl}
}

// carry saves from, stores the result as a restart does, and loads it into "new".
func (r rig) carry(from Bridge) *Tables {
	r.Helper()
	saved, err := Save(r.Context(), from, nil, r.trial)
	r.check(err)
	stored, err := json.Marshal(saved)
	r.check(err)
	var t Tables
	r.check(json.Unmarshal(stored, &t))
	_, err = t.Load(r.Context(), r.bridge("new"))
	r.check(err)
	return &t
}

func (r rig) wantFlows(want ...string) {
	r.Helper()
	listed, err := r.bridge("new").list(r.Context())
	r.check(err)
	var got []string
	for at, e := range listed {
		got = append(got, fmt.Sprintf("%v %s", at, e.actions))
	}
	if slices.Sort(got); !slices.Equal(got, want) {
		r.Errorf("the bridge has %q, want %q", got, want)
	}
}

func (r rig) wantSame(command string) {
	r.Helper()
	old, now := r.sh(strings.ReplaceAll(command, "BRIDGE", "old")), r.sh(strings.ReplaceAll(command, "BRIDGE", "new"))
	if old == now {
		return
	}
	r.Errorf("%s differs", command)
	for line := range strings.Lines(old) {
		if !strings.Contains(now, line) {
			r.Logf("lost: %s", line)
		}
	}
}

func TestEveryActionFlagAndVersionComesBack(t *testing.T) {
	r := newRig(t)
	r.sh("../../testdata/every-flow add old")
	saved := r.carry(r.bridge("old"))
	if len(saved.Flows) < 1500 || len(saved.Reworded) > 0 {
		t.Errorf("saved %d flows, and reworded %q", len(saved.Flows), saved.Reworded)
	}
	r.wantSame("../../testdata/every-flow dump BRIDGE")
}

func TestListingOfEachRelease(t *testing.T) {
	const rest = "table_id=3, duration=1s, n_packets=0, n_bytes=0, priority=5,ip,actions=drop\n"
	for _, line := range []string{rest, "cookie=0x7, " + rest} {
		if entries, err := parseListing(line); err != nil || entries[slot{3, 5, "ip"}].actions != "drop" {
			t.Errorf("%q: got %v, %v", line, entries, err)
		}
	}
	if entries, err := parseListing("colour=red, " + rest); err == nil {
		t.Errorf("an unknown field: got %v", entries)
	}
}

func TestBridgeOfOneVersion(t *testing.T) {
	r := newRig(t)
	for v := range 6 {
		ofctl := fmt.Sprintf("ovs-ofctl -O OpenFlow1%d", v)
		r.sh(fmt.Sprintf(`ovs-vsctl set Bridge old protocols=OpenFlow1%[2]d -- set Bridge new protocols=OpenFlow1%[2]d
			%[1]s del-groups old; %[1]s del-groups new
			%[1]s add-group old group_id=1%[2]d,type=select,bucket=weight:2,output:1
			%[1]s add-flow old table=3,cookie=7,idle_timeout=9,tcp,actions=mod_vlan_vid:5,mod_tp_src:1,group:1%[2]d`, ofctl, v))
		r.carry(r.bridge("old"))
		r.wantSame(ofctl + " dump-groups BRIDGE;" + ofctl + " dump-flows --no-stats BRIDGE")
	}
}

func TestVersionThatTheBridgeNoLongerSpeaks(t *testing.T) {
	r := newRig(t)
	r.sh("ovs-ofctl add-flow old ip,actions=mod_nw_src:192.0.2.1; ovs-vsctl set Bridge old protocols=OpenFlow13")
	if saved := r.carry(r.bridge("old")); len(saved.Reworded) != 1 {
		t.Errorf("reworded %q, want one flow", saved.Reworded)
	}
	r.wantFlows("table=0,priority=32768,ip set_field:192.0.2.1->ip_src")

	for _, c := range []struct{ add, protocol string }{
		{"ovs-ofctl add-flow old actions=strip_vlan", "OpenFlow13"},
		{"ovs-ofctl add-flow old vlan_tci=0x2000/0x2000,actions=1", "OpenFlow13"},
		{"ovs-ofctl -O OpenFlow13 add-flow old 'actions=write_actions(1)'", "OpenFlow10"},
	} {
		r.sh("ovs-vsctl clear Bridge old protocols; ovs-ofctl del-flows old;" + c.add + "; ovs-vsctl set Bridge old protocols=" + c.protocol)
		if _, err := Save(t.Context(), r.bridge("old"), nil, r.trial); err == nil || !strings.Contains(err.Error(), "can add this flow again") {
			t.Errorf("%s, then only %s: %v", c.add, c.protocol, err)
		}
	}
}

func TestOverlappingFlowsKeepTheirWinner(t *testing.T) {
	r := newRig(t)
	r.sh(`printf '%s\n' tcp,actions=1 ip,nw_src=192.0.2.1,actions=mod_vlan_vid:2 ip,actions=3 priority=40000,ip,nw_src=192.0.2.9,actions=4 \
		ip,nw_dst=192.0.2.2,actions=5 actions=6 | ovs-ofctl add-flows old -`)
	r.carry(r.bridge("old"))
	r.wantSame(`for packet in tcp tcp,nw_src=192.0.2.1 udp,nw_dst=192.0.2.2 arp; do
		ovs-appctl ofproto/trace BRIDGE $packet | grep -A1 '^ 0\.'; done`)
}

func TestMixedVersionsAreSentInFewRuns(t *testing.T) {
	r := newRig(t)
	r.sh(`for i in $(seq 50); do echo tcp,tp_dst=$i,actions=mod_vlan_vid:5; echo tcp,tp_dst=10$i,actions=1; done | ovs-ofctl add-flows old -`)
	flows := r.carry(r.bridge("old")).Flows
	if runs := slices.CompactFunc(flows, func(a, b entry) bool { return a.Add[0].Version() == b.Add[0].Version() }); len(runs) != 2 {
		t.Errorf("%d runs of one version, want 2", len(runs))
	}
}

func TestSaveRefusesWhatWouldNotFit(t *testing.T) {
	r := newRig(t)
	r.sh("ovs-ofctl add-flow old in_port=1,actions=2; ovs-ofctl add-flow old in_port=2,actions=1")
	if _, err := Save(t.Context(), r.bridge("old"), map[int]int{0: 1}, r.trial); !errors.Is(err, ErrFull) {
		t.Errorf("got %v, want %v", err, ErrFull)
	}
}

func TestLoadReplacesOnlyTheSwitchsOwnFlow(t *testing.T) {
	r := newRig(t, "fail_mode=standalone")
	r.sh(`ovs-ofctl del-flows old; ovs-ofctl add-flow old in_port=1,actions=2; ovs-ofctl add-flow old in_port=2,actions=1
		ovs-ofctl add-flow new in_port=1,actions=3; ovs-ofctl add-flow new in_port=4,actions=1`)
	saved := r.carry(r.bridge("old"))
	r.wantFlows("table=0,priority=32768,in_port=1 output:3", "table=0,priority=32768,in_port=2 output:1", "table=0,priority=32768,in_port=4 output:1")
	if added, err := saved.Load(t.Context(), r.bridge("new")); added || err != nil {
		t.Errorf("a second load: added %v, error %v", added, err)
	}
}

func TestSaveWhileAClientChangesTheBridge(t *testing.T) {
	r := newRig(t)
	r.sh("ovs-ofctl add-flow old in_port=1,actions=strip_vlan; ovs-ofctl add-flow old in_port=2,actions=1")
	busy, n := r.bridge("old"), 100
	busy.Appctl = func(ctx context.Context, command string, args ...string) (string, error) {
		defer func() {
			n++
			r.sh(fmt.Sprintf(`printf '%%s\n' 'delete table=1' 'add table=1,in_port=%d,actions=mod_vlan_vid:5' 'modify in_port=2,actions=%[1]d' |
				ovs-ofctl add-flows old -`, n))
		}()
		return r.ovs.Appctl(ctx, command, args...)
	}
	r.carry(busy)
	r.wantFlows("table=0,priority=32768,in_port=1 strip_vlan", "table=0,priority=32768,in_port=2 output:101")
}
