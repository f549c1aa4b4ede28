// Package flowtest has the short words in which the flow cache's tests write
// packets and messages. It is meant for a dot import.
package flowtest

import (
	"net"
	"slices"
	"testing"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"

	of "ovs-lru/internal/openflow"
)

var Versions = []of.Version{of.Version10, of.Version13, of.Version14, of.Version15}

func EachVersion(t *testing.T, test func(*testing.T, of.Version)) {
	for _, v := range Versions {
		t.Run(v.String(), func(t *testing.T) { test(t, v) })
	}
}

func Check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// Must is for calls that fail only if the test itself is wrong.
func Must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func MAC(host int) uint64 { return 0x020000000000 | uint64(host) }
func IP(host int) uint64  { return 0x0a000000 | uint64(host) }

func Serialize(stack ...gopacket.SerializableLayer) []byte {
	buffer := gopacket.NewSerializeBuffer()
	return Must(buffer, gopacket.SerializeLayers(buffer, gopacket.SerializeOptions{FixLengths: true}, stack...)).Bytes()
}

func Ethernet(src, dst int, kind layers.EthernetType) *layers.Ethernet {
	return &layers.Ethernet{SrcMAC: of.Exact(of.EthSrc, MAC(src)).Value, DstMAC: of.Exact(of.EthDst, MAC(dst)).Value, EthernetType: kind}
}

func IPv4(src, dst int, proto layers.IPProtocol) *layers.IPv4 {
	address := func(host int) net.IP { return of.Exact(of.IPv4Src, IP(host)).Value }
	return &layers.IPv4{Version: 4, TTL: 9, Protocol: proto, SrcIP: address(src), DstIP: address(dst)}
}

const FrameLen = 60

// Frame returns a UDP packet of FrameLen bytes between numbered hosts.
func Frame(src, dst int) []byte {
	return Serialize(Ethernet(src, dst, layers.EthernetTypeIPv4), IPv4(src, dst, layers.IPProtocolUDP), &layers.UDP{SrcPort: 1024, DstPort: 9})
}

func Pair(src, dst int) of.Match {
	return of.Match{of.Exact(of.EthDst, MAC(dst)), of.Exact(of.EthSrc, MAC(src))}
}

// Subnet matches the hosts whose numbers differ from dst only in the low bits.
func Subnet(dst, lowBits int) of.Match {
	return of.Match{of.Exact(of.EthType, of.EthTypeIPv4), of.Masked(of.IPv4Dst, IP(dst), 0xffffffff<<lowBits)}
}

func OutputTo(port uint32) []of.Instruction { return []of.Instruction{of.Apply(of.Output(port))} }

type Edit = func(*of.FlowMod)

func FlowMod(command of.Command, match of.Match, edits ...Edit) of.FlowMod {
	f := of.NewFlowMod(command)
	f.Priority, f.Match = 10, match
	for _, change := range edits {
		change(&f)
	}
	return f
}

// Add returns an entry that sends to port 2 and idles out after 5 s.
func Add(match of.Match, edits ...Edit) of.FlowMod {
	return FlowMod(of.FlowAdd, match, append([]Edit{To(2), Timeouts(5, 0)}, edits...)...)
}

func MissEntry(edits ...Edit) of.FlowMod {
	return FlowMod(of.FlowAdd, nil, append([]Edit{Priority(0), To(of.PortController)}, edits...)...)
}

func Reported(f *of.FlowMod)         { f.Flags |= of.FlagSendFlowRemoved }
func To(port uint32) Edit            { return Doing(OutputTo(port)...) }
func Doing(i ...of.Instruction) Edit { return func(f *of.FlowMod) { f.Instructions = i } }
func Priority(p uint16) Edit         { return func(f *of.FlowMod) { f.Priority = p } }
func InTable(id uint8) Edit          { return func(f *of.FlowMod) { f.Table = id } }
func OutPort(port uint32) Edit       { return func(f *of.FlowMod) { f.OutPort = port } }

func Cookie(value, mask uint64) Edit {
	return func(f *of.FlowMod) { f.Cookie, f.CookieMask = value, mask }
}

func Timeouts(idle, hard uint16) Edit {
	return func(f *of.FlowMod) { f.IdleTimeout, f.HardTimeout = idle, hard }
}

func Bundle(id uint32, bodies ...of.Body) []of.Body {
	all := []of.Body{of.BundleControl{ID: id, Op: of.BundleOpen, Flags: of.BundleAtomic}}
	for _, body := range bodies {
		all = append(all, of.BundleAdd{ID: id, Flags: of.BundleAtomic, Body: body})
	}
	return append(all, of.BundleControl{ID: id, Op: of.BundleCommit, Flags: of.BundleAtomic})
}

func UseGroup(id byte) of.Instruction {
	return of.Apply(of.Action{Type: of.ActionGroup, Data: []byte{0, 0, 0, id}})
}

// GroupMod returns an OpenFlow 1.3 group-mod with one bucket for each port.
func GroupMod(command uint16, kind, id byte, ports ...byte) of.Raw {
	payload := []byte{1: byte(command), 2: kind, 7: id}
	for _, port := range ports {
		const bucketLen, outputLen = 32, 16
		watched := []byte{0xff, 0xff, 0xff, 0xff}
		if kind == of.GroupFastFailover {
			watched = []byte{3: port}
		}
		payload = slices.Concat(payload, []byte{1: bucketLen, 3: 0}, watched, []byte{0xff, 0xff, 0xff, 0xff, 7: 0}, []byte{3: outputLen, 7: port, 15: 0})
	}
	return of.Raw{Type: of.TypeGroupMod, Payload: payload}
}

// Nicira returns an action of Open vSwitch's, from its subtype and what follows.
func Nicira(subtype byte, data ...byte) of.Action {
	return of.Action{Type: of.ActionExperimenter, Data: slices.Concat([]byte{2: 0x23, 0x20, 5: subtype}, data, make([]byte, max(6-len(data), 0)))}
}

// Resubmit returns Open vSwitch's resubmit(,table).
func Resubmit(table byte) of.Action { return Nicira(14, 0xff, 0xf8, table) }

// Write returns the instruction that adds actions to the action set.
func Write(actions ...of.Action) of.Instruction {
	return of.Instruction{Type: of.InstructionWriteActions, Actions: actions}
}

func OfType(messages []of.Message, kind of.Type) (found []of.Message) {
	for _, m := range messages {
		if m.Type() == kind {
			found = append(found, m)
		}
	}
	return found
}

// KindsOfFrame returns frames from one host to another that exercise each part
// of an exact match.
func KindsOfFrame(src, dst int) [][]byte {
	v4, v6 := Ethernet(src, dst, layers.EthernetTypeIPv4), Ethernet(src, dst, layers.EthernetTypeIPv6)
	marked := IPv4(src, dst, layers.IPProtocolTCP)
	marked.TOS, marked.Options = 0xb9, []layers.IPv4Option{{OptionType: 1}, {OptionType: 1}, {OptionType: 1}, {OptionType: 1}}
	ipv6 := func(proto layers.IPProtocol) *layers.IPv6 {
		return &layers.IPv6{Version: 6, TrafficClass: 0x2e, FlowLabel: 0xabcde, NextHeader: proto, SrcIP: net.ParseIP("fd00::1"), DstIP: net.ParseIP("fd00::2")}
	}
	return [][]byte{
		Frame(src, dst),
		Serialize(v4, marked, &layers.TCP{SrcPort: 5000, DstPort: 80, ACK: true}),
		Serialize(v4, IPv4(src, dst, layers.IPProtocolICMPv4), &layers.ICMPv4{TypeCode: layers.CreateICMPv4TypeCode(3, 1)}),
		Serialize(v6, ipv6(layers.IPProtocolUDP), &layers.UDP{SrcPort: 53, DstPort: 54}),
		Serialize(Ethernet(src, dst, layers.EthernetTypeDot1Q), &layers.Dot1Q{Priority: 5, VLANIdentifier: 0x123, Type: layers.EthernetTypeIPv4},
			IPv4(src, dst, layers.IPProtocolUDP), &layers.UDP{SrcPort: 1, DstPort: 2}),
		Serialize(Ethernet(src, dst, layers.EthernetTypeARP), &layers.ARP{
			AddrType: layers.LinkTypeEthernet, Protocol: layers.EthernetTypeIPv4, Operation: layers.ARPReply,
			SourceHwAddress: v4.SrcMAC, SourceProtAddress: marked.SrcIP, DstHwAddress: v4.DstMAC, DstProtAddress: marked.DstIP,
		}),
		Serialize(Ethernet(src, dst, 0x88b5), gopacket.Payload("experimental")),
	}
}

func Miss(frame []byte) of.PacketIn {
	return of.PacketIn{BufferID: of.NoBuffer, TotalLen: uint16(len(frame)), InPort: 1, Data: frame}
}

func Stats(f of.FlowMod, packets uint64) of.FlowStats {
	return of.FlowStats{
		Priority: f.Priority, Match: f.Match, Instructions: f.Instructions, IdleTimeout: f.IdleTimeout,
		Packets: packets, Bytes: packets * FrameLen,
	}
}

func Removed(f of.FlowMod, reason of.RemovedReason, packets uint64) of.FlowRemoved {
	return of.FlowRemoved{Reason: reason, Priority: f.Priority, Match: f.Match, Packets: packets, Bytes: packets * FrameLen}
}
