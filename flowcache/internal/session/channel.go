package session

import (
	"encoding/binary"
	"time"

	"ovs-lru/flowcache/internal/tally"
	"ovs-lru/internal/openflow"
)

var be = binary.BigEndian

// Line is the pair of connections that carry a Channel.
type Line interface {
	// Congested reports whether so much is queued for a side that the proxy should
	// add nothing of its own.
	Congested(Side) bool
	// Stalled reports whether the switch is not being read, because the controller
	// does not keep up.
	Stalled() bool
	// ControllerSilent reports whether the controller has stopped answering. The
	// switch must then hear nothing from the proxy either, or it would never notice.
	ControllerSilent() bool
	// ControllerJustHeard reports whether the controller was heard a moment ago. If
	// not, the line asks it for a sign of life.
	ControllerJustHeard() bool
}

// Channel is the conversation between a switch and one of its controllers.
type Channel struct {
	sw      *Switch
	line    Line
	version openflow.Version // 0 until the hellos have passed
	// opaque, unless None, is why the model cannot follow this channel.
	opaque     tally.Reason
	identified bool
	role       openflow.Role
	// roleRequests counts the requests for a role that the switch has not answered.
	roleRequests int
	async        openflow.Async

	own     own
	order   order
	backlog backlog
	queries queries
	copies  copies
}

// NewChannel returns a channel that must join a Switch before its first message.
func NewChannel(line Line) *Channel {
	c := &Channel{line: line, role: openflow.RoleEqual, async: openflow.DefaultAsync()}
	c.own, c.backlog.channel = newOwn(c), c
	return c
}

// FromController handles one message, which it may change. Whatever that is, it
// goes on to the switch: refusing it is for the switch to do.
func (c *Channel) FromController(now time.Duration, m openflow.Message) Output {
	c.sw.begin(now)
	understood := c.understands(m)
	c.own.yieldXID(m.XID())
	var err error
	if understood {
		err = c.request(m)
	}
	c.order.send(c, m)
	if err != nil {
		c.backlog.awaitVerdict(m)
	}
	return c.sw.out
}

// FromSwitch handles one message, which it may change. An error ends the channel.
func (c *Channel) FromSwitch(now time.Duration, m openflow.Message) (Output, error) {
	c.sw.begin(now)
	understood := c.understands(m)
	var handled bool
	var err error
	if c.own.owns(m) {
		handled, err = true, c.ownReply(m)
	} else if understood {
		handled, err = c.event(m)
	}
	if !handled && err == nil {
		c.emit(ToController, m)
	}
	return c.sw.out, err
}

// Sync has done called once the switch has handled all of the proxy's messages on
// this channel. It reports false, and never calls done, if it has already.
func (c *Channel) Sync(now time.Duration, done func()) (Output, bool) {
	c.sw.begin(now)
	pending := c.sw.Caching() && c.own.sync(done)
	return c.sw.out, pending
}

// understands reports whether m can be read. The first message after the hellos
// shows which version the peers have agreed on.
func (c *Channel) understands(m openflow.Message) bool {
	if c.version == 0 && m.Type() > openflow.TypeError {
		if c.version = m.Version(); !c.version.Supported() {
			c.opaque = tally.Version
		}
		c.sw.review()
	}
	if c.version != 0 && m.Version() != c.version {
		c.sw.flush(tally.CauseUnknown)
		return false
	}
	return c.version.Supported()
}

// giveUp leaves the switch to its controllers for as long as this channel lasts.
func (c *Channel) giveUp(why tally.Reason) {
	c.opaque = why
	c.sw.review()
}

// wants returns the reasons for which the controller is now sent each message.
func (c *Channel) wants() openflow.Reasons {
	if c.role == openflow.RoleSlave {
		return c.async.Slave
	}
	return c.async.Master
}

func (c *Channel) emit(side Side, m openflow.Message) {
	c.sw.out = append(c.sw.out, Send{c.line, side, m})
}

// tell sends the controller a message of ours, unless it does not fit into one.
func (c *Channel) tell(xid uint32, body openflow.Body) {
	if m, err := openflow.Encode(c.version, xid, body); err == nil {
		c.emit(ToController, m)
	}
}

// DatapathID returns the id of the switch if m is the features reply of a main
// connection, in any version.
func DatapathID(m openflow.Message) (id uint64, ok bool) {
	const auxiliaryID = 13
	p := m.Payload()
	if m.Type() != openflow.TypeFeaturesReply || len(p) <= auxiliaryID || m.Version() >= openflow.Version13 && p[auxiliaryID] != 0 {
		return 0, false
	}
	return be.Uint64(p), true
}
