package proof

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"
)

// step takes one random step on both switches and checks the outcome.
func (r *trial) step() error {
	if repaired, err := r.repair(); repaired {
		return err
	}
	switch n := r.random.IntN(100); {
	case n < 15 && r.has(conjunctions):
		return r.add(r.conjunctionRule())
	case n < 30:
		return r.add(r.reactiveRule())
	case n < 32, n < 37 && r.has(tables):
		return r.add(r.fixedRule())
	case n < 46:
		return r.changeRule()
	case n < 48:
		return r.changeMiss()
	case n < 49, n < 55 && r.downPort != 0:
		return r.togglePort()
	case n < 60 && r.has(groups):
		return r.changeGroupOrMeter()
	case n < 65 && r.has(moves):
		return r.move()
	case n < 78:
		return r.traffic()
	case n < 80:
		return r.insist()
	default:
		return r.tick(pick[time.Duration](r, 400, 1000, 1001, 1500, 3500) * time.Millisecond)
	}
}

// repair keeps the tables in a state where entries can be retained: it puts
// back a table's last entry, or deletes a broad one that would stay for ever.
func (r *trial) repair() (bool, error) {
	var hasMiss [lastTable + 1]bool
	for _, cookie := range slices.Sorted(maps.Keys(r.active)) {
		e := r.rules[cookie]
		if e.priority == 0 {
			hasMiss[e.table] = !e.drops
		} else if e.idle == 0 && !e.isClause() && r.chance(8) {
			return true, r.delete(e)
		}
	}
	for table := range r.tableCount() {
		if !hasMiss[table] && r.chance(40) {
			return true, r.add(r.missRule(table))
		}
	}
	return false, nil
}

// ofctl runs a command on both switches, which must accept or refuse it alike.
func (r *trial) ofctl(c change, args ...string) error {
	r.note("ovs-ofctl %s", strings.Join(args, " "))
	stock := make(chan error)
	go func() {
		_, err := r.stock.Ofctl(r.t.Context(), args...)
		stock <- err
	}()
	_, got := r.patched.Ofctl(r.t.Context(), args...)
	switch want := <-stock; {
	case (want == nil) != (got == nil) && !c.ofKept:
		return fmt.Errorf("only one switch refused: %w", errors.Join(want, got))
	case got != nil && !strings.Contains(got.Error(), "OFPT_ERROR"):
		return got
	case got != nil:
		r.note("  refused")
		c = change{}
	case c.accepted != nil:
		c.accepted()
	}
	return r.check(c)
}

func (r *trial) add(e *rule) error {
	c := change{added: e}
	for cookie := range r.active {
		if old := r.rules[cookie]; old.uneven && c.replaces(old) {
			e.idle, e.uneven = 0, true // It inherits the last use, on which the switches differ.
		}
	}
	return r.ofctl(c, "add-flow", bridge, e.String())
}

func (r *trial) delete(e *rule) error {
	return r.ofctl(change{deletes: true}, "--strict", "del-flows", bridge, e.place.String())
}

// changeRule replaces, modifies or deletes an entry, most often a kept one.
func (r *trial) changeRule() error {
	e := someRule(r, r.kept)
	if e == nil || r.chance(30) {
		e = someRule(r, r.all)
	}
	if e == nil || e.priority == 0 || e.isClause() {
		return nil
	}
	b := r.someBehavior(e.table)
	switch r.random.IntN(5) {
	case 0:
		return r.delete(e)
	case 1, 2:
		return r.add(r.newRule(e.place, b, 2))
	default:
		// The controller may have modified it because it knows of a move.
		accepted := func() { e.behavior, e.moved = b, false }
		return r.ofctl(change{accepted: accepted, ofKept: r.isKept(e.cookie)},
			"--strict", "mod-flows", bridge, fmt.Sprintf("%v,actions=%s", e.place, b.actions))
	}
}

// changeMiss changes what becomes of the packets that miss a table.
func (r *trial) changeMiss() error {
	table := r.random.IntN(r.tableCount())
	switch r.random.IntN(3) {
	case 0:
		return r.add(r.missRule(table))
	case 1:
		return r.delete(&rule{place: place{table: table}})
	default:
		return r.ofctl(change{}, "-O", "OpenFlow11", "mod-table", bridge, fmt.Sprint(table), pick(r, "controller", "continue", "drop"))
	}
}

func (r *trial) changeGroupOrMeter() error {
	group, meter := 1+r.random.IntN(groupCount), fmt.Sprint("meter=", 1+r.random.IntN(meterCount))
	switch r.random.IntN(7) {
	case 0:
		return r.ofctl(change{deletes: true, indirectly: true}, "del-groups", bridge, fmt.Sprint("group_id=", group))
	case 1:
		return r.ofctl(change{deletes: true, indirectly: true}, "del-meter", bridge, meter)
	case 2, 3:
		return r.ofctl(change{}, "add-meter", bridge, meter+",kbps,band=type=drop,rate=1000000")
	default:
		text, ports := r.someGroup(group)
		return r.ofctl(change{accepted: func() { r.buckets[group] = ports }}, "--may-create", "mod-group", bridge, text)
	}
}

func (r *trial) togglePort() error {
	if r.downPort != 0 {
		return r.setLink(r.downPort, true)
	}
	return r.setLink(r.somePort(), false)
}

func (r *trial) setLink(port int, up bool) error {
	if r.downPort = port; up {
		r.downPort = 0
	}
	r.note("port %d up=%t", port, up)
	for _, p := range []*peer{r.stock, r.patched} {
		must(r.t, p.SetLink(r.t.Context(), bridge, port, up))
	}
	return r.check(change{})
}

func (r *trial) tick(d time.Duration) error {
	r.note("clock +%v", d)
	r.now += d
	sweepBoth(r.t, r.stock, r.patched, d)
	return r.check(change{swept: true})
}

// traffic sends a few packets, by preference ones that kept entries answer.
func (r *trial) traffic() error {
	probes := r.probes()
	paths := trace(r.patched, probes)
	for i, p := range probes {
		if r.chance(2) || slices.ContainsFunc(paths[i].cookies, r.isKept) && r.chance(10) {
			if _, err := r.send(p); err != nil {
				return err
			}
		}
	}
	return nil
}

// insist keeps one packet coming for longer than retain-max-stale, too often for
// the entry that it revives to idle out again.
func (r *trial) insist() error {
	probes := r.probes()
	i := slices.IndexFunc(trace(r.patched, probes), func(p path) bool { return slices.ContainsFunc(p.cookies, r.isKept) })
	for end := r.now + r.maxStale; i >= 0 && r.now <= end; {
		if _, err := r.send(probes[i]); err != nil {
			return err
		}
		if err := r.tick(time.Second); err != nil {
			return err
		}
	}
	return nil
}

// send gives both switches a packet, and reports whether the patched one passed
// it to the controller. It leaves out a packet that would refresh an active
// entry in one switch alone: a controller would have made up the difference.
func (r *trial) send(p probe) (bool, error) {
	want, got := trace(r.stock, []probe{p})[0], trace(r.patched, []probe{p})[0]
	for _, cookie := range slices.Concat(want.cookies, got.cookies) {
		if r.isKept(cookie) || slices.Contains(want.cookies, cookie) == slices.Contains(got.cookies, cookie) {
			continue
		}
		if r.rules[cookie].idle > 0 {
			return false, nil
		}
		r.rules[cookie].uneven = true
	}
	r.note("packet %v", p)
	for _, side := range []*peer{r.stock, r.patched} {
		side.packetIns = nil
		must(r.t, side.Inject(r.t.Context(), bridge, p.inPort, p.frame(r.t)))
		side.send()
	}
	for _, cookie := range got.cookies {
		r.all[cookie]++
		if k := r.kept[cookie]; k != nil {
			r.saw[sawRevived]++
			k.revived, k.used = true, r.now
		}
	}
	return len(r.patched.packetIns) > 0, r.check(change{})
}

// move takes a host to another port. If the controller is sent the same
// broadcast or flow from the old port and then from the new, the switch has
// been shown the move.
func (r *trial) move() error {
	host := r.someHost()
	if e := someRule(r, r.kept); e != nil && len(e.hosts) > 0 {
		host = pick(r, e.hosts...)
	}
	sign := probe{from: host, to: pick(r, everyone, (host+1)%hostCount), inPort: r.hostPort[host], udpPort: 80}
	seenBefore, err := r.send(sign)
	if err != nil {
		return err
	}
	r.hostPort[host] = 1 + (r.hostPort[host]+r.random.IntN(portCount-1))%portCount
	sign.inPort = r.hostPort[host]
	r.note("host %s moves to port %d", ip(host), sign.inPort)
	named := func(cookie uint64) bool { return slices.Contains(r.rules[cookie].hosts, host) }
	hadKept := slices.ContainsFunc(slices.Collect(maps.Keys(r.kept)), named)
	if seenAfter, err := r.send(sign); err != nil || !seenBefore || !seenAfter {
		return err
	}
	if hadKept {
		r.saw[sawMove]++
	}
	for cookie := range r.all {
		r.rules[cookie].moved = r.rules[cookie].moved || named(cookie)
	}
	return r.tick(0)
}
