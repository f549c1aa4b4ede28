package bench

import (
	"errors"
	"fmt"
	"os"
	"runtime"

	"github.com/spf13/cobra"

	"ovs-lru/harness/backend"
	"ovs-lru/harness/backend/mininet"
	"ovs-lru/harness/backend/sim"
	"ovs-lru/harness/backend/testbed"
	"ovs-lru/harness/backend/warp"
	"ovs-lru/harness/report"
)

// backendFlags choose what carries out the runs.
type backendFlags struct {
	name, prefix, controller string
	speed                    int
}

// register adds the flags, with the given back end as the default.
func (f *backendFlags) register(cmd *cobra.Command, fallback string) {
	fs := cmd.Flags()
	fs.StringVar(&f.name, "backend", fallback,
		"mininet (real hosts, real time, root), warp (the real switch, faster) or sim (a model)")
	fs.IntVar(&f.speed, "speed", 1, "on mininet, compress time and timeouts `N`-fold, up to 25; a divisor of the idle timeout is best")
	fs.StringVar(&f.prefix, "ovs-prefix", "", "`DIR` with the patched sbin/ovs-vswitchd (default: build/ovs, or the package's)")
	fs.StringVar(&f.controller, "controller", "", "measure your own OpenFlow 1.0 or 1.3 controller at `tcp:HOST:PORT`")
	offer(cmd, "backend", "mininet", "warp", "sim")
}

// open returns the back end. Without root, a default of mininet becomes warp.
func (f *backendFlags) open(cmd *cobra.Command) (backend.Backend, error) {
	fs, datapath := cmd.Flags(), measuresDatapath(cmd.Flags())
	switch {
	case f.name != "mininet" && f.name != "warp" && f.name != "sim":
		return nil, fmt.Errorf("--backend is mininet, warp or sim, not %q", f.name)
	case f.name != "mininet" && f.speed != 1:
		return nil, fmt.Errorf("--speed applies only to mininet; %s already runs as fast as it can", f.name)
	case datapath && f.speed != 1:
		return nil, errors.New("--speed does not go with --cache datapath, whose timers cannot all be shortened; use --backend warp")
	case f.name == "sim" && f.controller != "":
		return nil, errors.New("--controller needs a real switch; use --backend warp or mininet")
	case datapath && f.name == "sim":
		return sim.NewDatapath(), nil
	case f.name == "sim":
		return sim.New(), nil
	case fs.Changed("controller") && f.controller == "":
		return nil, errors.New("--controller needs an address, such as tcp:127.0.0.1:6653")
	case f.name == "mininet" && os.Geteuid() != 0 && !fs.Changed("backend"):
		cmd.PrintErrln("Mininet needs root, so this uses --backend warp: the same switch, without real hosts.")
		f.name = "warp"
	}
	equipment, err := testbed.NewEquipment(f.prefix, f.controller)
	if err != nil {
		return nil, err
	}
	switch {
	case f.name == "warp" && datapath:
		return warp.NewDatapath(equipment), nil
	case f.name == "warp":
		return warp.New(equipment), nil
	case datapath:
		return mininet.NewDatapath(equipment), nil
	}
	return mininet.New(equipment, f.speed), nil
}

// workers returns how many runs can go on at once, after open. Runs on a real
// switch spend most of their time waiting for it.
func (f *backendFlags) workers() int {
	switch {
	case f.controller != "":
		return 1
	case f.name == "sim":
		return runtime.GOMAXPROCS(0)
	default:
		return max(4, 2*runtime.GOMAXPROCS(0))
	}
}

// origin returns what a report says of the back end, after open.
func (f *backendFlags) origin(cmd *cobra.Command) report.Origin {
	origin := report.Origin{Command: commandLine(cmd), Controller: f.controller}
	if f.name == "mininet" {
		origin.Speed = float64(f.speed)
	}
	return origin
}
