package session

import (
	"math/rand/v2"
	"time"

	"ovs-lru/flowcache/internal/tally"
	"ovs-lru/internal/openflow"
)

// maxBarriers stops a switch that ignores barriers from costing memory.
const maxBarriers = 4096

// own sends the proxy's messages on a channel, and tells the replies to them from
// those to the controller's, whose transaction ids pass unchanged. The proxy's ids
// share a prefix of 16 bits, which it gives up if the controller ever uses it.
type own struct {
	channel      *Channel
	prefix, last uint16
	// Counts of messages: all that were sent, those up to the latest flow-mod, and
	// those that the switch is known to have handled.
	sent, changed, handled int

	barriers []barrier // outstanding, oldest first
	// fence is set while the prefix is being given up, and holds the prefixes
	// that the controller has used since then.
	fence *prefixSet
}

type barrier struct {
	sent int // messages up to and with it
	at   time.Duration
	then []func()
}

type prefixSet [1 << 16 / 8]byte

func (p *prefixSet) add(prefix uint16)      { p[prefix/8] |= 1 << (prefix % 8) }
func (p *prefixSet) has(prefix uint16) bool { return p[prefix/8]&(1<<(prefix%8)) != 0 }

// newOwn starts far from 0, where most controllers start.
func newOwn(c *Channel) own { return own{channel: c, prefix: uint16(1<<15 + rand.N(1<<14))} }

// ready reports whether messages can be sent now.
func (o *own) ready() bool { return o.fence == nil && len(o.barriers) < maxBarriers }

func (o *own) Version() openflow.Version { return o.channel.version }

func (o *own) Attended() bool { return o.channel.line.ControllerJustHeard() }

func (o *own) Send(m openflow.Message) {
	o.last++
	o.sent++
	m[0] = byte(o.Version())
	m.SetXID(uint32(o.prefix)<<16 | uint32(o.last))
	if m.Type() == openflow.TypeFlowMod {
		o.changed = o.sent
	}
	o.channel.order.send(o.channel, m)
}

// ask sends a request that every version can express, and returns its id.
func (o *own) ask(request openflow.Body) uint32 {
	m, err := openflow.Encode(o.Version(), 0, request)
	if err != nil {
		panic(err)
	}
	o.Send(m)
	return m.XID()
}

func (o *own) Barrier(then func()) {
	o.ask(openflow.BarrierRequest{})
	if o.barriers = append(o.barriers, barrier{sent: o.sent, at: o.channel.sw.now}); then != nil {
		o.atLastBarrier(then)
	}
}

func (o *own) atLastBarrier(then func()) {
	last := &o.barriers[len(o.barriers)-1]
	last.then = append(last.then, then)
}

// after calls then once the switch has handled the first n messages. It sends a
// barrier unless one that is outstanding will do, or has to.
func (o *own) after(n int, then func()) {
	if len(o.barriers) > 0 && (!o.ready() || o.barriers[len(o.barriers)-1].sent >= n) {
		o.atLastBarrier(then)
	} else {
		o.Barrier(then)
	}
}

// overdue reports whether the switch has left a barrier unanswered for so long that
// the connection may be dead, as one is after the switch has restarted.
func (o *own) overdue() bool {
	return len(o.barriers) > 0 && o.channel.sw.now-o.barriers[0].at >= maxHoldTime
}

// changesPending reports whether the switch may not have handled a flow-mod of the
// proxy yet, and can be asked.
func (o *own) changesPending() bool {
	return o.handled < o.changed && o.ready() && !o.overdue() && !o.channel.line.ControllerSilent() && !o.channel.line.Stalled()
}

func (o *own) afterChanges(then func()) { o.after(o.changed, then) }

func (o *own) sync(done func()) (pending bool) {
	if pending = o.handled < o.sent; pending {
		o.after(o.sent, done)
	}
	return pending
}

func (o *own) barrierAnswered() {
	if len(o.barriers) == 0 {
		return
	}
	answered := o.barriers[0]
	o.barriers, o.handled = o.barriers[1:], answered.sent
	for _, then := range answered.then {
		then()
	}
}

// owns reports whether m answers a message of the proxy.
func (o *own) owns(m openflow.Message) bool {
	t := m.Type()
	return o.sent > 0 && uint16(m.XID()>>16) == o.prefix &&
		(t == openflow.TypeError || t == openflow.TypeBarrierReply || t == openflow.TypeStatsReply)
}

// yieldXID is called before a message of the controller is passed on. If its id
// is in our range, a barrier goes ahead of it. Replies up to that barrier's are
// ours, and then we move to a range that the controller has not used meanwhile.
func (o *own) yieldXID(xid uint32) {
	prefix := uint16(xid >> 16)
	if o.fence == nil && prefix == o.prefix && o.sent > 0 {
		o.Barrier(o.movePrefix)
		o.fence = new(prefixSet)
	}
	switch {
	case o.fence != nil:
		o.fence.add(prefix)
	case prefix == o.prefix:
		o.prefix += uint16(1 + rand.N(1<<15)) // nothing of ours is under way
	}
}

func (o *own) movePrefix() {
	start := uint16(rand.N(1 << 16))
	for i := range 1 << 16 {
		if prefix := start + uint16(i); !o.fence.has(prefix) {
			o.prefix, o.fence = prefix, nil
			return
		}
	}
	o.sent, o.changed, o.handled, o.fence = 0, 0, 0, nil
	o.channel.giveUp(tally.TransactionIDs)
}
