package trace

import (
	"bytes"
	"compress/gzip"
	"encoding/binary"
	"flag"
	"fmt"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"go.uber.org/goleak"

	"ovs-lru/harness/workload"
)

func TestMain(m *testing.M) {
	_ = flag.Set("rapid.seed", "1") // a flag on the command line overrides it
	goleak.VerifyTestMain(m)
}

// The numbers of the formats, apart from those that the readers have.
const (
	pcapMicro, pcapNano, pcapModified = 0xa1b2c3d4, 0xa1b23c4d, 0xa1b2cd34

	byteOrderMagic                                                                    = 0x1a2b3c4d
	blockSection, blockInterface, blockObsoletePacket, blockSimplePacket, blockPacket = 0x0a0d0d0a, 1, 2, 3, 6
	optionResolution, optionOffset                                                    = 9, 14

	linkNull, linkEthernet, linkRawDLT, linkRaw, linkLoop   = 0, 1, 12, 101, 108
	linkSLL, linkUSB, linkERF, linkIPv4, linkIPv6, linkSLL2 = 113, 189, 197, 228, 229, 276

	etherIPv4, etherIPv6, etherVLAN, etherQinQ, etherQinQOld = 0x0800, 0x86dd, 0x8100, 0x88a8, 0x9100
	snapHeader                                               = "\xaa\xaa\x03\x00\x00\x00"

	maxRecord = 1 << 20
)

var epoch = time.Date(2024, 1, 31, 23, 59, 58, 0, time.UTC)

// replay is all that a trace gives to a back end.
type replay struct {
	*workload.Memory
	Stats
}

func tryRead(t testing.TB, input []byte, opts Options) (replay, error) {
	t.Helper()
	return replayOf(Read(t.Context(), bytes.NewReader(input), "input", opts))
}

func replayOf(tr *Trace, err error) (replay, error) {
	if err != nil {
		return replay{}, err
	}
	defer tr.Close()
	memory, err := workload.Load(tr)
	return replay{memory, tr.Stats()}, err
}

func mustRead(t testing.TB, input []byte, match workload.Match) replay {
	t.Helper()
	r, err := tryRead(t, input, Options{Match: match})
	if err != nil {
		t.Fatal(err)
	}
	return r
}

func wantError(t *testing.T, input []byte, match workload.Match, parts ...string) {
	t.Helper()
	_, err := tryRead(t, input, Options{Match: match})
	if err == nil {
		t.Fatalf("no error; want one with %q", parts)
	}
	for _, part := range parts {
		if !strings.Contains(err.Error(), part) {
			t.Errorf("error %q lacks %q", err, part)
		}
	}
}

func wantSame(t *testing.T, got, want replay) {
	t.Helper()
	if !slices.Equal(got.Memory.Packets, want.Memory.Packets) {
		t.Errorf("packets %v, want %v", got.Memory.Packets, want.Memory.Packets)
	}
	if !reflect.DeepEqual(got.Memory.Flows, want.Memory.Flows) {
		t.Errorf("flows %v, want %v", got.flows(), want.flows())
	}
}

func (r replay) flows() []string {
	var flows []string
	for _, f := range r.Memory.Flows {
		flows = append(flows, describe(f.Key))
	}
	return flows
}

func (r replay) seconds() []float64 {
	var times []float64
	for _, p := range r.Memory.Packets {
		times = append(times, p.At.Seconds())
	}
	return times
}

func describe(k workload.Key) string {
	if !k.SrcIP.IsValid() {
		return fmt.Sprintf("%s %s", net.HardwareAddr(k.SrcMAC[:]), net.HardwareAddr(k.DstMAC[:]))
	}
	return fmt.Sprintf("%d %s %s", k.Proto, netip.AddrPortFrom(k.SrcIP, k.SrcPort), netip.AddrPortFrom(k.DstIP, k.DstPort))
}

func gzipped(plain []byte) []byte {
	var b bytes.Buffer
	w := gzip.NewWriter(&b)
	_, _ = w.Write(plain) // a Buffer takes everything
	_ = w.Close()
	return b.Bytes()
}

func serialize(stack ...gopacket.SerializableLayer) []byte {
	buf := gopacket.NewSerializeBuffer()
	if err := gopacket.SerializeLayers(buf, gopacket.SerializeOptions{FixLengths: true}, stack...); err != nil {
		panic(err)
	}
	return buf.Bytes()
}

func ethernet(next layers.EthernetType) *layers.Ethernet {
	return &layers.Ethernet{SrcMAC: net.HardwareAddr{2, 0, 0, 0, 0, 1}, DstMAC: net.HardwareAddr{2, 0, 0, 0, 0, 2}, EthernetType: next}
}

func ipv4(next layers.IPProtocol) *layers.IPv4 {
	return &layers.IPv4{Version: 4, TTL: 64, Protocol: next, SrcIP: net.IP{192, 0, 2, 1}, DstIP: net.IP{192, 0, 2, 2}}
}

func ipv6(next layers.IPProtocol) *layers.IPv6 {
	return &layers.IPv6{Version: 6, HopLimit: 64, NextHeader: next, SrcIP: net.ParseIP("2001:db8::1"), DstIP: net.ParseIP("2001:db8::2")}
}

func udp(port uint16) *layers.UDP { return &layers.UDP{SrcPort: layers.UDPPort(port), DstPort: 9} }

func udpFrame(port uint16) []byte {
	return serialize(ethernet(layers.EthernetTypeIPv4), ipv4(layers.IPProtocolUDP), udp(port))
}

// pcapFile writes a capture in the ways that pcapgo cannot.
type pcapFile struct {
	order binary.AppendByteOrder
	magic uint32
	bytes []byte
}

func newPcap(order binary.AppendByteOrder, magic, link uint32) *pcapFile {
	f := &pcapFile{order: order, magic: magic}
	f.bytes = order.AppendUint16(order.AppendUint16(order.AppendUint32(nil, magic), 2), 4)
	f.bytes = words(order, f.bytes, 0, 0, 65535, link)
	return f
}

func (f *pcapFile) add(at time.Duration, frame []byte) *pcapFile {
	when := epoch.Add(at)
	fraction := when.Nanosecond()
	if f.magic != pcapNano {
		fraction /= 1000
	}
	f.bytes = words(f.order, f.bytes, uint32(when.Unix()), uint32(fraction), uint32(len(frame)), uint32(len(frame)))
	if f.magic == pcapModified {
		f.bytes = words(f.order, f.bytes, 0, 0)
	}
	f.bytes = append(f.bytes, frame...)
	return f
}

func ethernetPcap() *pcapFile { return newPcap(binary.LittleEndian, pcapMicro, linkEthernet) }

func words(order binary.AppendByteOrder, b []byte, values ...uint32) []byte {
	for _, v := range values {
		b = order.AppendUint32(b, v)
	}
	return b
}

// ngFile writes pcapng block by block.
type ngFile struct {
	order binary.AppendByteOrder
	bytes []byte
}

func (f *ngFile) block(kind uint32, body []byte) *ngFile {
	body = append(body, make([]byte, -len(body)&3)...)
	length := uint32(len(body) + 12)
	f.bytes = words(f.order, append(words(f.order, f.bytes, kind, length), body...), length)
	return f
}

func (f *ngFile) section(order binary.AppendByteOrder) *ngFile {
	f.order = order
	body := order.AppendUint16(order.AppendUint16(words(order, nil, byteOrderMagic), 1), 0)
	return f.block(blockSection, words(order, body, 0xffffffff, 0xffffffff))
}

func (f *ngFile) iface(link uint16, resolution byte, offset uint64) *ngFile {
	o := f.order
	body := words(o, o.AppendUint16(o.AppendUint16(nil, link), 0), 0)
	body = append(o.AppendUint16(o.AppendUint16(body, optionResolution), 1), resolution, 0, 0, 0)
	return f.block(blockInterface, o.AppendUint64(o.AppendUint16(o.AppendUint16(body, optionOffset), 8), offset))
}

func (f *ngFile) packet(id uint32, ticks uint64, frame []byte) *ngFile {
	size := uint32(len(frame))
	return f.block(blockPacket, append(words(f.order, nil, id, uint32(ticks>>32), uint32(ticks), size, size), frame...))
}

func ethernetNg() *ngFile { return new(ngFile).section(binary.LittleEndian).iface(linkEthernet, 6, 0) }

// dataFile returns the path of a file in $OVS_LRU_DATA.
func dataFile(t testing.TB, name string) string {
	t.Helper()
	dir := os.Getenv("OVS_LRU_DATA")
	if dir == "" {
		t.Skip("OVS_LRU_DATA is not set")
	}
	return filepath.Join(dir, name)
}

func readFile(t testing.TB, path string) []byte {
	t.Helper()
	content, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return content
}
