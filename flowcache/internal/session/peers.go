package session

import (
	"ovs-lru/flowcache/internal/table"
	"ovs-lru/internal/openflow"
)

// peers is what the model of the tables sees of a Switch.
type peers struct{ *Switch }

func (p peers) Sender() table.Sender {
	if c := p.speaker(); c != nil {
		return &c.own
	}
	return nil
}

// speaker returns the channel for the proxy's own messages, or nil if there must
// be none now. It is the same one for as long as possible, which keeps them in order.
func (s *Switch) speaker() (speaker *Channel) {
	for _, c := range s.channels {
		// After a role request any channel may be a slave, whose packet-outs are refused.
		if c.backlog.waiting() || c.roleRequests > 0 {
			return nil
		}
		stuck := len(s.channels) > 1 && (c.line.Stalled() || c.own.overdue())
		if speaker == nil && !stuck && c.version != 0 && c.role != openflow.RoleSlave && c.own.ready() && !c.order.holding() &&
			!c.line.Congested(ToSwitch) && !c.line.ControllerSilent() {
			speaker = c
		}
	}
	return speaker
}

func (p peers) Report(r *openflow.FlowRemoved) {
	for _, c := range p.channels {
		report := *r
		if c.version < openflow.Version14 { // which has fewer reasons
			switch r.Reason {
			case openflow.RemovedMeterDelete:
				report.Reason = openflow.RemovedDelete
			case openflow.RemovedEviction:
				report.Reason = openflow.RemovedIdleTimeout
			}
		}
		if c.version != 0 && c.wants().FlowRemoved&(1<<report.Reason) != 0 {
			c.tell(0, &report)
		}
	}
}

func (p peers) ReportsCongested() bool {
	for _, c := range p.channels {
		if c.line.Congested(ToController) {
			return true
		}
	}
	return false
}

func (p peers) WantMisses() bool {
	for _, c := range p.channels {
		if c.wants().PacketIn&(1<<openflow.ReasonNoMatch|1<<openflow.ReasonAction) != 0 {
			return true
		}
	}
	return false
}
