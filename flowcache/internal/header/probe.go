package header

// Probe is an LLDP frame, with which controllers find the links between switches.
type Probe struct {
	// Sender is the two fields that name the switch and port that sent it.
	Sender []byte
	// Kind has the types of all its fields, which tell one program's probes from
	// another's. It is never 0.
	Kind uint64
}

// ReadProbe reports false if a frame is not a probe.
func ReadProbe(frame []byte) (p Probe, ok bool) {
	// A packet-in may have no more than the first 128 bytes.
	const headerLen, shortestPacketIn, lengthBits = 14, 128, 9
	if len(frame) < headerLen || be.Uint16(frame[12:]) != ethTypeLLDP {
		return p, false
	}
	fields := frame[headerLen:min(len(frame), shortestPacketIn)]
	for count, at := 1, 0; at+2 <= len(fields); count++ {
		head := be.Uint16(fields[at:])
		if head>>lengthBits == 0 {
			break
		}
		p.Kind |= 1 << min(head>>lengthBits, 63)
		if at += 2 + int(head&(1<<lengthBits-1)); count == 2 {
			p.Sender = fields[:min(at, len(fields))]
		}
	}
	return p, p.Sender != nil
}
