package proof

import (
	"encoding/binary"
	"fmt"
	"net"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"

	"ovs-lru/internal/sandbox/sandboxtest"
	"ovs-lru/internal/unixctl"
)

// probe is a UDP packet between two hosts or, to everyone, an ARP announcement.
type probe struct{ from, to, inPort, udpPort int }

// String writes what ofproto/trace reads.
func (p probe) String() string {
	head := fmt.Sprintf("in_port=%d,dl_src=%s,dl_dst=", p.inPort, mac(p.from))
	if p.to == everyone {
		return head + fmt.Sprintf("ff:ff:ff:ff:ff:ff,arp,arp_spa=%s,arp_tpa=%[1]s", ip(p.from))
	}
	return head + fmt.Sprintf("%s,udp,nw_src=%s,nw_dst=%s,udp_dst=%d", mac(p.to), ip(p.from), ip(p.to), p.udpPort)
}

func (p probe) frame(t testing.TB) []byte {
	if p.to == everyone {
		return announcement(t, p.from)
	}
	frame := sandboxtest.Frame(t, p.from+1, p.to+1)
	binary.BigEndian.PutUint16(frame[udpDstOffset:], uint16(p.udpPort))
	return frame
}

// announcement returns the gratuitous ARP that a host sends when it connects.
func announcement(t testing.TB, host int) []byte {
	hardware, err := net.ParseMAC(mac(host))
	must(t, err)
	address := net.ParseIP(ip(host)).To4()
	buffer := gopacket.NewSerializeBuffer()
	must(t, gopacket.SerializeLayers(buffer, gopacket.SerializeOptions{FixLengths: true},
		&layers.Ethernet{SrcMAC: hardware, DstMAC: layers.EthernetBroadcast, EthernetType: layers.EthernetTypeARP},
		&layers.ARP{
			AddrType: layers.LinkTypeEthernet, Protocol: layers.EthernetTypeIPv4, Operation: layers.ARPRequest,
			SourceHwAddress: hardware, SourceProtAddress: address, DstHwAddress: make([]byte, len(hardware)), DstProtAddress: address,
		}))
	return buffer.Bytes()
}

// probes lists every UDP packet that the hosts can send from where they are.
func (r *trial) probes() []probe {
	var all []probe
	for from, inPort := range r.hostPort {
		for to := range hostCount {
			all = append(all, probe{from, to, inPort, 80}, probe{from, to, inPort, 81})
		}
	}
	return all
}

// path is what a switch would do with a packet.
type path struct {
	cookies []uint64 // of the entries that it meets, in order
	actions string   // in the datapath
	text    string
}

var (
	tracedCookie = regexp.MustCompile(`, cookie (0x[0-9a-f]+)`)
	localNumber  = regexp.MustCompile(`recirc_id=\d+|meter\(\d+\)`) // each switch chooses its own
	outputAction = regexp.MustCompile(`(^|,|clone\()\d+`)
)

// trace asks a switch about packets without sending them, which leaves its
// counters and timeouts alone.
func trace(p *peer, probes []probe) []path {
	var commands []unixctl.Command
	for _, probe := range probes {
		commands = append(commands, unixctl.Command{"ofproto/trace", bridge, probe.String()})
	}
	texts, err := p.Batch(p.t.Context(), commands...)
	must(p.t, err)
	paths := make([]path, len(texts))
	for i, text := range texts {
		_, actions, found := strings.Cut(text, "Datapath actions: ")
		if !found {
			p.t.Fatalf("no datapath actions in the trace:\n%s", text)
		}
		paths[i] = path{actions: localNumber.ReplaceAllString(strings.TrimSpace(actions), "N"), text: text}
		for _, found := range tracedCookie.FindAllStringSubmatch(text, -1) {
			cookie, err := strconv.ParseUint(found[1], 0, 64)
			must(p.t, err)
			paths[i].cookies = append(paths[i].cookies, cookie)
		}
	}
	return paths
}

// onlyAsks reports whether the packet goes to the controller and nowhere else.
func (p path) onlyAsks() bool {
	return strings.Contains(p.actions, "controller(") && !outputAction.MatchString(p.actions)
}
