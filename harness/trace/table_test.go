package trace

import (
	"slices"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"

	"ovs-lru/harness/trace/internal/packet"
	"ovs-lru/harness/workload"
)

const cleanTable = `time,src,dst,proto,src_port,dst_port,length
0,192.0.2.1,192.0.2.2,6,40000,443,1514
1.5,2001:db8::1,2001:db8::2,17,53,5353,90
1207.25,192.0.2.1,192.0.2.2,6,40000,443,60
`

func TestCleanTable(t *testing.T) {
	got := mustRead(t, []byte(cleanTable), workload.FiveTuple)
	want := []workload.Packet{{Size: 1514}, {At: 1500e6, Flow: 1, Size: 90}, {At: 1207250e6, Size: 60}}
	flows := []string{"6 192.0.2.1:40000 192.0.2.2:443", "17 [2001:db8::1]:53 [2001:db8::2]:5353"}
	if !slices.Equal(got.Memory.Packets, want) || !slices.Equal(got.flows(), flows) {
		t.Errorf("got %v of %q, want %v of %q", got.Memory.Packets, got.flows(), want, flows)
	}
}

func replaced(pairs ...string) string { return strings.NewReplacer(pairs...).Replace(cleanTable) }

// timed is cleanTable, with tabs, under another time column.
func timed(heading, first, second, third string) string {
	return replaced("time", heading, "\n0", "\n"+first, "\n1.5", "\n"+second, "\n1207.25", "\n"+third, ",", "\t")
}

func TestTableForms(t *testing.T) {
	utf16, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(replaced(",", "\t", "\n", "\r\n"))
	if err != nil {
		t.Fatal(err)
	}
	header, rows, _ := strings.Cut(cleanTable, "\n")
	want := mustRead(t, []byte(cleanTable), workload.FiveTuple)
	for name, text := range map[string]string{
		"BOM and CRLF":        "\uFEFF" + replaced("\n", "\r\n"),
		"CR":                  replaced("\n", "\r"),
		"UTF-16":              utf16,
		"gzip":                string(gzipped([]byte(utf16))),
		"no last line end":    strings.TrimSpace(cleanTable),
		"capitals":            strings.ToUpper(cleanTable),
		"blank rows":          "\n" + replaced("\n", "\n\n,,,,,,\n \n"),
		"title":               "Caf\xe9 \"uplink, Monday,,\nsep=,\n\n" + cleanTable,
		"comments":            "# " + replaced("\n", "\n# a, b, c, d, e, f, g, h, i, j\n"),
		"header again":        replaced("\n1.5", "\n\uFEFF"+header+"\n1.5"),
		"padding":             replaced(",", " ,\u00a0"),
		"quotes":              `"` + strings.TrimSuffix(replaced(",", `", "`, "\n", "\"\n\""), `"`),
		"trailing delimiter":  header + "\n" + strings.ReplaceAll(rows, "\n", ",\n"),
		"notes":               replaced("length", "length,note", "1514", "1514,\"two\nlines, \"\"quoted\"\"\"", "90", `90,6" long`),
		"text cells":          replaced("192.0.2.1", `="192.0.2.1"`, "443", "'443"),
		"colours and markup":  replaced(",6,", ",\x1b[32mtcp\x1b[0m,", ",17,", ",<b>udp</b>&nbsp;,"),
		"full width":          replaced("time", "ｔｉｍｅ", "1514", "１５１４"),
		"row of units":        replaced("length\n", "length\n(ms),,,,,,bytes\n", "1.5", "1500", "1207.25", "1207250"),
		"bars":                replaced(",", "|"),
		"decimal commas":      replaced(",", ";", "1.5", "1,5", "1207.25", "1207,25"),
		"German thousands":    replaced(",", ";", "1.5", "1,500", "1207.25", "1.207,250", "1514", "1.514", "40000", "40.000"),
		"English thousands":   replaced("1207.25", `"1,207.25"`, "1514", `"1,514"`, "5353", `"5,353"`),
		"French thousands":    replaced(",", ";", "1.5", "1,5", "1207.25", "1\u202f207,25", "1514", "1\u202f514"),
		"settled by line 4":   timed("time", "0", "1,500", "1207,25"),
		"floats for integers": replaced(",6,", ",6.0,", "443", "443.0", "1514", "1.514E+03"),
		"protocol names":      replaced("proto", "Protocol", ",6,", ",TCP,", ",17,", ",udp,"),
		"other names":         "Timestamp,Source IP,Destination IP,IP protocol,sport,dport,Size (bytes)\n" + rows,

		"epoch":            timed("frame.time_epoch", "1706745598.123456789", "1706745599.623456789", "1706746805.373456789"),
		"milliseconds":     timed("Time [ms]", "0", "1500", "1207250"),
		"microseconds":     timed("ts_us", "0", "1500000", "1207250000"),
		"exponents":        timed("time", "0.00E+00", "15e-1", "1.20725E+03"),
		"before zero":      timed("time", "-1.25", ".25", "+1206"),
		"ISO":              timed("time", "2024-01-31T23:59:58Z", "2024-02-01T00:59:59.5+01:00", "2024-01-31T18:50:05,25-0530"),
		"ISO, no zone":     timed("date", "2024-01-31 23:59:58", "2024/01/31 23:59:59.500", "2024-02-01 0:20:05.25"),
		"frame.time":       timed("frame.time", "Jan 31, 2024 23:59:58.0 CET", "Jan 31, 2024 23:59:59.5 CET", "Feb  1, 2024 00:20:05.25 CET"),
		"day of year":      timed("time", "2024/031 23:59:58", "2024/031 23:59:59.5", "2024/032 00:20:05.25"),
		"time of day":      timed("time", "23:59:58", "23:59:59.5", "00:20:05.25"),
		"month first":      timed("time", "1/31/2024 11:59:58 PM", "1/31/2024 11:59:59.5 PM", "2/1/2024 12:20:05.25 AM"),
		"day first":        timed("time", "01.02.2024 23:59:58", "01.02.2024 23:59:59,5", "02.02.2024 00:20:05,25"),
		"order of no use":  timed("time", "01/02/24 10:00:00", "01/02/24 10:00:01.5", "01/02/24 10:20:07.25"),
		"date, then time":  timed("date\ttime", "2024-01-31\t23:59:58", "2024-01-31\t23:59:59.5", "2024-02-01\t00:20:05.25"),
		"seconds of a day": timed("time", "45000", "45001.5", "46207.25"),
	} {
		t.Run(name, func(t *testing.T) {
			got := mustRead(t, []byte(text), workload.FiveTuple)
			wantSame(t, got, want)
			if said := append(got.Notes(), got.Warnings()...); len(said) > 0 {
				t.Errorf("it says %q", said)
			}
		})
	}
}

func TestTableWarnings(t *testing.T) {
	want := mustRead(t, []byte(cleanTable), workload.FiveTuple)
	packed := gzipped([]byte(cleanTable + "1208,192.0.2.1,192.0.2.2,6,40000,443,6"))
	for text, warning := range map[string]string{
		cleanTable + "1208,192.0.2.1,192.0.2.2,6,40000,44": "cut off at line 5",
		cleanTable + "12":                                                                  "cut off at line 5",
		string(packed[:len(packed)-4]):                                                     "cut off at line 5",
		cleanTable + "\nTotal,,,,,,1664\n(3 rows)":                                         "from line 6 on",
		timed("time", "1706745598000", "1706745599500", "1706746805250"):                   "milliseconds since 1970",
		timed("time", "1706745598000000000", "1706745599500000000", "1706746805250000000"): "nanoseconds since 1970",
	} {
		got := mustRead(t, []byte(text), workload.FiveTuple)
		wantSame(t, got, want)
		if said := got.Warnings(); len(said) != 1 || !strings.Contains(said[0], warning) {
			t.Errorf("%q: warnings %q, want %q", text, said, warning)
		}
	}
}

func TestTableErrors(t *testing.T) {
	for name, c := range map[string]struct {
		text string
		want []string
	}{
		"prose":            {"Dear reader,\nhello.\n", []string{"line 1", "not a pcap", "header=y"}},
		"no header":        {strings.SplitN(cleanTable, "\n", 2)[1], []string{"header=y"}},
		"header alone":     {"time,src,dst,sport,dport\n", []string{"no packets"}},
		"no time":          {"Title\n" + replaced("time", "when"), []string{"line 2", "time column"}},
		"no destination":   {replaced(",dst,", ",to,"), []string{"line 1", "src and dst"}},
		"no ports":         {replaced("src_port", "x"), []string{"line 1", "ports", "--match ip-pair"}},
		"two of a name":    {replaced("length", "SRC"), []string{"line 1", "two columns"}},
		"bad time":         {"Title\n\n" + replaced("\n1.5", "\n\n25:61"), []string{"read input: line 6", `"25:61" is not a time`}},
		"missing time":     {replaced("1.5", "NaN"), []string{"line 3", "time is missing"}},
		"failed formula":   {replaced("1.5", "#VALUE!"), []string{"line 3", "#VALUE!"}},
		"text in the rows": {replaced("\n1.5", "\nsubtotal\n1.5"), []string{"input: line 3", "subtotal"}},
		"bad address":      {replaced("2001:db8::1", "192.0.2.256"), []string{"line 3", "192.0.2.256"}},
		"bad last row":     {replaced("443,60", "x,60"), []string{"line 4", "port"}},
		"host name":        {replaced("192.0.2.2", "example.org"), []string{"line 2", "name resolution"}},
		"one address":      {replaced("192.0.2.2", ""), []string{"line 2", "missing"}},
		"mixed versions":   {replaced("2001:db8::1", "192.0.2.9"), []string{"line 3", "IP version"}},
		"large port":       {replaced("5353", "65536"), []string{"line 3", "65536"}},
		"bad protocol":     {replaced(",17,", ",300,"), []string{"line 3", "protocol"}},
		"bad length":       {replaced("90", "-90"), []string{"line 3", "length"}},
		"shifted cells":    {replaced("1.5", "1,5"), []string{"line 3", "8 cells", "quote"}},
		"open quote":       {replaced("length", "length,note", "1514", `1514,"a`, "90", "90,", ",60", ",60,"), []string{"line 2", "quote is not closed"}},
		"long row":         {cleanTable + strings.Repeat("1", 2*maxRecord), []string{"line 5", "limit"}},
		"long first line":  {strings.Repeat("x", 2*maxRecord), []string{"line 1", "limit"}},
		"thousands or not": {timed("time", "999", "1,000", "1,001"), []string{"line 3", "decimals or thousands"}},
		"was thousands":    {timed("time", "999", "1,000", "1,001.5"), []string{"line 3", "decimals or thousands"}},
		"two marks":        {timed("time", "0.5", "1,5", "2"), []string{"line 3", "decimal mark"}},
		"rounded epoch":    {timed("time", "1.70675E+09", "1.70675E+09", "1.70675E+09"), []string{"line 2", "rounding"}},
		"no seconds":       {timed("time", "1/31/2024 23:59", "", ""), []string{"line 2", "no seconds"}},
		"serial dates":     {timed("time", "45322.99997685", "45322.99999421", "45323.01394965"), []string{"line 2", "count of days"}},
		"day or month":     {timed("time", "01/02/2024 23:59:58", "01/02/2024 23:59:59", "02/02/2024 00:20:05"), []string{"line 4", "day or its month"}},
		"no such date":     {timed("time", "2024-02-30 10:00:00", "", ""), []string{"line 2", "not a date"}},
		"two zones":        {timed("time", "2024-10-27 02:59:59 CEST", "2024-10-27 02:00:01 CET", ""), []string{"line 3", "CEST"}},
		"two origins":      {timed("time", "0", "2024-01-31T23:59:58Z", ""), []string{"line 3", "one form"}},
	} {
		t.Run(name, func(t *testing.T) { wantError(t, []byte(c.text), workload.FiveTuple, c.want...) })
	}
}

func TestWiresharkExport(t *testing.T) {
	const export = `"No.","Time","Source","Destination","Protocol","Length","Source Port","Destination Port","Info"
"1","0.000000","Cisco_12:34:56","Broadcast","ARP","60","","","Who has 192.0.2.2? Tell 192.0.2.1"
"2","0.100000","192.0.2.1","192.0.2.2","TCP","74","40000","80","40000  >  80 [SYN, ECE]"
"3","0.200000","192.0.2.1","192.0.2.2","HTTP","300","40000","80","GET /\"a\" HTTP/1.1 "
"4","0.300000","192.0.2.2","192.0.2.1","ICMP","70","5","6","Destination unreachable"
"5","0.400000","02:00:00:00:00:01","","ARP","44","","",""
`
	got := mustRead(t, []byte(export), workload.FiveTuple)
	flows := []string{"6 192.0.2.1:40000 192.0.2.2:80", "1 192.0.2.2:0 192.0.2.1:0"}
	if !slices.Equal(got.flows(), flows) || got.Stats.Packets != 3 || got.Skipped[string(packet.NotIP)] != 2 {
		t.Errorf("flows %q and %+v, want %q in 3 packets", got.flows(), got.Stats, flows)
	}
	if said := got.Warnings(); len(said) != 1 || !strings.Contains(said[0], "TCP from UDP") {
		t.Errorf("warnings %q", said)
	}
	wantError(t, []byte(export), workload.MACPair, "line 2", "eth.src")
}
