package session

import (
	"fmt"

	"ovs-lru/flowcache/internal/table"
	"ovs-lru/flowcache/internal/tally"
	"ovs-lru/internal/openflow"
)

// event follows a message on its way to the controller, and reports whether it
// has been dealt with and must go no further.
func (c *Channel) event(m openflow.Message) (handled bool, err error) {
	switch m.Type() {
	case openflow.TypeHello, openflow.TypeEchoRequest, openflow.TypeEchoReply, openflow.TypeGetConfigReply,
		openflow.TypeBarrierReply, openflow.TypeQueueConfigReply, openflow.TypeGetAsyncReply,
		openflow.TypeTableStatus, openflow.TypeControllerStatus:
		return false, nil
	case openflow.TypeFeaturesReply:
		return false, c.features(m)
	case openflow.TypeRoleReply, openflow.TypeRoleStatus:
		return false, c.roleChange(m)
	case openflow.TypeStatsReply:
		return c.queries.reply(c, m)
	case openflow.TypeError:
		return false, c.refusal(m)
	case openflow.TypeBundleControl:
		return false, c.backlog.controlReply(m)
	}
	if !c.sw.Caching() {
		return false, nil
	}
	switch m.Type() {
	case openflow.TypePacketIn:
		return c.packetIn(m)
	case openflow.TypeFlowRemoved:
		return c.flowRemoved(m)
	case openflow.TypePortStatus:
		status, err := openflow.ParsePortStatus(m)
		if err == nil {
			c.sw.tables.Ports.Status(status)
		}
		return false, err
	}
	c.sw.flush(tally.CauseUnknown)
	return false, nil
}

func (c *Channel) packetIn(m openflow.Message) (handled bool, err error) {
	var in table.Arrival
	if err := c.sw.tables.Inspect(m, &in); err != nil {
		return false, err
	}
	if len(c.sw.channels) == 1 && c.copies.empty() {
		return c.sw.tables.Answer(&in), nil
	}
	wanted := func(r openflow.Reasons) bool { return r.PacketIn != 0 }
	return c.once(packetInID(&in), wanted, func() bool { return c.sw.tables.Answer(&in) }), nil
}

func (c *Channel) flowRemoved(m openflow.Message) (handled bool, err error) {
	r, err := openflow.ParseFlowRemoved(m)
	if err != nil {
		return false, err
	}
	wanted := func(r openflow.Reasons) bool { return r.FlowRemoved != 0 }
	return c.once(flowRemovedID(&r), wanted, func() bool { return c.sw.tables.FlowRemoved(&r) }), nil
}

func (c *Channel) features(m openflow.Message) error {
	f, err := openflow.ParseFeatures(m)
	switch {
	case err != nil:
		return err
	case c.version != openflow.Version10 && f.AuxiliaryID != 0:
		c.giveUp(tally.Auxiliary)
	case c.sw.Caching() && !c.identified:
		c.identified = true
		if len(c.sw.channels) == 1 {
			c.sw.tally.Log = c.sw.tally.Log.With("datapath", fmt.Sprintf("%016x", f.DatapathID))
		}
		c.sw.tally.Log.Info("caching", "version", c.version.String(), "controllers", len(c.sw.channels))
		if list, err := openflow.ParsePortList(m); err == nil { // only OpenFlow 1.0 has it here
			c.sw.tables.Ports.List(list)
		}
	}
	return nil
}

// roleChange follows the switch's word on the role of this controller.
func (c *Channel) roleChange(m openflow.Message) error {
	role, err := openflow.ParseRole(m)
	if m.Type() == openflow.TypeRoleReply {
		c.roleRequests = max(c.roleRequests-1, 0)
	}
	if err != nil || role == c.role || role == openflow.RoleUnchanged {
		return err
	}
	// A new master, or one that is not behind the proxy, may want other entries.
	if role == openflow.RoleMaster || c.role == openflow.RoleMaster || len(c.sw.channels) == 1 {
		c.sw.flush(tally.CauseRole)
	}
	for _, other := range c.sw.channels {
		if role == openflow.RoleMaster && other.role == openflow.RoleMaster {
			other.role = openflow.RoleSlave // which the switch need not tell it
		}
	}
	c.role = role
	return nil
}

// refusal follows an error about a message of the controller.
func (c *Channel) refusal(m openflow.Message) error {
	refusal, err := openflow.ParseRefusal(m)
	if err != nil {
		return err
	}
	if refusal.Of == openflow.TypeRoleRequest {
		c.roleRequests = max(c.roleRequests-1, 0)
	}
	c.queries.refused(&refusal)
	ignored := c.role == openflow.RoleSlave && refusal.Type == openflow.ErrorBadRequest
	if held := c.backlog.refused(&refusal); !held && !ignored && c.sw.Caching() {
		c.sw.tables.Refusals.OfController(&refusal)
	}
	return nil
}

// ownReply handles a reply that the controller must never see.
func (c *Channel) ownReply(m openflow.Message) error {
	switch m.Type() {
	case openflow.TypeBarrierReply:
		c.own.barrierAnswered()
		return nil
	case openflow.TypeStatsReply:
		return c.sw.poll.reply(c, m)
	}
	refusal, err := openflow.ParseRefusal(m)
	if err != nil {
		return err
	}
	c.sw.tally.Refusals.Add(1)
	c.sw.tally.Log.Debug("the switch refused a message of the proxy", "error", refusal.Error)
	switch {
	case refusal.Of == openflow.TypeBarrierRequest:
		c.own.barrierAnswered()
	case c.sw.poll.refused(c, m.XID()):
	case c.sw.Caching():
		c.sw.tables.Refusals.OfProxy(&refusal)
	}
	return nil
}
