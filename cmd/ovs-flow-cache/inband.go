package main

import (
	"context"
	"net"
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"ovs-lru/internal/target"
)

// Open vSwitch keeps the way to an in-band controller open with hidden entries, but
// only for the addresses that the bridge has as controllers. Behind the proxy that
// is the proxy's address, so the bridge drops the proxy's packets to the controller.

// bridgeTowards returns the Open vSwitch interface of this machine through which a
// target is reached, or "". It sends the target nothing.
func bridgeTowards(ctx context.Context, t target.Target) string {
	if t.Method == "unix" {
		return ""
	}
	ctx, cancel := context.WithTimeout(ctx, time.Second) // for looking up a name
	defer cancel()
	conn, err := new(net.Dialer).DialContext(ctx, "udp", t.Address)
	if err != nil {
		return ""
	}
	defer conn.Close()
	local := conn.LocalAddr().(*net.UDPAddr).IP
	if local.Equal(conn.RemoteAddr().(*net.UDPAddr).IP) {
		return "" // the controller is on this machine
	}
	interfaces, _ := net.Interfaces()
	for _, i := range interfaces {
		if addresses, _ := i.Addrs(); hasIP(addresses, local) && isOpenVSwitch(i.Name) {
			return i.Name
		}
	}
	return ""
}

func hasIP(addresses []net.Addr, ip net.IP) bool {
	return slices.ContainsFunc(addresses, func(a net.Addr) bool {
		network, ok := a.(*net.IPNet)
		return ok && network.IP.Equal(ip)
	})
}

func isOpenVSwitch(name string) bool {
	fd, err := unix.Socket(unix.AF_INET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return false
	}
	defer unix.Close(fd)
	info, err := unix.IoctlGetEthtoolDrvinfo(fd, name)
	if err != nil {
		return false
	}
	// The userspace datapath makes its interfaces as taps, with one more for itself.
	_, err = net.InterfaceByName("ovs-netdev")
	return unix.ByteSliceToString(info.Driver[:]) == "openvswitch" || err == nil && unix.ByteSliceToString(info.Bus_info[:]) == "tap"
}

func inBandAdvice(bridge string) string {
	return "the way to the controller leads through the Open vSwitch interface " + bridge +
		", and in-band control does not cover a proxy on the switch's host; " +
		"if that bridge connects to this proxy, run the proxy on the controller's side of it"
}
