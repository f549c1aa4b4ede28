package session

import (
	"slices"

	"ovs-lru/flowcache/internal/action"
	"ovs-lru/flowcache/internal/tally"
	"ovs-lru/internal/openflow"
)

// request follows a message on its way to the switch. The error is for one that
// may change the tables and does not parse.
func (c *Channel) request(m openflow.Message) error {
	switch m.Type() {
	case openflow.TypeHello, openflow.TypeError, openflow.TypeEchoRequest, openflow.TypeEchoReply,
		openflow.TypeFeaturesRequest, openflow.TypeGetConfigRequest, openflow.TypeSetConfig,
		openflow.TypeBarrierRequest, openflow.TypeQueueConfigRequest, openflow.TypeGetAsyncRequest:
		return nil
	case openflow.TypeRoleRequest:
		if role, err := openflow.ParseRole(m); err == nil && role != openflow.RoleUnchanged {
			c.roleRequests++
		}
		return nil
	case openflow.TypeSetAsync:
		return c.setAsync(m)
	case openflow.TypePacketOut:
		if c.sw.Caching() {
			c.sw.tables.PacketOut(m)
		}
		return nil
	case openflow.TypeStatsRequest:
		return c.statsRequest(m)
	case openflow.TypeExperimenter:
		if changesFormats(m) {
			c.sw.tables.Purge()
			c.giveUp(tally.Formats)
			return nil
		}
	case openflow.TypeBundleAdd:
		return c.backlog.addToBundle(m)
	case openflow.TypeBundleControl:
		c.order.follow(c)
		return c.backlog.control(m)
	}
	if c.role == openflow.RoleSlave && c.roleRequests == 0 {
		return nil // the switch will refuse it
	}
	c.order.follow(c)
	return c.backlog.changeInOrder(m)
}

// change applies a message of the controller that may change flow tables.
func (c *Channel) change(m openflow.Message) error {
	t := c.sw.tables
	if !c.sw.Caching() {
		return nil
	}
	switch m.Type() {
	case openflow.TypeFlowMod:
		f, err := openflow.ParseFlowMod(m)
		if err == nil {
			t.FlowMod(&f, m)
		}
		return err
	case openflow.TypeGroupMod:
		mod, err := openflow.ParseGroupMod(m)
		if err != nil {
			return err
		}
		if mod.Command == openflow.ModDelete {
			t.DeleteUsers(func(l action.List) bool { return l.UsesGroup(mod.Group) }, openflow.RemovedGroupDelete, m)
		}
		t.Ports.GroupMod(c.version, mod)
	case openflow.TypeMeterMod:
		mod, err := openflow.ParseMeterMod(m)
		if err == nil && mod.Command == openflow.ModDelete {
			t.DeleteUsers(func(l action.List) bool { return l.UsesMeter(mod.Meter) }, openflow.RemovedMeterDelete, m)
		}
		return err
	case openflow.TypePortMod:
		mod, err := openflow.ParsePortMod(m)
		if err == nil && mod.SwitchesOff() {
			t.Ports.Off(mod.Port)
		}
		return err
	case openflow.TypeTableMod:
		t.TableMod()
	default:
		t.Flush(tally.CauseUnknown)
	}
	return nil
}

func (c *Channel) statsRequest(m openflow.Message) error {
	stats, err := openflow.ParseStats(m)
	switch {
	case err != nil:
	case stats.Kind == openflow.StatsFlow, stats.Kind == openflow.StatsAggregate:
		if c.sw.Caching() {
			c.queries.begin(c.sw.tables, m)
		}
	case startsMonitor(stats):
		c.sw.tables.Purge()
		c.giveUp(tally.Monitor)
	case stats.Kind == openflow.StatsExperimenter, stats.Kind == openflow.StatsFlowCounts15,
		stats.Kind == openflow.StatsTableFeatures && len(stats.Body) > 0:
		return c.backlog.changeInOrder(m)
	}
	return nil
}

const nicira = 0x2320

// isExtension reports whether b starts with a vendor's id and one of some subtypes.
func isExtension(b []byte, vendor uint32, subtypes ...uint32) bool {
	return len(b) >= 8 && be.Uint32(b) == vendor && slices.Contains(subtypes, be.Uint32(b[4:]))
}

// changesFormats reports whether m is a Nicira extension after which flow-mods,
// packet-ins or FLOW_REMOVED no longer come or read as the standard says.
func changesFormats(m openflow.Message) bool {
	const flowFormat, tableID, packetInFormat, async, id, asyncProps = 12, 15, 16, 19, 20, 27
	return isExtension(m.Payload(), nicira, flowFormat, tableID, packetInFormat, async, id, asyncProps)
}

func startsMonitor(stats openflow.Stats) bool {
	const niciraMonitor, onf, onfMonitor = 2, 0x4f4e4600, 1870
	return stats.Kind == openflow.StatsFlowMonitor ||
		stats.Kind == openflow.StatsExperimenter && (isExtension(stats.Body, nicira, niciraMonitor) || isExtension(stats.Body, onf, onfMonitor))
}

func (c *Channel) setAsync(m openflow.Message) error {
	async, err := openflow.ParseSetAsync(m, c.async)
	if err != nil {
		return err
	}
	if c.async = async; !(peers{c.sw}).WantMisses() {
		c.sw.flush(tally.CauseTableMiss)
	}
	return nil
}
