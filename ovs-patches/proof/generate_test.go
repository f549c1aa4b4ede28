package proof

import (
	"hash/crc32"
	"slices"

	"ovs-lru/internal/openflow"
)

// Bits of a cookie. The rest is a serial number.
const (
	excluded   = 1 // retain-exclude-cookie
	tagged     = 2 // what modifies and deletes filter on
	cookieStep = 4

	learnedCookie = 0x80000000
)

// keepCookie makes an OpenFlow 1.0 modify change no cookie and add no entry.
const keepCookie = 1<<64 - 1

func oneOf[T any](r *run, choices ...T) T { return choices[r.random.IntN(len(choices))] }

func (r *run) chance(percent int) bool { return r.random.IntN(100) < percent }

// plain reports that the run keeps to OpenFlow 1.0: one table, no table-miss
// entry and no bundles.
func (r *run) plain() bool { return r.version == openflow.Version10 }

// decide is the reactive controller: the entry for a packet that missed. Its
// entries have four masks and three priorities, and never overlap each other.
func (r *run) decide(table uint8, p packet) entry {
	k := key{table: table}
	switch p[ipDst] / 4 % 4 {
	case 0:
		k.priority, k.match = 20, k.match.with(p, ipDst, 0)
	case 1:
		k.priority, k.match = 30, k.match.with(p, ipDst, 1).with(p, inPort, 0)
	case 2:
		k.priority, k.match = 20, k.match.with(p, ipDst, 0).with(p, ipSrc, 0)
	default:
		k.priority, k.match = 40, k.match.with(p, ipDst, 1).with(p, udpDst, 0)
	}
	if !r.intent.has(k) {
		hash := crc32.ChecksumIEEE([]byte(k.String()))
		e := entry{
			key: k, action: action{output, 1 + hash%portCount},
			cookie: uint64(hash >> 8 & tagged), idle: uint16(1 + hash>>12%3), notify: hash>>16%4 > 0,
		}
		if table == 0 && !r.plain() && hash>>20%4 == 0 {
			e.action = action{kind: next}
		}
		r.intent[k] = e
	}
	return r.intent[k]
}

func missEntry(table uint8) entry { return entry{key: key{table: table}, action: action{kind: ask}} }

// someEntry picks an entry of the patched switch, most often an inactive one.
func (r *run) someEntry() entry {
	for _, from := range []flows{r.inactive(), r.patched.flows} {
		if len(from) > 0 && r.chance(65) {
			return oneOf(r, from.sorted()...)
		}
	}
	return r.decide(r.someTable(), r.packetIn(pattern{}))
}

func (r *run) someTable() uint8 {
	if r.plain() || r.chance(80) {
		return 0
	}
	return 1
}

// valueCount returns how many values a field takes in this run's packets.
func (r *run) valueCount(field int) uint64 {
	if r.crowded && field == ipDst {
		return 16 * fields[field].count
	}
	return fields[field].count
}

// packetIn picks a packet that m matches.
func (r *run) packetIn(m pattern) packet {
	var p packet
	for i, field := range fields {
		p[i] = (field.first+r.random.Uint64N(r.valueCount(i)))&^m[i].mask | m[i].value
	}
	return p
}

// packetsIn lists all the packets that m matches.
func (r *run) packetsIn(m pattern) []packet {
	packets := []packet{{}}
	for i, field := range fields {
		var longer []packet
		for value := field.first; value < field.first+r.valueCount(i); value++ {
			for _, p := range packets {
				if p[i] = value; value&m[i].mask == m[i].value {
					longer = append(longer, p)
				}
			}
		}
		packets = longer
	}
	return packets
}

// somePacket picks any packet, one for an entry, or one that an inactive entry
// has in common with another, which is where a fault would show.
func (r *run) somePacket() packet {
	choices := []pattern{{}, r.someEntry().match, r.someEntry().match}
	var shared []pattern
	all := r.patched.flows.sorted()
	for _, e := range r.inactive().sorted() {
		for _, other := range all {
			if other.key != e.key && other.table == e.table && other != missEntry(e.table) && other.match.overlaps(e.match) {
				shared = append(shared, e.match.and(other.match))
			}
		}
	}
	if len(shared) > 0 {
		choices = append(choices, oneOf(r, shared...), oneOf(r, shared...))
	}
	return r.packetIn(oneOf(r, choices...))
}

// keyNear picks a key that overlaps e's, and is at times the same.
func (r *run) keyNear(e entry) key {
	if r.chance(15) {
		return e.key
	}
	k := key{table: e.table, priority: oneOf[uint16](r, 0, 10, 10, 20, 30, 40, 50)}
	p := r.packetIn(e.match)
	if r.chance(92) {
		k.match = k.match.with(p, ipDst, oneOf(r, 0, 0, 0, 1, 1, 2))
	}
	for _, field := range []int{inPort, ethDst, ipSrc, udpDst} {
		if r.chance(25) {
			k.match = k.match.with(p, field, 0)
		}
	}
	return k
}

func (r *run) someAction(table uint8) action {
	a := action{kind: oneOf(r, output, output, output, output, output, drop, flood, ask, tap, next)}
	if r.plain() && a.kind == tap || a.kind == next && (r.plain() || table > 0) {
		a.kind = output
	}
	if r.learning && table == 0 && r.chance(50) {
		a.kind = learn
	}
	if a.kind == output || a.kind == tap || a.kind == learn {
		a.port = 1 + r.random.Uint32N(portCount)
	}
	return a
}

func (r *run) entryAt(k key) entry {
	r.serial += cookieStep
	e := entry{
		key: k, action: r.someAction(k.table), cookie: r.serial | oneOf[uint64](r, 0, tagged), notify: r.chance(75),
		idle: oneOf[uint16](r, 0, 1, 1, 2, 2, 5), hard: oneOf[uint16](r, 0, 0, 4, 8, 15),
	}
	if !r.anyEntry || r.chance(10) {
		e.cookie |= excluded
	}
	return e
}

func (r *run) someAdd() mod {
	near := r.someEntry()
	m := add(r.entryAt(r.keyNear(near)))
	switch r.random.IntN(4) {
	case 0: // The controller's own entry, before any packet asks for it.
		m.entry = r.decide(near.table, r.packetIn(oneOf(r, near.match, pattern{})))
	case 1: // One that is less likely to overlap.
		m.entry = r.entryAt(r.decide(r.someTable(), r.packetIn(pattern{})).key)
	}
	m.checkOverlap = r.chance(25)
	return m
}

// someChange picks a modify or a delete, strict or not.
func (r *run) someChange(strict, loose openflow.Command) mod {
	target := r.someEntry()
	m := mod{entry: r.entryAt(target.key), command: strict}
	if r.chance(40) {
		m.key, m.command = r.keyNear(target), loose
	}
	if !r.plain() && r.chance(15) {
		m.cookieMask = tagged
	}
	if m.deletes() && r.chance(15) {
		m.outPort = 1 + r.random.Uint32N(portCount)
	}
	return m
}

func (r *run) someModify() mod { return r.someChange(openflow.FlowModifyStrict, openflow.FlowModify) }
func (r *run) someDelete() mod { return r.someChange(openflow.FlowDeleteStrict, openflow.FlowDelete) }

// someBundle picks a few flow-mods, which often meet at one entry.
func (r *run) someBundle() []mod {
	var mods []mod
	if r.crowded {
		for range r.random.IntN(40) {
			mods = append(mods, add(r.entryAt(r.keyNear(entry{}))))
			last := &mods[len(mods)-1]
			last.match, last.idle = last.match.with(r.packetIn(last.match), ipDst, oneOf(r, 0, 0, 1)), 1
		}
	}
	for range 2 + r.random.IntN(4) {
		m := oneOf(r, r.someAdd, r.someAdd, r.someModify, r.someDelete)()
		if len(mods) > 0 && r.chance(25) {
			m.entry = r.entryAt(oneOf(r, mods...).key)
		}
		mods = append(mods, m)
	}
	if r.evict && r.mayEvict(mods) {
		// Stock corrupts its heap when it reverts an eviction, and which entry
		// goes is up to each switch, so no later flow-mod may depend on it.
		return mods[:1]
	}
	if r.chance(50) {
		mods = append(mods, add(entry{key: key{priority: 60}, action: action{kind: badGroup}}))
	}
	return mods
}

// sidestep keeps m, which follows earlier in a bundle, from the few cases in
// which the switches may rightly differ.
func (r *run) sidestep(m mod, earlier []mod) mod {
	// Until a bundle ends, a search of the table passes over the masks that the
	// bundle brought in, which are not the same on the two switches.
	if slices.ContainsFunc(earlier, mod.adds) {
		m.checkOverlap = false
		if m.modifies() {
			m.command = openflow.FlowModifyStrict
		} else if m.deletes() {
			m.command = openflow.FlowDeleteStrict
		}
	}
	if m.action.kind == learn && m.match[ipDst].mask == 0 {
		m.action.kind = output // It lacks the prerequisite for reading the address.
	}

	// An add inherits the last use of the entry that it replaces, which for one
	// that sends to the controller may be a miss that only stock had.
	if m.adds() && r.spared[m.key] && r.stock.flows.has(m.key) {
		m.idle = 0
	}

	// An inactive entry exists, which two kinds of flow-mod can tell. An add
	// that replaces an entry is not checked for overlap.
	inactive := r.inactive()
	m.checkOverlap = m.checkOverlap && !inactive.has(m.key)
	// An OpenFlow 1.0 modify that selects nothing is an add.
	if r.plain() && m.modifies() && slices.ContainsFunc(inactive.sorted(), m.selects) &&
		!slices.ContainsFunc(r.stock.flows.sorted(), m.selects) {
		m.cookie = keepCookie
	}
	return m
}

func (r *run) mayEvict(mods []mod) bool {
	size := [...]int{r.stock.flows.count(0), r.stock.flows.count(1)}
	for _, m := range mods {
		if m.adds() {
			size[m.table]++
		}
	}
	return size[0] > r.limits[0] || size[1] > r.limits[1]
}
