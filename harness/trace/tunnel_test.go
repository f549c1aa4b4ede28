package trace

import (
	"maps"
	"net"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"pgregory.net/rapid"

	"ovs-lru/harness/workload"
)

type tunnel struct {
	kind   string
	proto  layers.IPProtocol
	port   layers.UDPPort
	header string
	bare   bool // it carries IP without Ethernet
}

var tunnels = map[string]tunnel{
	"VXLAN":                {"VXLAN", 17, 4789, "08000000 00002a00", false},
	"VXLAN of Linux":       {"VXLAN", 17, 8472, "08000000 00002a00", false},
	"VXLAN-GPE":            {"VXLAN", 17, 4790, "0c000001 00002a00", true},
	"Geneve":               {"Geneve", 17, 6081, "02006558 00002a00 ff000101 00000007", false},
	"Geneve with IP":       {"Geneve", 17, 6081, "00000800 00002a00", true},
	"GRE":                  {"GRE", 47, 0, "00000800", true},
	"GRE with every field": {"GRE", 47, 0, "b0006558 00000000 0000002a 00000001", false},
	"PPTP":                 {"GRE", 47, 0, "3081880b 00300001 00000001 00000001 ff030021", true},
	"ERSPAN I":             {"ERSPAN", 47, 0, "000088be", false},
	"ERSPAN II":            {"ERSPAN", 47, 0, "100088be 00000001 1000002a 00000000", false},
	"ERSPAN III":           {"ERSPAN", 47, 0, "100022eb 00000001 2000002a 00000000 00000001 0c00000000000000", false},
	"TZSP":                 {"TZSP", 17, 37008, "01000001 00 280400000101 01", false},
	"GTP-U":                {"GTP-U", 17, 2152, "34ff0036 00000001 00000085 01100100", true},
	"IP in IP":             {"IP in IP", 4, 0, "", true},
	"MPLS in UDP":          {"MPLS in IP", 17, 6635, "00010140", true},
}

func outerIPv4(proto layers.IPProtocol) *layers.IPv4 {
	ip := ipv4(proto)
	ip.SrcIP, ip.DstIP = net.IP{198, 51, 100, 1}, net.IP{198, 51, 100, 2}
	return ip
}

// wrap takes a frame of IPv4, and returns one.
func (c tunnel) wrap(frame []byte) []byte { return c.wrapIn(outerIPv4(c.proto), etherIPv4, frame) }

func (c tunnel) wrapIn(ip gopacket.SerializableLayer, etherType layers.EthernetType, frame []byte) []byte {
	outer := ethernet(etherType)
	outer.SrcMAC = net.HardwareAddr{2, 0, 0, 0, 0, 9}
	stack := []gopacket.SerializableLayer{outer, ip}
	if c.port != 0 {
		stack = append(stack, &layers.UDP{SrcPort: 50000, DstPort: c.port})
	}
	if c.bare {
		frame = frame[14:]
	}
	return serialize(append(stack, gopacket.Payload(fromHex(c.header)), gopacket.Payload(frame))...)
}

func tunnelled(wrap func([]byte) []byte) []byte {
	f := ethernetPcap()
	for _, p := range sample {
		f.add(p.at, wrap(udpFrame(p.port)))
	}
	return f.bytes
}

func mustDecap(t testing.TB, input []byte, match workload.Match) replay {
	t.Helper()
	r, err := tryRead(t, input, Options{Match: match, Decap: true})
	if err != nil {
		t.Fatal(err)
	}
	return r
}

func TestTunnels(t *testing.T) {
	plain := samplePcap(ethernetPcap())
	for name, c := range tunnels {
		t.Run(name, func(t *testing.T) {
			input := tunnelled(c.wrap)
			for _, match := range []workload.Match{workload.MACPair, workload.IPPair, workload.FiveTuple} {
				outer := mustRead(t, input, match)
				if said := strings.Join(outer.Warnings(), " "); outer.Stats.Flows != 1 || !strings.Contains(said, "--decap") || outer.Tunnels[c.kind] != 3 {
					t.Errorf("%s without --decap: %+v", match, outer.Stats)
				}
				if match == workload.MACPair && c.bare {
					continue
				}
				got, want := mustDecap(t, input, match), mustRead(t, plain, match)
				if !slices.Equal(got.flows(), want.flows()) || len(got.Warnings()) > 0 || !c.bare && got.Memory.Packets[0].Size != 60 {
					t.Errorf("%s: got %q, %v and %q", match, got.flows(), got.Memory.Packets, got.Warnings())
				}
			}
		})
	}
}

// However tunnels nest, and wherever the capture cuts them, a frame is of the
// inner flow or is skipped.
func TestNestedTunnels(t *testing.T) {
	names := slices.Sorted(maps.Keys(tunnels))
	rapid.Check(t, func(r *rapid.T) {
		frame, stack := udpFrame(7), rapid.SliceOfN(rapid.SampledFrom(names), 1, 9).Draw(r, "tunnels")
		for _, name := range stack {
			frame = tunnels[name].wrap(frame)
		}
		missing := rapid.IntRange(0, 50).Draw(r, "missing")
		got := mustDecap(t, ethernetPcap().add(0, udpFrame(7)).add(0, frame[:len(frame)-missing]).bytes, workload.FiveTuple)
		const afterPorts = 60 - 38
		if whole := len(stack) <= 8 && missing <= afterPorts; got.Stats.Flows != 1 || whole != (got.Stats.Packets == 2) {
			r.Fatalf("flows %q, %+v", got.flows(), got.Stats)
		}
	})
}

func TestLaterFragmentsOfATunnel(t *testing.T) {
	first, later, unrelated := outerIPv4(17), outerIPv4(17), outerIPv4(17)
	first.Flags, first.Id, later.FragOffset, later.Id, unrelated.FragOffset = layers.IPv4MoreFragments, 7, 185, 7, 185
	f := ethernetPcap()
	for _, ip := range []*layers.IPv4{first, later, unrelated} {
		f.add(0, tunnels["TZSP"].wrapIn(ip, etherIPv4, udpFrame(7)))
	}
	if got := mustDecap(t, f.bytes, workload.IPPair); got.Stats.Packets != 2 || got.Skipped["later fragment of a tunnel"] != 1 {
		t.Errorf("%+v", got.Stats)
	}
}

func TestNoWarningWithoutCause(t *testing.T) {
	few := ethernetPcap().add(0, tunnels["GRE"].wrap(udpFrame(1)))
	for i := range 300 {
		few.add(time.Duration(i), udpFrame(1))
	}
	for name, input := range map[string][]byte{
		"one frame in 300":  few.bytes,
		"only VXLAN's port": tunnelled(tunnel{proto: 17, port: 4789, header: "00000000 00000000"}.wrap),
	} {
		if said := mustRead(t, input, workload.IPPair).Warnings(); len(said) > 0 {
			t.Errorf("%s: %q", name, said)
		}
	}
}

// tshark decodes the tunnels on its own, and lists the values of every layer.
func TestTunnelsInATable(t *testing.T) {
	f := ethernetPcap()
	for i, name := range slices.Sorted(maps.Keys(tunnels)) {
		if c := tunnels[name]; c.port != 8472 {
			f.add(0, c.wrap(udpFrame(uint16(i)))).add(0, c.wrapIn(ipv6(c.proto), etherIPv6, udpFrame(uint16(100+i))))
		}
	}
	for i, inner := range [][]byte{
		serialize(ethernet(etherIPv4), ipv4(6), &layers.TCP{SrcPort: 1, DstPort: 2}),
		serialize(ethernet(etherIPv6), ipv6(6), &layers.TCP{SrcPort: 1, DstPort: 2}),
		serialize(ethernet(etherIPv4), ipv4(1), &layers.ICMPv4{TypeCode: 0x0303}, outerIPv4(17), udp(5)),
	} {
		f.add(time.Duration(i), tunnels["VXLAN"].wrap(inner))
	}
	table := tshark(t, f.bytes, tsharkFields+" frame.protocols")
	if got, want := mustDecap(t, table, workload.FiveTuple).flows(), mustDecap(t, f.bytes, workload.FiveTuple).flows(); !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
	for _, table := range []string{string(table), replaced(",5353,", ",4789,")} {
		if said := mustRead(t, []byte(table), workload.IPPair).Warnings(); len(said) != 1 || !strings.Contains(said[0], "--decap") {
			t.Errorf("warnings %q", said)
		}
	}
}
