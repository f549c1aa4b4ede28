package live

import (
	"ovs-lru/internal/openflow"
	"ovs-lru/rulecache/action"
	"ovs-lru/rulecache/depgraph"
)

// A key identifies an entry in the switch.
type key struct {
	table    uint8
	priority uint16
	match    string
}

func flowKey(f depgraph.Flow) key { return key{f.Table, f.Priority, f.Match.OXM().Key()} }

// An entry is what is known of one entry in the switch.
type entry struct {
	match   openflow.Match
	cookie  uint64
	flags   uint16
	expires bool

	// A switch may report instructions in another form than it was given them.
	actions  string // action.Key as sent, or as first seen if someone else sent it
	reported string // action.Key as last seen
	unseen   bool   // sent, and in no dump yet

	packets, bytes uint64 // counted so far
	tally          *tally // nil unless it is a rule's own entry
}

// flagsFor returns the flags of the entries of a table. Those of the small one
// come and go, so their last packets are counted from FLOW_REMOVED.
func flagsFor(table uint8) uint16 {
	if table == action.CacheTable {
		return openflow.FlagSendFlowRemoved
	}
	return 0
}

func (e *entry) is(f depgraph.Flow) bool {
	return e.cookie == f.Cookie && e.actions == f.Actions.Key() && e.flags == flagsFor(f.Table) && !e.expires
}

// A mirror follows the two tables of the switch, and counts their packets.
type mirror struct {
	entries map[key]*entry
	leaving map[key][]*entry // deleted, oldest first, with FLOW_REMOVED yet to come

	hits, misses uint64 // packets that the small table handled, and passed on
	fresh        uint64 // packets that rules got since this was last set to 0
}

// count credits what an entry's counters have gained.
func (m *mirror) count(table uint8, e *entry, packets, bytes uint64) {
	if packets < e.packets || bytes < e.bytes {
		e.packets, e.bytes = 0, 0 // someone reset them
	}
	gained := packets - e.packets
	if e.tally != nil {
		e.tally.packets += gained
		e.tally.bytes += bytes - e.bytes
		e.tally.recent += float64(gained)
		m.fresh += gained
	}
	switch {
	case table != action.CacheTable:
	case e.tally != nil:
		m.hits += gained
	case e.actions == action.ToPolicy.Key():
		m.misses += gained
	}
	e.packets, e.bytes = packets, bytes
}

// countRemoved credits the last packets of entries that this process deleted.
func (m *mirror) countRemoved(reports []openflow.FlowRemoved) {
	for _, r := range reports {
		k := key{r.Table, r.Priority, r.Match.Key()}
		queue := m.leaving[k]
		if len(queue) == 0 || queue[0].cookie != r.Cookie {
			continue
		}
		m.count(r.Table, queue[0], r.Packets, r.Bytes)
		if m.leaving[k] = queue[1:]; len(queue) == 1 {
			delete(m.leaving, k)
		}
	}
}

// observe replaces the mirror's entries by a dump of both tables. An entry of
// p that an earlier process left brings its counters with it.
func (m *mirror) observe(dump []openflow.FlowStats, p *program) {
	entries := make(map[key]*entry, len(dump))
	for _, s := range dump {
		k, reported := key{s.Table, s.Priority, s.Match.Key()}, action.Key(s.Instructions)
		e := m.entries[k]
		if e == nil || e.cookie != s.Cookie {
			e = &entry{cookie: s.Cookie, actions: reported, reported: reported, tally: p.tallyOf(k, s.Cookie)}
		}
		if !e.unseen && e.reported != reported {
			e.actions = reported
		}
		e.match, e.reported, e.unseen = s.Match, reported, false
		e.flags, e.expires = s.Flags, s.IdleTimeout != 0 || s.HardTimeout != 0
		m.count(s.Table, e, s.Packets, s.Bytes)
		entries[k] = e
	}
	m.entries = entries
}

// A change is what turns the tables into the wanted ones.
type change struct {
	deletes []key
	adds    []depgraph.Flow
}

// diff compares the tables with p and the given content of the small one.
func (m *mirror) diff(p *program, cache []depgraph.Flow) change {
	var c change
	kept := make(map[key]bool, len(m.entries))
	want := func(k key, f depgraph.Flow) {
		if e := m.entries[k]; e != nil && e.is(f) {
			kept[k] = true
		} else {
			c.adds = append(c.adds, f)
		}
	}
	for i, f := range p.flows {
		want(p.keys[i], f)
	}
	for _, f := range cache {
		want(flowKey(f), f)
	}
	for k := range m.entries {
		if !kept[k] {
			c.deletes = append(c.deletes, k)
		}
	}
	return c
}

// flowMods returns c's deletes and then its adds, so that the small table never
// holds more than it does before or after.
func (m *mirror) flowMods(c change) []openflow.FlowMod {
	mods := make([]openflow.FlowMod, 0, len(c.deletes)+len(c.adds))
	for _, k := range c.deletes {
		mod := openflow.NewFlowMod(openflow.FlowDeleteStrict)
		mod.Table, mod.Priority, mod.Match = k.table, k.priority, m.entries[k].match
		mods = append(mods, mod)
	}
	for _, f := range c.adds {
		mod := openflow.NewFlowMod(openflow.FlowAdd)
		mod.Table, mod.Priority, mod.Match = f.Table, f.Priority, f.Match.OXM()
		mod.Cookie, mod.Flags, mod.Instructions = f.Cookie, flagsFor(f.Table), f.Actions.Instructions
		mods = append(mods, mod)
	}
	return mods
}

// apply records that the switch has committed c.
func (m *mirror) apply(c change, p *program) {
	for _, k := range c.deletes {
		if e := m.entries[k]; e.flags&openflow.FlagSendFlowRemoved != 0 {
			m.leaving[k] = append(m.leaving[k], e)
		}
		delete(m.entries, k)
	}
	for _, f := range c.adds {
		k := flowKey(f)
		m.entries[k] = &entry{cookie: f.Cookie, actions: f.Actions.Key(), unseen: true, tally: p.tallyOf(k, f.Cookie)}
	}
}

// adopt makes the entries count for the rules of p.
func (m *mirror) adopt(p *program) {
	for k, e := range m.entries {
		e.tally = p.tallyOf(k, e.cookie)
	}
}
