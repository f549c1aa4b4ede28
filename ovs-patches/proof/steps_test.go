package proof

import (
	"fmt"
	"slices"
	"time"

	"ovs-lru/internal/openflow"
	"ovs-lru/internal/retention"
	"ovs-lru/internal/sandbox"
)

type portState int

const (
	up portState = iota
	down
	absent
)

// step takes one random step on both switches and checks the outcome.
func (r *run) step() error {
	if repair, ok := r.repair(); ok {
		return r.flowMods(repair)
	}
	switch n := r.random.IntN(100); {
	case n < 44:
		return r.packet()
	case n < 58:
		return r.flowMods(r.someAdd())
	case n < 65:
		return r.flowMods(r.someModify())
	case n < 70:
		return r.flowMods(r.someDelete())
	case n < 80 && r.plain():
		return r.flowMods(oneOf(r, r.someAdd, r.someModify)())
	case n < 80:
		return r.flowMods(r.someBundle()...)
	case n < 94:
		return r.tick(oneOf[time.Duration](r, 300, 1000, 1001, 1500, 2500, 4000) * time.Millisecond)
	case n < 97:
		return r.portEvent()
	default:
		return r.reconfigure()
	}
}

// repair keeps the tables in a state where entries can be retained: it puts
// back a table-miss entry, or deletes an entry that would stay for ever.
func (r *run) repair() (mod, bool) {
	for table := range uint8(2) {
		miss := missEntry(table)
		if e, ok := r.stock.flows[miss.key]; !r.plain() && (!ok && r.chance(70) || ok && e != miss && r.chance(25)) {
			return add(miss), true
		}
	}
	for _, e := range r.stock.flows.sorted() {
		if e.idle == 0 && e.hard == 0 && e != missEntry(e.table) && r.chance(3) {
			return mod{entry: e, command: openflow.FlowDeleteStrict}, true
		}
	}
	return mod{}, false
}

// defined reports whether the switches must agree on p and all that follows.
func (r *run) defined(p packet) bool {
	for table := range uint8(2) {
		want, got := r.stock.flows.best(table, p), r.patched.flows.best(table, p)
		switch {
		case len(want) > 1, len(got) > 1 && slices.ContainsFunc(got, isMiss):
			return false // OpenFlow does not say which of two equals wins.
		case len(want) == 0 && !r.plain():
			return false // The miss would not reach the controller.
		case len(want) == 1 && want[0].action.kind == next && !slices.Equal(want, got):
			return false // Stock's controller would answer in another table.
		case len(want) == 1 && isMiss(want[0]) && want[0].idle > 0 && !slices.Equal(want, got):
			return false // The miss would keep that entry alive in stock alone.
		}
	}
	return r.ports[p[inPort]] != absent
}

func isMiss(e entry) bool { return e.action.kind == ask }

func (r *run) packet() error {
	p := r.somePacket()
	if !r.defined(p) {
		return nil
	}
	if hit := r.patched.flows.best(0, p); len(hit) > 0 && hit[0].action.kind == learn {
		if err := r.deleteRevived(add(lesson(p))); err != nil {
			return err
		}
	}
	r.note("packet %v", p)
	for table := range uint8(2) {
		if hit := r.stock.flows.best(table, p); len(hit) > 0 && !slices.Equal(hit, r.patched.flows.best(table, p)) {
			r.spared[hit[0].key] = true
		}
	}
	inactive := r.inactive()
	decide := func(table uint8) entry { return r.decide(table, p) }
	var repeated []entry
	repeat := func(table uint8) entry {
		if best := r.patched.flows.best(table, p); r.anyEntry && len(best) > 0 && inactive.has(best[0].key) {
			repeated = append(repeated, best[0])
			return best[0]
		}
		return decide(table)
	}
	want, got := r.stock.forward(p, repeat), r.patched.forward(p, decide)
	if !slices.Equal(want.ports, got.ports) {
		return fmt.Errorf("%w: %v from stock and %v from the patched switch", errPorts, want.ports, got.ports)
	}
	if got.misses > want.misses || got.taps != want.taps {
		return fmt.Errorf("stock sent the controller %d misses and %d copies, the patched switch %d and %d",
			want.misses, want.taps, got.misses, got.taps)
	}
	r.saw[sawSaved] += want.misses - got.misses
	for _, m := range got.installed {
		r.note("  controller: %v", m)
	}
	mods := got.installed
	if hit := r.patched.flows.best(0, p); len(hit) > 0 && hit[0].action.kind == learn {
		r.saw[sawLearn]++
		mods = append(mods, add(lesson(p)))
	}
	if err := r.check(outcome{mods: mods}); err != nil {
		return err
	}
	// Stock's copy of a revived entry has a later hard deadline. Adding it to
	// both once more brings the two together.
	for _, e := range repeated {
		if e.hard > 0 && r.stock.flows.has(e.key) {
			if err := r.flowMods(add(e)); err != nil {
				return err
			}
		}
	}
	return nil
}

// deleteRevived deletes the revived entries that mods would replace. The patched
// switch ends such an entry and starts afresh, as stock does with one that has
// expired, but here stock has a copy whose timers the new entry would inherit.
func (r *run) deleteRevived(mods ...mod) error {
	for _, m := range mods {
		if m.adds() && r.revived[m.key] {
			if err := r.flowMods(mod{entry: m.entry, command: openflow.FlowDeleteStrict}); err != nil {
				return err
			}
		}
	}
	return nil
}

func (r *run) flowMods(mods ...mod) error {
	if err := r.deleteRevived(mods...); err != nil {
		return err
	}
	prefix := ""
	if len(mods) > 1 {
		prefix = "  "
		r.note("bundle")
	}
	for i, m := range mods {
		mods[i] = r.sidestep(m, mods[:i])
		r.note("%s%v", prefix, mods[i])
	}
	want, got := r.stock.apply(mods...), r.patched.apply(mods...)
	if !slices.Equal(want, got) {
		return fmt.Errorf("stock's errors are %q, the patched switch's %q", want, got)
	}
	if len(want) == 0 {
		for _, m := range mods {
			r.intend(m)
		}
		return r.check(outcome{mods: mods})
	}
	r.note("  refused: %q", want)
	if len(mods) == 1 {
		r.saw[sawRefusal]++
	}
	for _, e := range r.inactive() {
		if len(mods) > 1 && mods[0].selects(e) {
			r.saw[sawRevert]++
		}
	}
	return r.check(outcome{refused: true})
}

// intend makes the controller stand by a change to one of its entries when it
// next adds that entry.
func (r *run) intend(m mod) {
	for k, e := range r.intent {
		own := m.adds() && m.cookie&excluded == 0
		if !r.anyEntry && (own || m.modifies()) && m.selects(e) {
			e.action = m.action
			r.intent[k] = e
		}
	}
}

func (r *run) sweep(d time.Duration) {
	sweepBoth(r.t, r.stock, r.patched, d)
	if r.flowCache { // A datapath drops the flows of expired entries only in the next.
		sweepBoth(r.t, r.stock, r.patched, 0)
	}
}

func (r *run) tick(d time.Duration) error {
	r.note("clock +%v", d)
	r.now += d
	r.sweep(d)
	if err := r.check(outcome{swept: true}); err != nil {
		return err
	}
	return r.checkStats()
}

// portEvent takes a port down or away, or brings back one that is.
func (r *run) portEvent() error {
	port := slices.IndexFunc(r.ports[:], func(state portState) bool { return state != up })
	state := up
	if port < 0 {
		port, state = 1+r.random.IntN(portCount), oneOf(r, down, absent)
		// A port takes revived entries along, but here stock has a copy that stays.
		for _, e := range r.stock.flows.sorted() {
			if r.revived[e.key] && e.uses(uint32(port)) {
				if err := r.flowMods(mod{entry: e, command: openflow.FlowDeleteStrict}); err != nil {
					return err
				}
			}
		}
	}
	r.note("port %d %s", port, [...]string{up: "up", down: "down", absent: "deleted"}[state])
	for _, p := range []*peer{r.stock, r.patched} {
		switch {
		case state == absent:
			p.vsctl("del-port", sandbox.PortName(bridge, port))
		case r.ports[port] == absent:
			must(r.t, p.AddPort(r.t.Context(), bridge, port))
		default:
			must(r.t, p.SetLink(r.t.Context(), bridge, port, state == up))
		}
	}
	if r.ports[port] = state; state == up {
		return r.check(outcome{})
	}
	return r.check(outcome{lostPort: uint32(port)})
}

func (r *run) reconfigure() error {
	switch n := r.random.IntN(10); {
	case n < 3 && r.limit > 0:
		return r.setLimit(0, r.limit-3+r.random.IntN(7))
	case n == 3:
		return r.switchOffAndOn()
	case n == 4:
		r.note("retention/flush")
		_, err := r.patched.Appctl(r.t.Context(), "retention/flush", bridge)
		must(r.t, err)
		return r.check(outcome{flushed: true})
	case n == 5:
		r.set(retention.KeyPolicy, oneOf(r, policies...))
		r.set(retention.KeyPolicy, r.policy)
	default:
		r.set(retention.KeyWeight, oneOf(r, 0.5, 1, 1))
		r.set(retention.KeyWindow, oneOf(r, 0, 0, 5))
		r.set(retention.KeyMaxIdle, oneOf(r, 0, 6, 300))
		r.set(retention.TargetKey(0), oneOf(r, 3, 100, 100))
	}
	return r.check(outcome{})
}

func (r *run) set(key string, value any) {
	r.note("set %s=%v", key, value)
	r.patched.vsctl("set", "Bridge", bridge, setting(key, value))
}

func (r *run) switchOffAndOn() error {
	r.note("retention off")
	r.patched.vsctl("remove", "Bridge", bridge, "other_config", retention.KeyTables)
	if err := r.check(outcome{flushed: true}); err != nil {
		return err
	}
	r.set(retention.KeyTables, "all")
	return nil
}

func (r *run) setLimit(table uint8, limit int) error {
	r.note("table %d flow_limit=%d evict=%t", table, limit, r.evict)
	r.limits[table] = limit
	for _, p := range []*peer{r.stock, r.patched} {
		must(r.t, p.LimitTable(r.t.Context(), bridge, int(table), limit, r.evict))
	}
	return r.check(outcome{})
}
