package session

import (
	"time"

	"ovs-lru/internal/openflow"
)

// A switch keeps messages in order only within a connection. If the proxy has put
// an entry back over one connection, a controller's delete could overtake that over
// another, and the entry would outlive it. So the delete waits for a barrier.

// Bounds on that wait, in case the other connection is stuck.
const (
	maxHoldTime  = time.Second
	maxHeldBytes = 256 << 10
)

// order holds back a channel's messages to the switch.
type order struct {
	queue []heldMessage
	bytes int
}

// heldMessage is a message, or else a gate at which later ones wait.
type heldMessage struct {
	message openflow.Message
	opens   *time.Duration // at the latest
}

func (o *order) holding() bool { return len(o.queue) > 0 }

// follow makes the next messages of c wait for those that the proxy has sent on
// other channels.
func (o *order) follow(c *Channel) {
	for _, other := range c.sw.channels {
		if other == c || !other.own.changesPending() {
			continue
		}
		opens := c.sw.now + maxHoldTime
		o.queue = append(o.queue, heldMessage{opens: &opens})
		other.own.afterChanges(func() {
			opens = 0
			o.release(c, false)
		})
	}
}

func (o *order) send(c *Channel, m openflow.Message) {
	if !o.holding() {
		c.emit(ToSwitch, m)
		return
	}
	o.queue, o.bytes = append(o.queue, heldMessage{message: m}), o.bytes+len(m)
	o.release(c, o.bytes > maxHeldBytes)
}

// release sends the messages up to the first closed gate, or all.
func (o *order) release(c *Channel, all bool) {
	for ; len(o.queue) > 0; o.queue = o.queue[1:] {
		if held := o.queue[0]; held.message != nil {
			o.bytes -= len(held.message)
			c.emit(ToSwitch, held.message)
		} else if !all && c.sw.now < *held.opens {
			return
		}
	}
	o.queue = nil
}
