package openflow

// PacketInReason says why a switch sent a packet to its controller.
type PacketInReason uint8

// Reasons for a PacketIn. Before OpenFlow 1.4, the last three are ReasonAction.
const (
	ReasonNoMatch PacketInReason = iota // includes the table-miss entry
	ReasonAction
	ReasonInvalidTTL
	ReasonActionSet
	ReasonGroup
	ReasonPacketOut
)

// PacketIn hands a packet to the controller. OpenFlow 1.0 carries no Table,
// Cookie or Context.
type PacketIn struct {
	BufferID uint32
	TotalLen uint16 // of the frame, of which Data may be only the start
	Reason   PacketInReason
	Table    uint8
	Cookie   uint64
	InPort   uint32
	Context  Match // pipeline fields besides the port, such as metadata
	Data     []byte
}

func (p PacketIn) encode(e *encoder) {
	e.header(TypePacketIn)
	e.u32(p.BufferID)
	e.u16(p.TotalLen)
	if e.version == Version10 {
		e.port(p.InPort)
		e.u8(uint8(p.Reason))
		e.pad(1)
	} else {
		e.u8(uint8(p.Reason))
		e.u8(p.Table)
		e.u64(p.Cookie)
		append(Match{Exact(InPort, uint64(p.InPort))}, p.Context...).encode(e)
		e.pad(2)
	}
	e.bytes(p.Data)
}

// ParsePacketIn parses a packet-in. InPort is PortAny if the switch gave none.
func ParsePacketIn(m Message) (PacketIn, error) {
	return decode(m, TypePacketIn, "packet-in", func(d decoder) PacketIn {
		p := PacketIn{BufferID: d.u32(), TotalLen: d.u16(), InPort: PortAny}
		if d.version == Version10 {
			p.InPort, p.Reason = d.port(), PacketInReason(d.u8())
			d.skip(1)
		} else {
			p.Reason, p.Table, p.Cookie = PacketInReason(d.u8()), d.u8(), d.u64()
			for _, f := range d.match() {
				if f.ID == InPort {
					p.InPort = uint32(f.Uint())
				} else {
					p.Context = append(p.Context, f)
				}
			}
			d.skip(2)
		}
		p.Data = d.rest()
		return p
	})
}

// SetPacketInReason overwrites the reason of a packet-in that parses.
func SetPacketInReason(m Message, reason PacketInReason) {
	at := 14
	if m.Version() == Version10 {
		at = 16
	}
	m[at] = byte(reason)
}

// PacketOut makes a switch apply actions to a packet: the one in BufferID, or
// Data if that is NoBuffer.
type PacketOut struct {
	BufferID uint32
	InPort   uint32
	Actions  []Action
	Data     []byte
}

func (p PacketOut) encode(e *encoder) {
	e.header(TypePacketOut)
	e.u32(p.BufferID)
	if e.version != Version15 {
		e.port(p.InPort)
	}
	at := len(e.buf)
	e.pad(2)
	if e.version == Version15 {
		e.pad(2)
		Match{Exact(InPort, uint64(p.InPort))}.encode(e)
	} else if e.version != Version10 {
		e.pad(6)
	}
	start := len(e.buf)
	e.actions(p.Actions)
	e.setLength(at, start)
	e.bytes(p.Data)
}

// ParsePacketOut parses a packet-out. Of the match in OpenFlow 1.5 it keeps only
// the port.
func ParsePacketOut(m Message) (PacketOut, error) {
	return decode(m, TypePacketOut, "packet-out", func(d decoder) PacketOut {
		p := PacketOut{BufferID: d.u32(), InPort: PortAny}
		if d.version != Version15 {
			p.InPort = d.port()
		}
		n := int(d.u16())
		if d.version == Version15 {
			d.skip(2)
			if port, ok := d.match().Get(InPort); ok {
				p.InPort = uint32(port.Uint())
			}
		} else if d.version != Version10 {
			d.skip(6)
		}
		actions := d.sub(n)
		p.Actions, p.Data = actions.actions(), d.rest()
		return p
	})
}
