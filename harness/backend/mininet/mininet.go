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

type mininet struct {
	equipment *testbed.Equipment
	speed     int
	machine   func() error
}

// New returns the mininet back end. It plays workloads speed times faster than
// they were made, and shortens the switch's timeouts to match.
func New(equipment *testbed.Equipment, speed int) backend.Backend {
	return mininet{equipment, speed, sync.OnceValue(checkMachine)}
}

func (mininet) Name() string { return "mininet" }

func (b mininet) Check(s backend.Settings) error {
	if err := s.Validate(); err != nil {
		return err
	}
	switch idle := int(s.IdleTimeout / time.Second); {
	case b.speed < 1 || idle%b.speed != 0:
		return fmt.Errorf("--speed must divide the idle timeout of %d s, since OpenFlow counts whole seconds: %d does not; "+
			"try --speed %d, or --backend warp for more", idle, b.speed, idle)
	case b.speed > 1 && !b.equipment.OwnController():
		return fmt.Errorf("--speed %d cannot shorten the timeouts of your controller; leave it out, or use --backend warp", b.speed)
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
	shape, err := s.Network(w.Info())
	if err != nil {
		return backend.Result{}, err
	}
	network, err := startNetwork(ctx, shape)
	if err != nil {
		return backend.Result{}, err
	}
	defer network.stop()
	hosts, err := openHosts(network.hostPIDs)
	if err != nil {
		return backend.Result{}, err
	}

	plan := testbed.Plan{
		Backend: b.Name(), Workload: w, Settings: s, Network: shape,
		Datapath: datapath(), Netns: namespaceOf(network.cmd.Process.Pid), Speed: b.speed,
	}
	p := &player{hosts: hosts, settings: s, speed: time.Duration(b.speed)}
	result, err := b.equipment.Run(ctx, plan, p.play)
	hosts.close()
	if err != nil {
		return backend.Result{}, err
	}
	result.Latency = summarise(hosts.latencies)
	result.Warnings = append(result.Warnings, p.warnings()...)
	return result, nil
}

// datapath returns the kernel's datapath if its module is loaded.
func datapath() sandbox.Datapath {
	if _, err := os.Stat("/sys/module/openvswitch"); err == nil {
		return sandbox.Kernel
	}
	return sandbox.Userspace
}
