package session

import (
	"ovs-lru/flowcache/internal/table"
	"ovs-lru/internal/openflow"
)

// poll is the proxy's own questions to the switch.
type poll struct {
	via        *Channel
	flows      *table.Poll // while its reply is outstanding
	xid        uint32
	askedPorts bool
}

func (p *poll) start(s *Switch) {
	if !s.tables.PollDue() {
		return
	}
	// A poll that is outstanding is given up only if its connection seems dead.
	c := s.speaker()
	if c == nil || p.flows != nil && (p.via == c || !p.via.own.overdue()) {
		return
	}
	// To the switch, a poll is a sign that its controller lives.
	if !c.line.ControllerJustHeard() {
		return
	}
	if !p.askedPorts && c.version != openflow.Version10 {
		c.own.ask(openflow.PortListRequest{})
	}
	if s.tables.Ports.TakeGroupRequest() && c.version != openflow.Version10 {
		c.own.ask(openflow.GroupListRequest{})
	}
	c.own.Barrier(nil)
	*p = poll{via: c, flows: s.tables.BeginPoll(), xid: c.own.ask(openflow.AllFlows()), askedPorts: true}
}

func (p *poll) reply(c *Channel, m openflow.Message) error {
	if p.via != c {
		return nil
	}
	if p.flows == nil || p.xid != m.XID() {
		if list, err := openflow.ParsePortList(m); err == nil {
			c.sw.tables.Ports.List(list)
		} else if list, err := openflow.ParseGroupList(m); err == nil {
			c.sw.tables.Ports.GroupList(c.version, list)
		}
		return nil
	}
	part, err := openflow.ParseFlowStatsReply(m)
	if err != nil {
		return err
	}
	if p.flows.Reply(part, c.version); !part.More {
		p.flows = nil
	}
	return nil
}

// refused reports whether an error is about the poll, which it then ends.
func (p *poll) refused(c *Channel, xid uint32) bool {
	if p.via != c || p.flows == nil || p.xid != xid {
		return false
	}
	p.flows = nil
	return true
}
