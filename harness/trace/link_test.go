package trace

import (
	"encoding/binary"
	"encoding/hex"
	"slices"
	"strings"
	"testing"

	"github.com/gopacket/gopacket/layers"

	"ovs-lru/harness/workload"
)

func fromHex(text string) []byte {
	b, err := hex.DecodeString(strings.ReplaceAll(text, " ", ""))
	if err != nil {
		panic(err)
	}
	return b
}

const (
	macs = "020000000002 020000000001 "
	snap = "aaaa03 000000 0800"
	wifi = "0000 " + macs + "020000000003 0000 " // a data frame, after its first two bytes
)

// linkHeaders go before an IPv4 packet. Those whose name ends in "*" are not
// compared with tshark, which does not read them or counts another length.
var linkHeaders = map[string]struct {
	link   uint16
	header string
}{
	"MPLS":                   {1, macs + "8847 00010040 00020140"},
	"pseudowire*":            {1, macs + "8847 00010140 00000000" + macs + "0800"},
	"bare pseudowire*":       {1, macs + "8847 00010140 00005e005301 00005e005302 0800"},
	"PPPoE in a VLAN":        {1, macs + "8100 0005 8864 1100 0001 001e 0021"},
	"MPLS in PPPoE":          {1, macs + "8864 1100 0001 0022 0281 00010140"},
	"provider backbone":      {1, macs + "88e7 00000001" + macs + "0800"},
	"VN-Tag":                 {1, macs + "8926 00000000 0800"},
	"E-Tag":                  {1, macs + "893f 000000000000 0800"},
	"NSH":                    {1, macs + "894f 0fc2 0201 00000101"},
	"token ring":             {6, "1040" + macs + snap},
	"PPP":                    {9, "ff03 0021"},
	"PPP, compressed":        {9, "21"},
	"FDDI":                   {10, "50" + macs + snap},
	"HDLC as serial PPP":     {50, "0f00 0800"},
	"PPPoE alone":            {51, "1100 0001 001e 0021"},
	"ATM":                    {100, snap},
	"bridged ATM":            {100, "aaaa03 0080c2 0007 0000" + macs + "0800"},
	"Cisco HDLC":             {104, "8f00 0800"},
	"802.11":                 {105, "0801" + wifi + snap},
	"802.11, four addresses": {105, "8803" + wifi + "020000000004 0000" + snap},
	"Frame Relay":            {107, "1841 03cc"},
	"Cisco Frame Relay":      {107, "1841 0800"},
	"pflog":                  {117, "3d02" + strings.Repeat("00", 62)},
	"radiotap, padded":       {127, "0000 1100 03000000 0000000000000000 20 8801" + wifi + "0000 0000" + snap},
	"Juniper":                {178, "4d474380 0000" + macs + "0800"},
	"PPI":                    {192, "0000 0800 69000000 0801" + wifi + snap},
	"PPP with direction*":    {204, "01 ff03 0021"},
	"NFLOG":                  {239, "02000000 0500 0a00 00000000 2000 0900"},
	"NFLOG, big-endian*":     {239, "02000000 0008 0001 08000100 0020 0009"},
	"PKTAP*":                 {258, "0c000000 01000000 01000000" + macs + "0800"},
	"Marvell tag*":           {285, macs + "dada0000 00000000 0800"},
}

func linkCases() []frameCase {
	var cases []frameCase
	for name, c := range linkHeaders {
		frame := append(fromHex(c.header), serialize(ipv4(layers.IPProtocolUDP), udp(7))...)
		cases = append(cases, frameCase{name, c.link, frame, "17 192.0.2.1:7 192.0.2.2:9"})
	}
	slices.SortFunc(cases, func(a, b frameCase) int { return strings.Compare(a.name, b.name) })
	return cases
}

func TestFramesThatHideTheirPacket(t *testing.T) {
	for header, want := range map[string]string{
		macs + "88e5 2c00":                                      "encrypted",
		macs + "8864 1100 0001 0002 c021":                       "not IP",
		strings.Repeat(macs+"88e7 00000001", 8) + macs + "0800": "nested too deep",
	} {
		if got := decoded(linkEthernet, append(fromHex(header), udpFrame(7)[14:]...), workload.IPPair); got != want {
			t.Errorf("%s: got %q, want %q", header, got, want)
		}
	}
}

// erfRecord puts frame behind a header of a type, and behind prefix.
func erfRecord(seconds float64, kind byte, prefix string, frame []byte) []byte {
	body := append(fromHex(prefix), frame...)
	record := append(erfTimestamp(seconds), kind, 4)
	for _, field := range []int{16 + len(body), 0, 60} {
		record = binary.BigEndian.AppendUint16(record, uint16(field))
	}
	return append(record, body...)
}

func erfTimestamp(seconds float64) []byte {
	return binary.LittleEndian.AppendUint64(nil, uint64(epoch.Unix())<<32+uint64(seconds*(1<<32)))
}

func sampleERF(kind byte, prefix string) (file []byte) {
	for _, p := range sample {
		file = append(file, erfRecord(p.at.Seconds(), kind, prefix, udpFrame(p.port)[14:])...)
	}
	return file
}

func sampleLegacy(prefix string) (file []byte) {
	for _, p := range sample {
		file = append(file, slices.Concat(erfTimestamp(p.at.Seconds()), fromHex(prefix), udpFrame(p.port)[14:], make([]byte, 64))[:64]...)
	}
	return file
}

func TestERF(t *testing.T) {
	const ethernet = "0000" + macs + "0800"
	converted := newPcap(binary.LittleEndian, pcapNano, linkERF)
	for _, p := range sample {
		converted.add(p.at, erfRecord(p.at.Seconds(), 3, "00a00670"+snap, udpFrame(p.port)[14:]))
	}
	want := mustRead(t, samplePcap(ethernetPcap()), workload.FiveTuple)
	for name, input := range map[string][]byte{
		"Ethernet":          sampleERF(2, ethernet),
		"extension headers": sampleERF(0x90, "9100000000000000 1100000000000000"+ethernet),
		"after metadata":    slices.Concat(erfRecord(-1, 27, "ff000004", nil), erfRecord(0, 48, "", nil), sampleERF(2, ethernet)),
		"SONET":             sampleERF(1, "ff03 0021"),
		"ATM cells":         sampleERF(3, "00a00670"+snap),
		"AAL5 without LLC":  sampleERF(4, "00a00670"),
		"IPv4":              sampleERF(22, ""),
		"in pcap":           converted.bytes,
		"legacy ATM":        sampleLegacy("00000000 00a00670" + snap),
		"legacy Ethernet":   sampleLegacy("3c00" + macs + "0800"),
		"legacy SONET":      sampleLegacy("00000040 0000003c 0f00 0800"),
	} {
		got := mustRead(t, input, workload.FiveTuple)
		if !slices.Equal(got.flows(), want.flows()) || !slices.Equal(got.seconds(), want.seconds()) || got.Frames != 3 {
			t.Errorf("%s: got %q at %v in %d frames", name, got.flows(), got.seconds(), got.Frames)
		}
	}
	file := sampleERF(2, ethernet)
	wantSame(t, mustRead(t, file, workload.MACPair), mustRead(t, samplePcap(ethernetPcap()), workload.MACPair))
	if got := mustRead(t, file[:len(file)-1], workload.IPPair); got.CutOff != "frame 3 (byte 156)" {
		t.Errorf("cut off at %q", got.CutOff)
	}
	wantError(t, append(file, make([]byte, 80)...), workload.IPPair, "frame 4 (byte 234)", "not the header of an ERF record")
}
