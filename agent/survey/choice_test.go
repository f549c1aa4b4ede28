package survey

import (
	"strings"
	"testing"
	"time"

	"ovs-lru/agent/internal/vswitch"
	"ovs-lru/internal/retention"
)

func TestChoice(t *testing.T) {
	const (
		long    = "ovs-vsctl set Open_vSwitch . other_config:max-idle=300000"
		turnOn  = "ovs-vsctl set Open_vSwitch . other_config:retain-datapath=true"
		install = "ovs-lru-switch use; " + turnOn
	)
	for name, c := range map[string]struct {
		change         func(*observation)
		commands, text string
		share          float64
	}{
		"steady":             {func(*observation) {}, long, "as good as the patch", 0.6},
		"few returns":        {func(o *observation) { o.returns = 40 }, "", "no cache would save 5%", 0.04},
		"a glimpse":          {func(o *observation) { o.returns, o.watched = 0, 5*time.Second }, "", "give --duration 1m0s", 0},
		"idle":               {func(o *observation) { o.upcalls = 0 }, "", "no upcalls", 0},
		"one-off flows":      {func(o *observation) { o.projectedOneOffs = 8000 }, install, "8,000 flows that do not return", 0.6},
		"frequent changes":   {func(o *observation) { o.tableChanges = 120 }, install, "translated again", 0.6},
		"rare changes":       {func(o *observation) { o.tableChanges = 10 }, long, "", 0.6},
		"a low limit":        {func(o *observation) { o.settings.OtherConfig["flow-limit"] = "600" }, install, "flow limit of 600", 0},
		"mirrors in 3.1.0":   {func(o *observation) { o.settings.Mirrors = true }, install, "unsafe here", 0.6},
		"NetFlow":            {func(o *observation) { o.settings.NetFlow = true }, "", "NetFlow", 0.6},
		"already patched":    {func(o *observation) { o.projectedOneOffs, o.state.Retention = 8000, &retention.Stats{} }, turnOn, "Turn on", 0.6},
		"lost upcalls":       {func(o *observation) { o.upcalls, o.lost = 2000, 1000 }, long, "1,000 upcalls were lost", 0.3},
		"upcalls of no flow": {func(o *observation) { o.upcalls = 100_000 }, "", "98,000 upcalls left no flow", 0.012},
		"dumps far apart":    {func(o *observation) { o.upcalls, o.covered = 2000, time.Minute }, long, "at least 30%", 0.3},
	} {
		o := observation{
			state: vswitch.State{Version: vswitch.Version{3, 1, 0}}, settings: vswitch.Settings{OtherConfig: map[string]string{}},
			watched: 2 * time.Minute, covered: 2 * time.Minute, upcalls: 1000, installs: 1000, returns: 600, flows: 200, needed: 1000, projected: 1500,
		}
		c.change(&o)
		r := o.report()
		if text := strings.Join(strings.Fields(r.Text()), " "); strings.Join(r.Commands, "; ") != c.commands || !strings.Contains(text, c.text) || r.AvoidableShare != c.share {
			t.Errorf("%s: want %q, %q and %v; got %v and\n%s", name, c.commands, c.text, c.share, r.AvoidableShare, r.Text())
		}
	}
}

func TestAPortsNameStaysText(t *testing.T) {
	if text := (Report{Seconds: 1, Masks: []Mask{{Ports: []Port{{Name: "\x1b[2J"}}}}}).Text(); strings.Contains(text, "\x1b") {
		t.Errorf("%q", text)
	}
}
