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
