package topology

import (
	"net"
	"net/netip"
)

// MAC returns a host's Ethernet address, which is locally administered.
func MAC(host int) net.HardwareAddr {
	n := host + 1
	return net.HardwareAddr{2, 0, 0, 0, byte(n >> 8), byte(n)}
}

// IP returns a host's address in 10.0.0.0/8.
func IP(host int) netip.Addr {
	n := host + 1
	return netip.AddrFrom4([4]byte{10, 0, byte(n >> 8), byte(n)})
}

// HostAt returns the host that has an Ethernet address, if there is one.
func (t *Topology) HostAt(mac [6]byte) (int, bool) {
	host := int(mac[4])<<8 + int(mac[5]) - 1
	return host, host >= 0 && host < t.Hosts() && [6]byte(MAC(host)) == mac
}
