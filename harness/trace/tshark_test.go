package trace

import (
	"bytes"
	"encoding/binary"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"
	"unicode"

	"ovs-lru/harness/workload"
)

// tsharkFields are those of the command in docs/traces.md.
const tsharkFields = "frame.time_epoch frame.len eth.src eth.dst ip.src ip.dst ipv6.src ipv6.dst ip.proto ipv6.nxt " +
	"tcp.srcport tcp.dstport udp.srcport udp.dstport sctp.srcport sctp.dstport"

func tshark(t *testing.T, capture []byte, fields string, options ...string) []byte {
	t.Helper()
	if _, err := exec.LookPath("tshark"); err != nil && os.Getenv("CI") == "" {
		t.Skip("tshark is not installed")
	}
	args := append([]string{"-n", "-r", "-", "-o", "ip.defragment:FALSE", "-o", "ipv6.defragment:FALSE", "-T", "fields", "-E", "header=y"}, options...)
	for field := range strings.FieldsSeq(fields) {
		args = append(args, "-e", field)
	}
	cmd := exec.CommandContext(t.Context(), "tshark", args...)
	cmd.Stdin = bytes.NewReader(capture)
	table, err := cmd.Output()
	if err != nil {
		t.Fatalf("%s: %v", cmd, err)
	}
	return table
}

// everyFrame holds each well-formed case of TestDecode, on an interface of its own.
func everyFrame() []byte {
	f := new(ngFile).section(binary.LittleEndian)
	id := uint32(0)
	for _, c := range frameCases() {
		if unicode.IsDigit(rune(c.want[0])) && !strings.HasSuffix(c.name, "*") || c.name == "ARP" {
			f.iface(c.link, 6, 0).packet(id, micros(time.Duration(id)*1234*time.Millisecond), c.frame)
			id++
		}
	}
	return f.bytes
}

// The two readers check each other: tshark decodes the frames on its own.
func TestTsharkTableEqualsItsCapture(t *testing.T) {
	capture := everyFrame()
	for name, table := range map[string][]byte{
		"tabs":                  tshark(t, capture, tsharkFields),
		"commas":                tshark(t, capture, strings.Replace(tsharkFields, "_epoch", "", 1)+" _ws.col.Info", "-E", "separator=,", "-E", "quote=d"),
		"commas without quotes": tshark(t, capture, strings.Replace(tsharkFields, "_epoch", "", 1), "-E", "separator=,"),
	} {
		for _, match := range []workload.Match{workload.MACPair, workload.IPPair, workload.FiveTuple} {
			t.Run(name+"/"+string(match), func(t *testing.T) { wantSame(t, mustRead(t, table, match), mustRead(t, capture, match)) })
		}
	}
}

// These rows are what tshark 4.4 writes with "-E separator=,", whichever release is installed.
func TestTsharkTableWithEscapedCommas(t *testing.T) {
	const table = `frame.time,ip.src,ip.dst,ipv6.src,ipv6.dst,ip.proto,ipv6.nxt,udp.srcport,udp.dstport,frame.protocols
Jan 31\, 2024 23:59:58.000000000 UTC,198.51.100.1\,192.0.2.1,198.51.100.2\,192.0.2.2,,,17\,17,,50000\,8,6635\,9,eth:ethertype:ip:udp:mpls:udp
Jan 31\, 2024 23:59:59.000000000 UTC,192.0.2.1,192.0.2.2,2001:db8::1,2001:db8::2,17,17,50000\,109,6635\,9,eth:ethertype:ipv6:udp:mpls:udp
`
	want := []string{"17 192.0.2.1:8 192.0.2.2:9", "17 192.0.2.1:109 192.0.2.2:9"}
	if got := mustDecap(t, []byte(table), workload.FiveTuple).flows(); !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestSampleCaptures(t *testing.T) {
	paths, err := filepath.Glob(dataFile(t, "captures/*"))
	if err != nil || len(paths) == 0 {
		t.Fatalf("no captures: %v", err)
	}
	for _, path := range paths {
		t.Run(filepath.Base(path), func(t *testing.T) {
			capture := readFile(t, path)
			wantSame(t, mustRead(t, capture, workload.FiveTuple), mustRead(t, tshark(t, capture, tsharkFields), workload.FiveTuple))
		})
	}
}
