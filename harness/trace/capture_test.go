package trace

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"

	"ovs-lru/harness/workload"
)

var sample = []struct {
	at   time.Duration
	port uint16
}{{0, 1}, {1500 * time.Millisecond, 2}, {7250 * time.Millisecond, 1}}

func samplePcap(f *pcapFile) []byte {
	for _, p := range sample {
		f.add(p.at, udpFrame(p.port))
	}
	return f.bytes
}

func sampleNg(f *ngFile, ticks func(time.Duration) uint64) []byte {
	for _, p := range sample {
		f.packet(0, ticks(p.at), udpFrame(p.port))
	}
	return f.bytes
}

func micros(at time.Duration) uint64 { return uint64(epoch.Add(at).UnixMicro()) }

func TestContainers(t *testing.T) {
	var library, libraryNg bytes.Buffer
	plain := pcapgo.NewWriterNanos(&library)
	ng, err := pcapgo.NewNgWriter(&libraryNg, layers.LinkTypeEthernet)
	errs := []error{err, plain.WriteFileHeader(65535, layers.LinkTypeEthernet)}
	for _, p := range sample {
		info := gopacket.CaptureInfo{Timestamp: epoch.Add(p.at), CaptureLength: 38, Length: 60}
		errs = append(errs, plain.WritePacket(info, udpFrame(p.port)[:38]), ng.WritePacket(info, udpFrame(p.port)[:38]))
	}
	if errs = append(errs, ng.Flush()); slices.ContainsFunc(errs, func(err error) bool { return err != nil }) {
		t.Fatal(errs)
	}
	little, big := binary.LittleEndian, binary.BigEndian
	want := []workload.Packet{{Size: 60}, {At: sample[1].at, Flow: 1, Size: 60}, {At: sample[2].at, Size: 60}}

	for name, input := range map[string][]byte{
		"pcapgo, short snap length":        library.Bytes(),
		"pcapgo pcapng, short snap length": libraryNg.Bytes(),
		"microseconds":                     samplePcap(ethernetPcap()),
		"big-endian":                       samplePcap(newPcap(big, pcapMicro, linkEthernet)),
		"big-endian nanoseconds":           samplePcap(newPcap(big, pcapNano, linkEthernet)),
		"modified":                         samplePcap(newPcap(little, pcapModified, linkEthernet)),
		"FCS bits":                         samplePcap(newPcap(little, pcapMicro, 0x24000000|linkEthernet)),
		"big-endian pcapng":                sampleNg(new(ngFile).section(big).iface(linkEthernet, 6, 0), micros),
		"pcapng in quarter seconds": sampleNg(new(ngFile).section(little).iface(linkEthernet, 0x82, 0),
			func(at time.Duration) uint64 { return uint64(4 * at / time.Second) }),
		"pcapng after a large unknown block": sampleNg(ethernetNg().block(0xbad, make([]byte, 2*bufferSize)), micros),
	} {
		half := len(input) / 2
		for packing, input := range map[string][]byte{
			"plain": input, "gzip": gzipped(input), "two gzip members": slices.Concat(gzipped(input[:half]), gzipped(input[half:])),
		} {
			got := mustRead(t, input, workload.FiveTuple)
			if !slices.Equal(got.Memory.Packets, want) || len(got.Warnings()) > 0 {
				t.Errorf("%s, %s: packets %v, warnings %q; want %v", name, packing, got.Memory.Packets, got.Warnings(), want)
			}
		}
	}
}

func TestMixedInterfacesAndSections(t *testing.T) {
	raw := udpFrame(1)[14:]
	f := ethernetNg().iface(linkRaw, 9, uint64(epoch.Unix())).iface(linkUSB, 6, 0).
		packet(0, micros(0), udpFrame(1)).
		packet(1, 1e9, raw).
		packet(2, micros(time.Second), raw).
		block(blockSimplePacket, append(words(binary.LittleEndian, nil, 60), udpFrame(1)...)).
		section(binary.BigEndian).iface(linkRaw, 3, 0).
		packet(0, micros(2*time.Second)/1000, raw)
	ms := micros(3*time.Second) / 1000
	f.block(blockObsoletePacket, append(words(f.order, nil, 7, uint32(ms>>32), uint32(ms), uint32(len(raw)), 60), raw...)) // 7 drops

	got := mustRead(t, f.bytes, workload.FiveTuple)
	if !slices.Equal(got.seconds(), []float64{0, 1, 2, 3}) || got.Stats.Flows != 1 {
		t.Errorf("times %v in %d flows, want 0 to 3 in one", got.seconds(), got.Stats.Flows)
	}
	if want := "Skipped 2 of 6 frames (no timestamp: 1, unsupported link type 189: 1)."; !slices.Equal(got.Notes(), []string{want}) {
		t.Errorf("notes %q, want %q", got.Notes(), want)
	}
}

func TestCutOffCapture(t *testing.T) {
	for name, c := range map[string]struct {
		input []byte
		last  int // length of the last record
	}{
		"pcap":   {samplePcap(ethernetPcap()), 16 + 60},
		"pcapng": {sampleNg(ethernetNg(), micros), 32 + 60},
	} {
		want := fmt.Sprintf("frame 3 (byte %d)", len(c.input)-c.last)
		for missing := 1; missing < c.last; missing++ {
			got := mustRead(t, c.input[:len(c.input)-missing], workload.IPPair)
			if got.Stats.Packets != 2 || got.CutOff != want || len(got.Warnings()) != 1 {
				t.Fatalf("%s less %d bytes: %+v, want 2 packets and a cut at %s", name, missing, got.Stats, want)
			}
		}
	}

	f := ethernetPcap()
	for i := range 5000 {
		f.add(time.Duration(i)*time.Millisecond, udpFrame(uint16(i)))
	}
	packed := gzipped(f.bytes)
	if got := mustRead(t, packed[:len(packed)/2], workload.IPPair); got.CutOff == "" || got.Stats.Packets < 2000 {
		t.Errorf("half of a gzip file: %+v", got.Stats)
	}
}

func TestCorruptCapture(t *testing.T) {
	patch := func(input []byte, at int, value uint32) []byte {
		binary.LittleEndian.PutUint32(input[at:], value)
		return input
	}
	const second = 24 + 16 + 60 // where a pcap's second record starts
	packet := len(ethernetNg().bytes)
	position := fmt.Sprintf("frame 1 (byte %d)", packet)
	ng := func() []byte { return sampleNg(ethernetNg(), micros) }
	badSum := gzipped(samplePcap(ethernetPcap()))
	badSum[len(badSum)-5]++

	for name, c := range map[string]struct {
		input []byte
		want  []string
	}{
		"empty":                {nil, []string{"empty"}},
		"no frames":            {ethernetPcap().bytes, []string{"no packets"}},
		"half a header":        {ethernetPcap().bytes[:10], []string{"byte 10", "file header"}},
		"half a first frame":   {samplePcap(ethernetPcap())[:50], []string{"frame 1 (byte 24)", "ends before"}},
		"other binary":         {[]byte("\x7fELF\x02\x01\x01\x00\x00\x00"), []string{"not a pcap"}},
		"xz":                   {[]byte("\xfd7zXZ\x00\x00"), []string{"xz header"}},
		"gzip checksum":        {badSum, []string{"frame 4", "checksum"}},
		"version":              {patch(samplePcap(ethernetPcap()), 4, 9), []string{"byte 4", "version is 9"}},
		"huge frame":           {patch(samplePcap(ethernetPcap()), second+8, 1<<31), []string{"frame 2 (byte 100)", "limit of 1048576"}},
		"frame past its end":   {patch(samplePcap(ethernetPcap()), second+8, 5000), []string{"frame 2 (byte 100)", "corrupt"}},
		"past the snap length": {patch(patch(samplePcap(ethernetPcap()), second+8, 1e6), second+12, 1e6), []string{"frame 2", "snap length of 65535"}},
		"only ARP":             {ethernetPcap().add(0, serialize(ethernet(layers.EthernetTypeARP))).bytes, []string{"--match ip-pair", "not IP: 1"}},
		"byte order":           {patch(ng(), 8, 1), []string{"byte 0", "byte-order magic"}},
		"huge block":           {patch(ng(), packet+4, 1<<30), []string{position, "limit"}},
		"huge packet block":    {patch(ng(), packet+4, 2<<20), []string{position, "limit of 1048576"}},
		"empty block":          {patch(ng(), packet+4, 0), []string{position, "0 bytes"}},
		"two lengths":          {patch(ng(), packet+4, 96), []string{position, "at its end"}},
		"unknown interface":    {patch(ng(), packet+8, 3), []string{position, "interface 3"}},
		"frame past a block":   {patch(ng(), packet+20, 999), []string{position, "999"}},
		"resolution":           {new(ngFile).section(binary.BigEndian).iface(linkRaw, 0xc0, 0).bytes, []string{"byte 28", "resolution"}},
	} {
		t.Run(name, func(t *testing.T) { wantError(t, c.input, workload.IPPair, c.want...) })
	}
}

func TestJoinedPcapFiles(t *testing.T) {
	const ethernetHeader = 14
	joined := slices.Concat(
		ethernetPcap().add(sample[0].at, udpFrame(sample[0].port)).bytes,
		ethernetPcap().bytes,
		newPcap(binary.BigEndian, pcapNano, linkRaw).add(sample[1].at, udpFrame(sample[1].port)[ethernetHeader:]).bytes,
		ethernetPcap().add(sample[2].at, udpFrame(sample[2].port)).bytes,
	)
	got, want := mustRead(t, joined, workload.FiveTuple), mustRead(t, samplePcap(ethernetPcap()), workload.FiveTuple)
	if !slices.Equal(got.flows(), want.flows()) || !slices.Equal(got.seconds(), want.seconds()) {
		t.Errorf("got %q at %v, want %q at %v", got.flows(), got.seconds(), want.flows(), want.seconds())
	}
}
