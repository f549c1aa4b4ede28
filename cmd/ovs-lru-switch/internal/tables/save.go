package tables

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"

	"ovs-lru/internal/openflow"
	"ovs-lru/internal/sandbox"
)

// Save reads a bridge, and proves on trial, a private copy of the new switch on the dummy
// datapath, that the result loads and means the same. limits holds the flow_limit of each
// table that has one. The bridge is not changed, and others may change it meanwhile.
func Save(ctx context.Context, b Bridge, limits map[int]int, trial *sandbox.Sandbox) (t *Tables, err error) {
	// The parts of a bridge are read one after another, and a change may fall between them.
	for range attempts {
		if t, err = save(ctx, b, limits, trial); err == nil {
			return t, nil
		}
	}
	return nil, err
}

func save(ctx context.Context, b Bridge, limits map[int]int, trial *sandbox.Sandbox) (*Tables, error) {
	s, err := open(ctx, b.Socket)
	if err != nil {
		return nil, err
	}
	defer s.close()
	saver := saver{bridge: b, session: s}
	err = withStage(ctx, trial, nil, func(stage Bridge, onStage *session) error {
		saver.stage, saver.onStage = stage, onStage
		return saver.run(ctx)
	})
	if err != nil {
		return nil, err
	}
	t := &saver.tables
	// In this order a packet that meets a half-filled bridge goes the right way or misses: it
	// does not slip past a drop that has yet to be added. Entries that overlap keep their order.
	// Each change of version costs a round trip while the switch waits.
	slices.SortFunc(t.Flows, func(a, b entry) int {
		return cmp.Or(cmp.Compare(b.Slot.Table, a.Slot.Table), cmp.Compare(b.Slot.Priority, a.Slot.Priority),
			cmp.Compare(saver.after[a.Slot].place, saver.after[b.Slot].place),
			cmp.Compare(a.Add[0].Version(), b.Add[0].Version()))
	})
	return t, withStage(ctx, trial, limits, func(stage Bridge, onStage *session) error {
		return t.rehearse(ctx, stage, onStage, s.newest())
	})
}

// saver finds for each flow a request that makes the same entry again. No one version of
// OpenFlow can say all that the others can, but each entry came in by one of them.
type saver struct {
	bridge, stage    Bridge
	session, onStage *session
	tables           Tables

	before, after listing          // around the dump in the newest version
	open          map[slot]bool    // the entries that have no request yet
	translated    map[slot]reading // those of them as that dump has them
	garbled       map[traits]flow  // the flows of that dump whose match is that of no entry
}

// traits is what all versions say alike about a flow.
type traits struct {
	table                uint8
	priority, idle, hard uint16
	cookie               uint64
}

func (f flow) traits() traits { return traits{f.table, f.priority, f.idle, f.hard, f.cookie} }

func (sv *saver) run(ctx context.Context) error {
	if err := sv.readNewest(ctx); err != nil {
		return err
	}
	// What 1.5 rewords, 1.4 mostly keeps, and with the flags that 1.0 lacks.
	for _, v := range []openflow.Version{openflow.Version14, openflow.Version10, openflow.Version13, version12, version11} {
		if len(sv.open) > 0 && slices.Contains(sv.session.versions[1:], v) {
			if err := sv.readOlder(ctx, v); err != nil {
				return err
			}
		}
	}
	return sv.translateRest(ctx)
}

// readNewest takes one dump, which shows the bridge at one moment, as the entries to save.
func (sv *saver) readNewest(ctx context.Context) (err error) {
	if sv.before, err = sv.bridge.list(ctx); err != nil {
		return err
	}
	flows, err := sv.session.flows(sv.session.newest())
	if err != nil {
		return err
	}
	if sv.tables.Objects, err = sv.session.objects(sv.session.newest()); err != nil {
		return err
	}
	if sv.after, err = sv.bridge.list(ctx); err != nil {
		return err
	}
	if _, err := sv.tables.Load(ctx, sv.stage); err != nil {
		return err
	}
	readings, err := read(ctx, sv.stage, sv.onStage, flows)
	if err != nil {
		return err
	}

	sv.open, sv.translated, sv.garbled = map[slot]bool{}, map[slot]reading{}, map[traits]flow{}
	// An entry that stood all the while is owed even if the dump garbled its match.
	for at := range sv.before {
		if _, stood := sv.after[at]; stood {
			sv.open[at] = true
		}
	}
	for _, r := range readings {
		if sv.before[r.slot].actions == "" && sv.after[r.slot].actions == "" {
			sv.garbled[r.traits()] = r.flow
			continue
		}
		sv.open[r.slot] = true
		if _, taken := sv.translated[r.slot]; taken {
			r.refusal = fmt.Errorf("%v does not tell it from another", r.version)
		}
		sv.translated[r.slot] = r
	}
	for _, r := range readings {
		if sv.faithful(r) {
			sv.keep(r)
		}
	}
	return nil
}

func (sv *saver) readOlder(ctx context.Context, v openflow.Version) error {
	flows, err := sv.session.flows(v)
	if err != nil {
		return err
	}
	wanted := map[slot]bool{}
	for at := range sv.open {
		wanted[slot{Table: at.Table, Priority: at.Priority}] = true
	}
	flows = slices.DeleteFunc(flows, func(f flow) bool { return !wanted[slot{Table: f.table, Priority: f.priority}] })
	readings, err := read(ctx, sv.stage, sv.onStage, flows)
	for _, r := range readings {
		if !sv.faithful(r) {
			continue
		}
		newest := sv.garbled[r.traits()]
		if twin, ok := sv.translated[r.slot]; ok {
			newest = twin.flow
		}
		if !r.inherit(newest) {
			sv.tables.Reworded = append(sv.tables.Reworded, fmt.Sprintf("%v loses the flags and importance that %v lacks", r.slot, v))
		}
		sv.keep(r)
	}
	return err
}

// translateRest settles the entries that no version has as they are. They have gone or changed
// meanwhile, or came in by a version that the bridge no longer speaks.
func (sv *saver) translateRest(ctx context.Context) error {
	if len(sv.open) == 0 {
		return nil
	}
	now, err := sv.bridge.list(ctx)
	if err != nil {
		return err
	}
	for _, at := range slices.Collect(maps.Keys(sv.open)) {
		r, ok := sv.translated[at]
		switch {
		case now[at].actions == "":
		// Older versions silently leave out what they cannot say, such as a meter.
		case !ok || r.refusal != nil || r.version < openflow.Version13:
			return fmt.Errorf("no version of OpenFlow in its protocols can add this flow again: %v actions=%s", at, now[at].actions)
		default:
			if now[at].actions == sv.before[at].actions {
				sv.tables.Reworded = append(sv.tables.Reworded, fmt.Sprintf("%v actions=%s becomes actions=%s", at, now[at].actions, r.actions))
			}
			sv.keep(r)
		}
	}
	return nil
}

// faithful reports whether r makes an entry that is still owed, just as the bridge had it.
func (sv *saver) faithful(r reading) bool {
	return sv.open[r.slot] && r.refusal == nil && (r.actions == sv.before[r.slot].actions || r.actions == sv.after[r.slot].actions)
}

func (sv *saver) keep(r reading) {
	delete(sv.open, r.slot)
	sv.tables.Flows = append(sv.tables.Flows, entry{r.slot, r.add(), r.actions})
}
