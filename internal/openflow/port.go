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

// ParsePortStatus parses a port-status message.
func ParsePortStatus(m Message) (PortStatus, error) {
	return decode(m, TypePortStatus, "port status", func(d decoder) PortStatus {
		p := PortStatus{Reason: PortReason(d.u8())}
		d.skip(7)
		p.Port = d.port()
		if d.version == Version10 {
			copy(p.Address[:], d.bytes(6))
		} else {
			d.skip(4)
			copy(p.Address[:], d.bytes(8))
		}
		name, _, _ := bytes.Cut(d.bytes(portNameLen), []byte{0})
		p.Name = string(name[:min(len(name), portNameLen-1)])
		p.Config, p.State = d.u32(), d.u32()
		return p
	})
}
