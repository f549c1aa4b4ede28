// Package movestory holds the stories of hosts that move, or only seem to. The tests of
// the switch and of the flow cache both play them, so that the two keep to one rule.
package movestory

import (
	_ "embed"
	"encoding/binary"
	"net"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"

	"ovs-lru/internal/openflow"
)

//go:embed stories.txt
var table string

// Stage is one OpenFlow 1.3 switch with ports 1 to 4 and a miss entry, whose controller
// answers nothing. Each method returns once the switch has acted.
type Stage interface {
	// Send puts a frame into a port.
	Send(port int, frame []byte)
	// Add sends an entry from the controller.
	Add(entry openflow.FlowMod)
	// Wait lets time pass. No other step takes any.
	Wait(d time.Duration)
	// Kept returns the cookies of the added entries that the switch or its cache still has.
	Kept() []uint64
}

// Play runs each story as a subtest, on a stage that knows no host or entry yet.
func Play(t *testing.T, newStage func(*testing.T) Stage) {
	for _, story := range strings.Split(table, "\nstory ")[1:] {
		name, steps, _ := strings.Cut(story, "\n")
		t.Run(name, func(t *testing.T) {
			p := player{t: t, stage: newStage(t)}
			for line := range strings.Lines(steps) {
				if words := strings.Fields(line); len(words) > 0 && words[0] != "#" {
					p.step(words[0], words[1:])
				}
			}
		})
	}
}

type player struct {
	t      *testing.T
	stage  Stage
	last   []byte
	serial uint32
}

func (p *player) numbers(words ...string) []int {
	numbers := make([]int, len(words))
	for i, word := range words {
		var err error
		if numbers[i], err = strconv.Atoi(word); err != nil {
			p.t.Fatal(err)
		}
	}
	return numbers
}

func (p *player) step(verb string, words []string) {
	if verb == "add" {
		p.stage.Add(p.entry(words))
		return
	}
	switch n := p.numbers(words...); verb {
	case "wait":
		p.stage.Wait(time.Duration(n[0]) * time.Second)
	case "kept":
		kept := slices.Sorted(slices.Values(p.stage.Kept()))
		if !slices.EqualFunc(kept, n, func(cookie uint64, id int) bool { return cookie == uint64(id) }) {
			p.t.Fatalf("after frame %d, entries %v are kept, want %v", p.serial, kept, n)
		}
	case "copy":
		p.stage.Send(n[0], p.last)
	default:
		p.last = p.frame(verb, n[1], n[2:])
		p.stage.Send(n[0], p.last)
	}
}

func mac(host int) []byte  { return []byte{2, 0, 0, 0, 0, byte(host)} }
func ipv4(host int) []byte { return []byte{10, 0, 0, byte(host)} }
func ipv6(host int) []byte { return append(net.ParseIP("fd00::")[:net.IPv6len-1], byte(host)) }

// frame returns a frame from a host that differs from all earlier ones.
func (p *player) frame(kind string, host int, more []int) []byte {
	eth := &layers.Ethernet{SrcMAC: mac(host), DstMAC: layers.EthernetBroadcast}
	stack := []gopacket.SerializableLayer{eth}
	switch kind {
	case "arp":
		eth.EthernetType = layers.EthernetTypeARP
		stack = append(stack, &layers.ARP{
			AddrType: layers.LinkTypeEthernet, Protocol: layers.EthernetTypeIPv4, Operation: layers.ARPRequest,
			SourceHwAddress: mac(host), SourceProtAddress: ipv4(append(more, host)[0]),
			DstHwAddress: make([]byte, len(eth.SrcMAC)), DstProtAddress: ipv4(99),
		})
	case "rarp":
		eth.EthernetType = openflow.EthTypeRARP
		if len(more) > 0 {
			stack = append(stack, &layers.Dot1Q{VLANIdentifier: uint16(more[0]), Type: eth.EthernetType})
			eth.EthernetType = layers.EthernetTypeDot1Q
		}
	case "nd":
		eth.EthernetType, eth.DstMAC = layers.EthernetTypeIPv6, []byte{0x33, 0x33, 0, 0, 0, 1}
		stack = append(stack, &layers.IPv6{
			Version: 6, NextHeader: layers.IPProtocolNoNextHeader, HopLimit: 255, SrcIP: ipv6(host), DstIP: net.IPv6linklocalallnodes,
		})
	case "lldp":
		eth.EthernetType, eth.DstMAC = layers.EthernetTypeLinkLayerDiscovery, []byte{1, 0x80, 0xc2, 0, 0, 0x0e}
	case "udp":
		eth.EthernetType, eth.DstMAC = layers.EthernetTypeIPv4, mac(more[0])
		stack = append(stack,
			&layers.IPv4{Version: 4, TTL: 64, Protocol: layers.IPProtocolUDP, SrcIP: ipv4(host), DstIP: ipv4(more[0])},
			&layers.UDP{SrcPort: layers.UDPPort(append(more, 1)[1]), DstPort: 9})
	default:
		p.t.Fatalf("no step is called %q", kind)
	}
	// The zeros keep the serial number out of any header.
	const padding = 28
	p.serial++
	stack = append(stack, gopacket.Payload(binary.BigEndian.AppendUint32(make([]byte, padding), p.serial)))
	buffer := gopacket.NewSerializeBuffer()
	if err := gopacket.SerializeLayers(buffer, gopacket.SerializeOptions{FixLengths: true}, stack...); err != nil {
		p.t.Fatal(err)
	}
	return buffer.Bytes()
}

func (p *player) entry(words []string) openflow.FlowMod {
	entry := openflow.NewFlowMod(openflow.FlowAdd)
	entry.Cookie, entry.Priority, entry.IdleTimeout = uint64(p.numbers(words[0])[0]), 10, 5
	isIPv4, isIPv6 := openflow.Exact(openflow.EthType, openflow.EthTypeIPv4), openflow.Exact(openflow.EthType, openflow.EthTypeIPv6)
	for _, word := range words[1:] {
		name, value, _ := strings.Cut(word, "=")
		switch n := p.numbers(strings.Split(value, ",")...); name {
		case "in":
			entry.Match = append(entry.Match, openflow.Exact(openflow.InPort, uint64(n[0])))
		case "src":
			entry.Match = append(entry.Match, openflow.Field{ID: openflow.EthSrc, Value: mac(n[0])})
		case "dst":
			entry.Match = append(entry.Match, openflow.Field{ID: openflow.EthDst, Value: mac(n[0])})
		case "ip_src":
			entry.Match = append(entry.Match, isIPv4, openflow.Field{ID: openflow.IPv4Src, Value: ipv4(n[0])})
		case "ip_dst":
			entry.Match = append(entry.Match, isIPv4, openflow.Field{ID: openflow.IPv4Dst, Value: ipv4(n[0])})
		case "ip6_dst":
			entry.Match = append(entry.Match, isIPv6, openflow.Field{ID: openflow.IPv6Dst, Value: ipv6(n[0])})
		case "out":
			var outputs []openflow.Action
			for _, port := range n {
				outputs = append(outputs, openflow.Output(uint32(port)))
			}
			entry.Instructions = []openflow.Instruction{openflow.Apply(outputs...)}
		default:
			p.t.Fatalf("no field is called %q", name)
		}
	}
	return entry
}
