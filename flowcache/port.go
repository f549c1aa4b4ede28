package flowcache

import (
	"slices"

	"ovs-lru/internal/openflow"
)

const maxDownPorts = 256

func (s *session) portStatus(m openflow.Message) error {
	status, err := openflow.ParsePortStatus(m)
	if err != nil {
		return err
	}
	// A new port may have the number of an old one.
	if status.Down() || status.Reason == openflow.PortAdded {
		s.dropPort(status.Port)
	}
	s.downPorts = slices.DeleteFunc(s.downPorts, func(port uint32) bool { return port == status.Port })
	if status.Down() {
		s.downPorts = append(s.downPorts[max(len(s.downPorts)+1-maxDownPorts, 0):], status.Port)
	}
	return nil
}

// portMod follows a port that is switched off, which a switch need not report
// to the controller that did it.
func (s *session) portMod(m openflow.Message) error {
	const portDown = 1
	p, err := payload(m, 24)
	if err != nil {
		return err
	}
	port, config := be.Uint32(p), p[16:]
	if s.version == openflow.Version10 {
		port, config = openflow.WidenPort(be.Uint16(p)), p[8:]
	}
	if mask := be.Uint32(config[4:]); be.Uint32(config)&mask&portDown != 0 {
		s.dropPort(port)
	}
	return nil
}

// dropPort drops the entries that match a port or send to it.
func (s *session) dropPort(port uint32) {
	for _, e := range s.store.all() {
		p := e.pattern()
		if e.role == cached && s.usesPort(&p, e.flowMod().Instructions, func(used uint32) bool { return used == port }) {
			s.demote(e, causePort)
		}
	}
}

// usesDownPort catches an entry that the controller chose before it heard that
// the port was down.
func (s *session) usesDownPort(p *pattern, ins instructions) bool {
	return s.usesPort(p, ins, func(port uint32) bool { return slices.Contains(s.downPorts, port) })
}

func (s *session) usesPort(p *pattern, ins instructions, test func(port uint32) bool) bool {
	return be.Uint32(p.mask[atInPort:]) != 0 && test(be.Uint32(p.value[atInPort:])) || ins.sendsToAny(s.version, test)
}
