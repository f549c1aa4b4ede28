// Package testbed is what the mininet and warp back ends share: a private Open
// vSwitch set up for a scheme, its controller, and the counting between them.
//
//	switch - tap - [ovs-flow-cache - tap] - controller
//
// A back end adds the ports and the clock, and makes the packets arrive.
package testbed

import (
	"context"
	"errors"
	"fmt"
	"sync"

	"ovs-lru/harness/backend"
	"ovs-lru/harness/topology"
	"ovs-lru/internal/sandbox"
	"ovs-lru/internal/target"
)

// Equipment names the switch and the controller that runs use.
type Equipment struct {
	prefix     string
	controller *target.Target // nil for our own
	patched    func() error

	// A user's controller cannot tell the switches of two runs apart.
	turn chan struct{}
}

// NewEquipment finds Open vSwitch, under prefix unless that is empty.
// controller is tcp:HOST:PORT or unix:PATH, or empty for the benchmark's own.
func NewEquipment(prefix, controller string) (*Equipment, error) {
	e := &Equipment{turn: make(chan struct{}, 1)}
	if controller != "" {
		t, err := target.Parse(controller, target.OpenFlowPort)
		if err != nil {
			return nil, fmt.Errorf("--controller: %w", err)
		}
		if t.Secure() {
			return nil, fmt.Errorf("--controller %s: the benchmark does not speak TLS; use tcp:HOST:PORT", controller)
		}
		e.controller = &t
	}
	var err error
	if e.prefix, err = sandbox.Find(prefix); err != nil {
		return nil, fmt.Errorf("%w with --ovs-prefix", err)
	}
	e.patched = sync.OnceValue(func() error {
		ctx := context.Background()
		s, err := sandbox.Start(ctx, sandbox.Options{Prefix: e.prefix})
		if err != nil {
			return err
		}
		return errors.Join(s.RequirePatched(ctx), s.Close())
	})
	return e, nil
}

// OwnController reports whether runs use the benchmark's controller.
func (e *Equipment) OwnController() bool { return e.controller == nil }

// Check says why the equipment cannot run these settings, or returns nil.
func (e *Equipment) Check(s backend.Settings) error {
	if err := s.ValidateTable(); err != nil {
		return err
	}
	return e.checkSwitch(s)
}

// checkSwitch is the part of Check that both caches share.
func (e *Equipment) checkSwitch(s backend.Settings) error {
	switch {
	case s.Scheme.SimOnly:
		return fmt.Errorf("no switch implements scheme %s; use --backend sim", s.Scheme.Name)
	case s.Routing != topology.Shortest && !e.OwnController():
		return errors.New("--routing applies to the benchmark's own controller; leave it out with --controller")
	case s.Scheme.Policy == "":
		return nil
	}
	err := e.patched()
	if errors.Is(err, sandbox.ErrUnpatched) {
		return fmt.Errorf("scheme %s: %w with --ovs-prefix", s.Scheme.Name, err)
	}
	return err
}
