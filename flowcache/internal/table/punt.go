package table

import (
	"time"

	"ovs-lru/flowcache/internal/action"
	"ovs-lru/flowcache/internal/store"
	"ovs-lru/internal/openflow"
)

// A switch gives the reason "no match" to few of the packets that are misses to a
// controller. One from an asking entry above priority 0, as ONOS has them, gets
// the reason of a packet that some entry sends on purpose. So does one from a
// table-miss entry of OpenFlow 1.0 or in the action set, and one that we released.
// This file tells them apart.

// punts tracks whether the store knows of every other way to the controller.
type punts struct {
	entries *entries

	doubted      time.Duration // the latest sign that it may not
	surveyed     time.Duration // when the latest complete poll was sent
	recirculated time.Duration // when we last sent a packet through the tables
}

func (p *punts) reset() { p.doubted, p.surveyed, p.recirculated = longAgo, longAgo, longAgo }

// known allows for packet-ins that a poll's reply has overtaken.
func (p *punts) known(now time.Duration) bool {
	return p.surveyed > p.doubted && now-p.doubted > reportDelay
}

// note follows an entry that the switch has or is given. A packet-in can be traced
// to it only if it is stored, and sends the packet as it matched it.
func (p *punts) note(effect action.Effect, stored bool, now time.Duration) {
	if effect.Is(action.MayPunt) && (!stored || effect.Is(action.Rewrites)) {
		p.doubted = now
	}
}

// PacketOut follows a packet that a controller may be sending to itself, or as a
// probe to the next switch.
func (t *Tables) PacketOut(m openflow.Message) {
	if out, err := openflow.ParsePacketOut(m); err != nil {
		t.punts.doubted = t.now
	} else if out.InPort != openflow.PortController && out.InPort != openflow.PortAny {
		t.punts.note(action.List{openflow.Apply(out.Actions...)}.Effect(m.Version(), 0), false, t.now)
	} else {
		t.borders.sent(out.Data, t.now)
	}
}

// intent is why a packet was sent to the controller.
type intent uint8

const (
	deliberate intent = iota
	missed
	probablyMissed // unless it came by a way that the store does not know
)

// intentOf traces a packet-in to its cause. If only our release of the packet gave
// it its reason, it gets the usual one back.
func (p *punts) intentOf(in *Arrival, now time.Duration) intent {
	released := openflow.ReasonPacketOut
	if in.version < openflow.Version14 {
		released = openflow.ReasonAction
	}
	switch in.Reason {
	case openflow.ReasonNoMatch:
		return missed
	case openflow.ReasonAction, openflow.ReasonActionSet, released:
	default:
		return deliberate
	}
	asker := p.askerOf(&in.Packet)
	if asker == nil || in.version != openflow.Version10 && asker.cookie != in.Cookie {
		return deliberate
	}
	usual := reasonFrom(asker, in.version)
	if in.Reason == released && now-p.recirculated <= recirculationTime {
		in.Reason = usual
	}
	switch {
	case in.Reason != usual, in.InPort == openflow.PortController, in.InPort == openflow.PortAny:
		return deliberate
	case usual == openflow.ReasonNoMatch, p.known(now):
		return missed
	}
	return probablyMissed
}

// askerOf returns the asking entry that a packet meets if no cached entry takes it,
// or nil if there is none or another entry may have sent it to the controller.
func (p *punts) askerOf(packet *store.Pattern) (asker *entry) {
	for e := range p.entries.store.Search(packet, store.Covering.Of(askers)) {
		if asker == nil || e.Priority > asker.Priority {
			asker = e
		}
	}
	if asker == nil {
		return nil
	}
	for e := range p.entries.store.Search(packet, store.Overlapping.Of().From(asker.Priority)) {
		if e.effect.Is(action.MayPunt) && (e.state != asking || e.Priority > asker.Priority) {
			return nil
		}
	}
	return asker
}

// reasonFrom returns the reason that Open vSwitch gives the packets of an asking entry.
func reasonFrom(asker *entry, v openflow.Version) openflow.PacketInReason {
	p, late := asker.Pattern(), asker.effect.Is(action.AsksLate)
	switch {
	case late && v >= openflow.Version14:
		return openflow.ReasonActionSet
	case !late && v >= openflow.Version13 && asker.Priority == 0 && p.MatchesAll():
		return openflow.ReasonNoMatch
	}
	return openflow.ReasonAction
}
