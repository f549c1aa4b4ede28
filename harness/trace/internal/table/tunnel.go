package table

import (
	"cmp"
	"slices"
	"strings"

	"ovs-lru/harness/trace/internal/packet"
)

// tunnel returns the kind of tunnel that a row's outermost headers show.
func (r row) tunnel() packet.Tunnel {
	v4, v6 := r.tunnelBy(cmp.Or(r.cell(roleProto), r.cell(roleProtoName))), r.tunnelBy(r.cell(roleProto6))
	if kind := cmp.Or(v4, v6); kind != packet.NoTunnel || r.header.has(roleProto) || r.header.has(roleProtoName) {
		return kind
	}
	if r.nested() { // an ICMP error looks the same, but those are few
		return cmp.Or(r.tunnelBy("udp"), packet.IPinIP)
	}
	return packet.NoTunnel
}

func (r row) tunnelBy(protocol string) packet.Tunnel {
	proto, _ := r.header.protocolOf(outermost(protocol))
	if proto != packet.ProtoUDP {
		return packet.TunnelOf(proto, 0)
	}
	return packet.TunnelOf(proto, uint16(atoi(outermost(cmp.Or(r.cell(roleDstUDP), r.cell(roleDstPort))))))
}

// showsInside reports whether the row of a tunnel has the inner headers too.
func (r row) showsInside() bool { return r.nested() || strings.Contains(r.cell(roleSrcMAC), ",") }

// decapsulate leaves in each cell the value of the packet inside the tunnel.
func (r row) decapsulate() error {
	set := func(of role, text string) {
		if r.cell(of) != "" {
			r.cells[r.header.at[of]] = text
		}
	}
	families := [][]role{{roleProto, roleSrcIP, roleDstIP}, {roleProto6, roleSrcIP6, roleDstIP6}}
	if r.cell(roleSrcIP) != "" && r.cell(roleSrcIP6) != "" {
		outer, err := r.outerFamily()
		if err != nil {
			return err
		}
		for _, of := range families[outer] {
			set(of, "")
		}
	}
	for _, family := range families {
		// What follows an ICMP header is the packet that it quotes.
		icmp := slices.IndexFunc(strings.Split(r.cell(family[0]), ","), func(proto string) bool { return proto == "1" || proto == "58" })
		for _, of := range family {
			set(of, innermost(r.cell(of), icmp))
		}
	}
	for of := roleSrcMAC; of <= roleDstSCTP; of++ {
		set(of, innermost(r.cell(of), -1))
	}
	if r.tunnelBy("udp") != packet.NoTunnel { // the only UDP header is the tunnel's
		set(roleSrcUDP, "")
		set(roleDstUDP, "")
	}
	return nil
}

// outerFamily returns 0 if the IPv6 header is inside the IPv4 one, and 1 if it is around it.
func (r row) outerFamily() (int, error) {
	layers := strings.Split(r.cell(roleLayers), ":")
	v4, v6 := r.tunnelBy(r.cell(roleProto)) != packet.NoTunnel, r.tunnelBy(r.cell(roleProto6)) != packet.NoTunnel
	// The inner one may be missing: tshark 4.4 does not list the IP header that follows MPLS.
	if i := slices.IndexFunc(layers, func(layer string) bool { return layer == "ip" || layer == "ipv6" }); i >= 0 {
		v4, v6 = layers[i] == "ip", layers[i] == "ipv6"
	}
	switch {
	case v4 == v6:
		return 0, &cellError{fault: "the row does not show whether IPv4 or IPv6 is inside the tunnel: add the column frame.protocols"}
	case v4:
		return 0, nil
	}
	return 1, nil
}

// innermost picks the value at depth from a list, or the last if it has no such value.
func innermost(cell string, depth int) string {
	values := strings.Split(cell, ",")
	if depth < 0 || depth >= len(values) {
		depth = len(values) - 1
	}
	return values[depth]
}
