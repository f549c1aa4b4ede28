package testbed

import (
	"net/netip"
	"testing"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"

	"ovs-lru/harness/backend"
	"ovs-lru/harness/workload"
)

func TestFlowsOfOneHostPairGetPortsOfTheirOwn(t *testing.T) {
	w := &workload.Memory{}
	address := netip.MustParseAddr("192.0.2.1")
	for i := range uint32(2*portRange + 1) {
		w.Packets = append(w.Packets, workload.Packet{Flow: i})
		w.Flows = append(w.Flows, workload.Flow{Key: workload.Key{SrcIP: address, DstIP: address}})
	}
	stream, err := w.Open()
	if err != nil {
		t.Fatal(err)
	}
	s := backend.Defaults(backend.Scheme{})
	traffic := newTraffic(stream, s.Topology, newLedger(Plan{Network: s.Topology}))
	seen := map[Endpoints]bool{}
	for p, err := traffic.Next(); err == nil; p, err = traffic.Next() {
		seen[p.Endpoints] = true
	}
	if len(seen) != len(w.Flows) {
		t.Errorf("%d flows have %d different endpoints", len(w.Flows), len(seen))
	}
}

func TestAliasesKeepWhatFlowsShare(t *testing.T) {
	client, other, server := netip.MustParseAddr("192.0.2.1"), netip.MustParseAddr("2001:db8::1"), netip.MustParseAddr("192.0.2.9")
	a := newAliases()
	udp := a.endpoints(workload.Key{SrcIP: client, DstIP: server, Proto: 17, SrcPort: 40000, DstPort: 53}, 0, 1)
	tcp := a.endpoints(workload.Key{SrcIP: client, DstIP: server, Proto: 6, SrcPort: 40000, DstPort: 53}, 0, 1)
	v6 := a.endpoints(workload.Key{SrcIP: other, DstIP: server, Proto: 17, SrcPort: 40000, DstPort: 53}, 0, 1)
	if udp == tcp || udp.SrcIP != tcp.SrcIP || udp.SrcIP == v6.SrcIP || udp.DstIP != v6.DstIP || tcp.DstPort != 53 {
		t.Errorf("UDP %+v, TCP %+v, and from another client %+v", udp, tcp, v6)
	}
	frame := gopacket.NewPacket(Packet{Endpoints: v6}.AppendFrame(nil, 0), layers.LayerTypeEthernet, gopacket.Default)
	if got := frame.NetworkLayer().NetworkFlow().String(); got != "240.0.0.3->240.0.0.2" {
		t.Errorf("the frame goes %s", got)
	}
}

func TestFrame(t *testing.T) {
	for size, want := range map[uint32]int{0: 60, 61: 61, 65000: 1514} {
		p := Packet{workload.Packet{Flow: 9, Size: size}, Endpoints{Src: 0, Dst: 299, SrcPort: 10001, DstPort: 10000}}
		frame := p.AppendFrame([]byte("before"), time.Second)[len("before"):]
		decoded := gopacket.NewPacket(frame, layers.LayerTypeEthernet, gopacket.Default)
		udp, ok := decoded.TransportLayer().(*layers.UDP)
		if !ok || len(frame) != want || decoded.Metadata().Truncated {
			t.Fatalf("size %d: %v", size, decoded)
		}
		ip := decoded.NetworkLayer().(*layers.IPv4)
		if err, checksum := ip.VerifyChecksum(); err != nil || !checksum.Valid {
			t.Errorf("size %d: checksum %+v, %v", size, checksum, err)
		}
		if got := ip.NetworkFlow().String() + " " + udp.TransportFlow().String(); got != "10.0.0.1->10.0.1.44 10001->10000" {
			t.Errorf("size %d: the frame goes %s", size, got)
		}
		stamp, _ := ReadStamp(udp.Payload)
		if magic, flow := identify(frame); stamp != time.Second || magic != packetMagic || flow != 9 {
			t.Errorf("size %d: stamp %v, magic %#x, flow %d", size, stamp, magic, flow)
		}
	}
}
