package tables

import (
	"bytes"
	"context"
	"fmt"
	"slices"

	"ovs-lru/internal/openflow"
	"ovs-lru/internal/sandbox"
)

// withStage runs f on a new bridge of the trial switch, whose tables have these limits.
func withStage(ctx context.Context, trial *sandbox.Sandbox, limits map[int]int, f func(Bridge, *session) error) error {
	const name = "stage"
	if _, err := trial.Vsctl(ctx, "--if-exists", "del-br", name); err != nil {
		return err
	}
	if err := trial.AddBridge(ctx, name, 0); err != nil {
		return err
	}
	for table, limit := range limits {
		if err := trial.LimitTable(ctx, name, table, limit, false); err != nil {
			return err
		}
	}
	stage := Bridge{name, trial.OpenFlowSocket(name), trial.Appctl}
	s, err := open(ctx, stage.Socket)
	if err != nil {
		return err
	}
	defer s.close()
	return f(stage, s)
}

// reading is what the new switch makes of a flow.
type reading struct {
	flow
	slot    slot
	actions string
	refusal error // if set, only the slot is known
}

// read has the stage say what each flow means. It leaves out those whose very match it refuses.
func read(ctx context.Context, stage Bridge, s *session, flows []flow) (readings []reading, err error) {
	// On the stage a flow's priority is its index, by which it is found in the listing.
	for batch := range slices.Chunk(flows, maxPriority) {
		tagged := func(i int) flow {
			f := batch[i]
			f.priority, f.flags = uint16(i), 0
			return f
		}
		var requests, bare []openflow.Message
		for i := range batch {
			requests = append(requests, tagged(i).mod(commandAdd))
		}
		refusals, err := s.send(requests)
		if err != nil {
			return nil, err
		}
		for i, refusal := range refusals {
			if f := tagged(i); refusal != nil {
				f.instructions = nil
				bare = append(bare, f.mod(commandAdd))
			}
		}
		if _, err := s.send(bare); err != nil {
			return nil, err
		}
		entries, err := stage.list(ctx)
		if err != nil {
			return nil, err
		}
		for at, e := range entries {
			i := at.Priority
			at.Priority = batch[i].priority
			readings = append(readings, reading{batch[i], at, e.actions, refusals[i]})
		}
		if _, err := s.send([]openflow.Message{everything(s.newest(), allTables).mod(commandDelete)}); err != nil {
			return nil, err
		}
	}
	return readings, nil
}

// rehearse loads t into an empty stage, as it will be loaded after the restart, and checks that
// the stage then holds it. v is the version that the objects were read in.
func (t *Tables) rehearse(ctx context.Context, stage Bridge, s *session, v openflow.Version) error {
	if _, err := t.Load(ctx, stage); err != nil {
		return err
	}
	objects, err := s.objects(v)
	if err != nil {
		return err
	}
	loaded := byName(objects)
	for _, o := range t.Objects {
		// A meter is plain numbers, of which each datapath fills in the unused ones in its own way.
		if add := loaded[o.Name]; add == nil || add.Type() != openflow.TypeMeterMod && !bytes.Equal(add.Payload(), o.Add.Payload()) {
			return fmt.Errorf("%s would not come back as it is", o.Name)
		}
	}
	flows, err := stage.list(ctx)
	if err != nil {
		return err
	}
	for _, e := range t.Flows {
		if flows[e.Slot].actions != e.actions {
			return fmt.Errorf("%v actions=%s would not come back as it is", e.Slot, e.actions)
		}
	}
	return nil
}
