package openflow

import "bytes"

// Reserved ports. Those of OpenFlow 1.0 are translated to and from these.
const (
	PortMax        uint32 = 0xffffff00
	PortInPort     uint32 = 0xfffffff8
	PortTable      uint32 = 0xfffffff9
	PortNormal     uint32 = 0xfffffffa
	PortFlood      uint32 = 0xfffffffb
	PortAll        uint32 = 0xfffffffc
	PortController uint32 = 0xfffffffd
	PortLocal      uint32 = 0xfffffffe
	PortAny        uint32 = 0xffffffff

	portMax10 = 0xff00
)

// WidenPort translates a port number of OpenFlow 1.0.
func WidenPort(p uint16) uint32 {
	if p >= portMax10 {
		return 0xffff0000 | uint32(p)
	}
	return uint32(p)
}

// PortReason says what happened to a port.
type PortReason uint8

// Reasons for a PortStatus.
const (
	PortAdded PortReason = iota
	PortDeleted
	PortModified
)

// PortStatus reports a change to a port. Speeds and features are left out.
type PortStatus struct {
	Reason        PortReason
	Port          uint32
	Address       [6]byte
	Name          string
	Config, State uint32
}

const portNameLen = 16

// Down reports whether the port is gone, switched off or without link.
func (p PortStatus) Down() bool {
	return p.Reason == PortDeleted || p.Config&1 != 0 || p.State&1 != 0
}

func (p PortStatus) encode(e *encoder) {
	e.header(TypePortStatus)
	e.u8(uint8(p.Reason))
	e.pad(7)
	e.port(p.Port)
	tail := 0
	switch e.version {
	case Version10:
		e.bytes(p.Address[:])
		tail = 16
	case Version13:
		e.pad(4)
		e.bytes(p.Address[:])
		e.pad(2)
		tail = 24
	default:
		e.u16(40)
		e.pad(2)
		e.bytes(p.Address[:])
		e.pad(2)
	}
	var name [portNameLen]byte
	copy(name[:portNameLen-1], p.Name)
	e.bytes(name[:])
	e.u32(p.Config)
	e.u32(p.State)
	e.pad(tail)
}

// Live reports whether the switch vouches for the port, for instance by BFD.
// OpenFlow 1.0 has no such bit, and not every later switch sets it.
func (p PortStatus) Live() bool { return p.State&4 != 0 }

// ParsePortStatus parses a port-status message.
func ParsePortStatus(m Message) (PortStatus, error) {
	return decode(m, TypePortStatus, "port status", func(d decoder) PortStatus {
		reason := PortReason(d.u8())
		d.skip(7)
		return d.portDesc(reason)
	})
}

func (d *decoder) portDesc(reason PortReason) PortStatus {
	p := PortStatus{Reason: reason, Port: d.port()}
	var tail int
	switch d.version {
	case Version10:
		copy(p.Address[:], d.bytes(6))
		tail = 16
	case Version13:
		d.skip(4)
		copy(p.Address[:], d.bytes(8))
		tail = 24
	default:
		tail = int(d.u16()) - 40
		d.skip(2)
		copy(p.Address[:], d.bytes(8))
	}
	name, _, _ := bytes.Cut(d.bytes(portNameLen), []byte{0})
	p.Name = string(name[:min(len(name), portNameLen-1)])
	p.Config, p.State = d.u32(), d.u32()
	d.skip(tail)
	return p
}

// PortListRequest asks for the ports of a switch, from OpenFlow 1.3 on.
type PortListRequest struct{}

func (PortListRequest) encode(e *encoder) { e.listRequest(StatsPortDesc, PortAny) }

// PortList is one part of the list of a switch's ports.
type PortList struct {
	More  bool
	Ports []PortStatus
}

// ParsePortList parses the reply to a PortListRequest, or in OpenFlow 1.0 the
// ports in a features reply.
func ParsePortList(m Message) (PortList, error) {
	t := TypeStatsReply
	if m.Version() == Version10 {
		t = TypeFeaturesReply
	}
	return decode(m, t, "port list", func(d decoder) (list PortList) {
		if t == TypeFeaturesReply {
			d.skip(24)
		} else {
			list.More = d.statsOf(StatsPortDesc)
		}
		for d.more() {
			list.Ports = append(list.Ports, d.portDesc(PortAdded))
		}
		return list
	})
}

// PortMod changes the bits of a port's configuration that Mask selects.
type PortMod struct{ Port, Config, Mask uint32 }

// SwitchesOff reports whether the port is to go down.
func (p PortMod) SwitchesOff() bool { return p.Config&p.Mask&1 != 0 }

// ParsePortMod parses a port-mod.
func ParsePortMod(m Message) (PortMod, error) {
	return decode(m, TypePortMod, "port-mod", func(d decoder) PortMod {
		port := d.port()
		if d.skip(6); d.version != Version10 {
			d.skip(6)
		}
		return PortMod{port, d.u32(), d.u32()}
	})
}
