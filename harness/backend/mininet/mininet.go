// Package mininet runs workloads in real time, between the hosts of a real
// Mininet network. It needs root.
package mininet

import (
	"context"
	"fmt"
	"os"
	"sync"
	"time"

	"ovs-lru/harness/backend"
	"ovs-lru/harness/backend/testbed"
	"ovs-lru/harness/workload"
	"ovs-lru/internal/sandbox"
)

// maxSpeed leaves the switch, which sleeps for 10 ms whenever its clock is moved,
// half of its time for packets.
const maxSpeed = 25

type mininet struct {
	equipment *testbed.Equipment
	speed     int
	machine   func() error
}

// New returns the mininet back end. It plays workloads speed times faster than
// they were made, and shortens the switch's timeouts to match.
func New(equipment *testbed.Equipment, speed int) backend.Backend {
	return newMininetAt(equipment, speed)
}

func newMininetAt(equipment *testbed.Equipment, speed int) mininet {
	return mininet{equipment, speed, sync.OnceValue(checkMachine)}
}

func (mininet) Name() string { return "mininet" }

func (b mininet) Check(s backend.Settings) error {
	if err := s.Validate(); err != nil {
		return err
	}
	if b.speed < 1 || b.speed > maxSpeed {
		return fmt.Errorf("--speed is 1 to %d, not %d; --backend warp is faster still", maxSpeed, b.speed)
	}
	if err := b.machine(); err != nil {
		return err
	}
	return b.equipment.Check(s)
}

func (b mininet) Run(ctx context.Context, w workload.Workload, s backend.Settings) (backend.Result, error) {
	if err := b.Check(s); err != nil {
		return backend.Result{}, err
	}
	return b.withNetwork(ctx, w, s, func(plan testbed.Plan, p *player) (backend.Result, error) {
		return b.equipment.Run(ctx, plan, func(ctx context.Context, t *testbed.Testbed) (int64, error) {
			return p.play(ctx, t.Switch, t.Traffic, t)
		})
	})
}

// withNetwork starts Mininet, has run put a switch in it and play the workload,
// and adds what the hosts saw to the result.
func (b mininet) withNetwork(ctx context.Context, w workload.Workload, s backend.Settings,
	run func(testbed.Plan, *player) (backend.Result, error),
) (backend.Result, error) {
	shape, err := s.Network(w.Info())
	if err != nil {
		return backend.Result{}, err
	}
	network, err := startNetwork(ctx, shape)
	if err != nil {
		return backend.Result{}, err
	}
	defer network.stop()
	hosts, err := openHosts(network.hosts)
	if err != nil {
		return backend.Result{}, err
	}

	divisor := b.divisor(s)
	plan := testbed.Plan{
		Backend: b.Name(), Workload: w, Settings: s, Network: shape,
		Datapath: sandbox.Userspace, Netns: network.switches,
		Divisor: divisor, MovedClock: divisor < b.speed,
	}
	// The kernel stamps its flows with a clock that cannot be moved.
	if _, err := os.Stat("/sys/module/openvswitch"); err == nil && !plan.MovedClock {
		plan.Datapath = sandbox.Kernel
	}
	p := &player{
		hosts: hosts, settings: s, speed: time.Duration(b.speed), divisor: time.Duration(divisor),
		settling: s.IdleTimeout + s.Retain.Window,
	}
	result, err := run(plan, p)
	hosts.close()
	if err != nil {
		return backend.Result{}, err
	}
	result.Latency = summarise(hosts.latencies)
	result.Warnings = append(result.Warnings, p.warnings()...)
	return result, nil
}

// divisor returns how much of the speed can come from shorter timeouts, which
// OpenFlow counts in whole seconds. The rest comes from moving the switch's clock.
func (b mininet) divisor(s backend.Settings) int {
	if !b.equipment.OwnController() {
		return 1
	}
	d := b.speed
	for int(s.IdleTimeout/time.Second)%d != 0 {
		d--
	}
	return d
}
