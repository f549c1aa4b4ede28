package vswitch

import (
	"errors"
	"slices"
	"strings"
	"testing"
	"time"

	"ovs-lru/agent/internal/database"
	"ovs-lru/internal/sandbox"
	"ovs-lru/internal/sandbox/sandboxtest"
	"ovs-lru/internal/target"
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func read(t *testing.T, ovs *sandbox.Sandbox) (State, Settings) {
	t.Helper()
	client, err := Dial(t.Context(), ovs.Dir(), "")
	check(t, err)
	defer client.Close()
	state, err := Read(t.Context(), client)
	check(t, err)
	servers, err := database.New("", ovs.Dir(), target.TLSFiles{}, time.Minute)
	check(t, err)
	conn, err := servers.Open(t.Context(), nil)
	check(t, err)
	defer conn.Close()
	settings, err := ReadSettings(t.Context(), conn)
	check(t, err)
	return state, settings
}

func TestReadUnpatchedSwitch(t *testing.T) {
	ovs := sandboxtest.Stock(t, sandbox.Options{})
	if state, settings := read(t, ovs); len(state.Datapaths) != 0 || state.Version.before(Version{2, 17, 0}) || settings.MaxIdle() != 10*time.Second {
		t.Errorf("without a bridge: %+v, %+v", state, settings)
	}
	check(t, ovs.AddBridge(t.Context(), "br0", 2))
	_, err := ovs.Vsctl(t.Context(), "set", "Open_vSwitch", ".", "other_config:flow-limit=700", "other_config:retain-datapath=true",
		"--", "--id=@m", "create", "Mirror", "name=m", "select_all=true", "--", "set", "Bridge", "br0", "mirrors=@m",
		"--", "add-port", "br0", "t0", "--", "set", "Interface", "t0", "type=geneve", "options:remote_ip=192.0.2.1")
	check(t, err)
	check(t, ovs.Sweep(t.Context()))
	for range 3 {
		check(t, ovs.Inject(t.Context(), "br0", 1, sandboxtest.Frame(t, 1, 2)))
	}
	state, settings := read(t, ovs)
	want := Datapath{Counters{Name: "dummy@ovs-dummy", Hits: 2, Upcalls: 1, Flows: 1}, 700, time.Millisecond}
	if !slices.Equal(state.Datapaths, []Datapath{want}) || state.Retains() {
		t.Errorf("state %+v, want the datapath %+v", state, want)
	}
	if !settings.Mirrors || !settings.Tunnels || settings.NetFlow || settings.FlowLimit() != 700 {
		t.Errorf("settings %+v", settings)
	}
}

// The sandbox has neither the kernel's datapath nor offload, so these texts
// follow the format strings of lib/dpctl.c and ofproto-dpif-upcall.c.
const (
	kernelShown = `system@ovs-system:
  lookups: hit:900 missed:100 lost:7
  flows: 42
  masks: hit:3100 total:5 hit/pkt:3.10
  cache: hit:800 hit-rate:80.00%
  caches:
    masks-cache: size:256
  port 0: ovs-system (internal)
`
	twoRevalidating = `netdev@ovs-netdev:
  flows         : (current 1) (avg 2) (max 3) (limit 10000)
  dump duration : 1ms
  ufid enabled : true

  5: (keys 1)
system@ovs-system:
  flows         : (current 42) (avg 40) (max 90) (limit 43000)
  offloaded flows : 0
  dump duration : 1310ms
  ufid enabled : true

  7: (keys 42)
`
)

func TestLostPacketsAreCountedOnce(t *testing.T) {
	kernel, err := parseDpctlShow("system@ovs-system", kernelShown)
	if want := (Counters{"system@ovs-system", 900, 100, 7, 42, true, 5, 3100}); err != nil || kernel != want {
		t.Errorf("%+v, %v; want %+v", kernel, err, want)
	}
	if userspace, err := parseDpctlShow("netdev@ovs-netdev", kernelShown); err != nil || userspace.Upcalls != 107 {
		t.Errorf("%+v, %v; want 107 upcalls", userspace, err)
	}
}

func TestSeveralDatapaths(t *testing.T) {
	got, err := parseUpcallShow(twoRevalidating)
	want := []Datapath{{Counters{Name: "netdev@ovs-netdev"}, 10000, time.Millisecond}, {Counters{Name: "system@ovs-system"}, 43000, 1310 * time.Millisecond}}
	if err != nil || !slices.Equal(got, want) {
		t.Errorf("%+v, %v", got, err)
	}
}

func TestChangedOutputIsNotMisread(t *testing.T) {
	for _, edit := range [][2]string{{"1310ms", "1.31s"}, {"limit 43000", "limit 43k"}, {"netdev@ovs-netdev:", "{"}} {
		if got, err := parseUpcallShow(strings.Replace(twoRevalidating, edit[0], edit[1], 1)); !errors.Is(err, ErrUnreadable) {
			t.Errorf("with %q: %+v, %v", edit[1], got, err)
		}
	}
	for _, edit := range [][2]string{{"flows: 42", "flows: 42,000"}, {"lost:7", "lost:7k"}, {"missed", "miss"}, {"900", strings.Repeat("9", 30)}} {
		if got, err := parseDpctlShow("system@x", strings.Replace(kernelShown, edit[0], edit[1], 1)); !errors.Is(err, ErrUnreadable) {
			t.Errorf("with %q: %+v, %v", edit[1], got, err)
		}
	}
}

func TestVersions(t *testing.T) {
	for reply, want := range map[string]Version{
		"ovs-vswitchd (Open vSwitch) 2.17.9\nDPDK 21.11.6\n": {2, 17, 9},
		"ovs-vswitchd (Open vSwitch) 3.3.4-110.el9fdp":       {3, 3, 4},
		"ovs-vswitchd 1.0\nOpen vSwitch Library 4.0.90":      {4, 0, 90},
		"ovs-vswitchd (Open vSwitch) next":                   {},
	} {
		if got, err := parseVersion(reply); got != want || errors.Is(err, ErrUnreadable) != (want == Version{}) {
			t.Errorf("%q: %v, %v", reply, got, err)
		}
	}
}

func TestMaxIdleIsReadAsTheSwitchDoes(t *testing.T) {
	for value, want := range map[string]time.Duration{"": 10, "30000": 30, " +030000": 30, "30s": 10, "-1": 10, "30000 ": 10, "4294967296": 10} {
		if got := ParseMaxIdle(value); got != want*time.Second {
			t.Errorf("%q is read as %v", value, got)
		}
	}
}

func TestHazards(t *testing.T) {
	for _, c := range []struct {
		version  Version
		datapath string
		settings Settings
		want     string
	}{
		{Version{3, 1, 0}, "system", Settings{Tunnels: true}, ""},
		{Version{3, 1, 0}, "system", Settings{Mirrors: true}, "mirrors"},
		{Version{3, 1, 6}, "system", Settings{Mirrors: true}, ""},
		{Version{3, 2, 3}, "system", Settings{Mirrors: true}, "mirrors"},
		{Version{3, 3, 90}, "system", Settings{Mirrors: true}, "mirrors"},
		{Version{3, 1, 2}, "netdev", Settings{}, "flow-modify"},
		{Version{2, 17, 8}, "netdev", Settings{}, ""},
		{Version{4, 0, 90}, "netdev", Settings{Mirrors: true, Tunnels: true}, "tunnels"},
		{Version{3, 7, 1}, "system", Settings{NetFlow: true, OtherConfig: map[string]string{"hw-offload": "True"}}, "netflow offload"},
		{Version{2, 13, 8}, "system", Settings{}, "release"},
	} {
		var names []string
		for _, h := range Hazards(State{Version: c.version, Datapaths: []Datapath{{Counters: Counters{Name: c.datapath + "@x"}}}}, c.settings) {
			names = append(names, h.Name)
		}
		if got := strings.Join(names, " "); got != c.want {
			t.Errorf("%+v: got %q", c, got)
		}
	}
}
