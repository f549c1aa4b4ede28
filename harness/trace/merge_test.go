package trace

import (
	"bytes"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"ovs-lru/harness/workload"
)

func tryMerge(t testing.TB, opts Options, files ...[]byte) (replay, error) {
	t.Helper()
	var inputs []Input
	for i, file := range files {
		inputs = append(inputs, Stream(bytes.NewReader(file), fmt.Sprint("file", i)))
	}
	return replayOf(Merge(t.Context(), inputs, opts))
}

func mustMerge(t testing.TB, opts Options, files ...[]byte) replay {
	t.Helper()
	r, err := tryMerge(t, opts, files...)
	if err != nil {
		t.Fatal(err)
	}
	return r
}

// However the packets are dealt to files of whatever formats, the trace is the same.
func TestMergeUndoesASplit(t *testing.T) {
	rapid.Check(t, func(r *rapid.T) {
		whole, pcaps, ng := ethernetPcap(), []*pcapFile{ethernetPcap(), ethernetPcap()}, ethernetNg()
		table, at := []byte("time,src,dst,proto,sport,dport,length\n"), time.Duration(0)
		var erf []byte
		for range rapid.IntRange(1, 40).Draw(r, "packets") {
			at += rapid.SampledFrom([]time.Duration{time.Second / 4, 20 * time.Second, 20 * time.Hour, 50 * time.Hour}).Draw(r, "gap")
			port := rapid.Uint16Range(1, 5).Draw(r, "port")
			whole.add(at, udpFrame(port))
			switch file := rapid.IntRange(0, 4).Draw(r, "file"); file {
			case 2:
				ng.packet(0, micros(at), udpFrame(port))
			case 3:
				table = fmt.Appendf(table, "%s,192.0.2.1,192.0.2.2,17,%d,9,60\n", epoch.Add(at).Format(time.RFC3339Nano), port)
			case 4:
				erf = append(erf, erfRecord(at.Seconds(), 2, "0000", udpFrame(port))...)
			default:
				pcaps[file].add(at, udpFrame(port))
			}
		}
		opts := Options{Match: workload.FiveTuple, Duration: rapid.SampledFrom([]time.Duration{0, time.Minute}).Draw(r, "duration")}
		files := rapid.Permutation([][]byte{pcaps[0].bytes, pcaps[1].bytes, ng.bytes, table, erf}).Draw(r, "order")
		got, want := mustMerge(t, opts, files...), mustMerge(t, opts, whole.bytes)
		if !slices.Equal(got.Memory.Packets, want.Memory.Packets) || !slices.Equal(got.flows(), want.flows()) || got.TimeFaults != want.TimeFaults {
			r.Fatalf("got %v, %+v; want %v, %+v", got.Memory.Packets, got.Stats, want.Memory.Packets, want.Stats)
		}
	})
}

func TestMerge(t *testing.T) {
	dated := func(date string) []byte { return []byte("time,src,dst\n" + date + ",192.0.2.1,192.0.2.2\n") }
	cut := timesTable(5, 6)
	for name, c := range map[string]struct {
		files   [][]byte
		want    []float64
		warning string
	}{
		"a stray":       {[][]byte{timesTable(1, 1e9, 3), timesTable(2, 4)}, []float64{0, 0, 1, 2, 3}, "Stray timestamps: 1"},
		"cut off":       {[][]byte{timesTable(1), cut[:len(cut)-13]}, []float64{0, 4}, "line 3 of file1"},
		"each from 0":   {[][]byte{timesTable(0, 2), timesTable(0, 1)}, []float64{0, 0, 1, 2}, "laid over each other"},
		"month first":   {[][]byte{dated("1/31/2024 23:59:58"), dated("2/1/2024 00:00:01")}, []float64{0, 3}, ""},
		"two spellings": {[][]byte{dated("2024-02-01 00:00:01"), dated("31.01.2024 23:59:58")}, []float64{0, 3}, ""},
		"with records":  {[][]byte{[]byte("start,dur,src,dst,packets\n1,4,::1,::2,3\n"), timesTable(2)}, []float64{0, 1, 2, 4}, "estimated"},
	} {
		got := mustMerge(t, Options{Match: workload.IPPair}, c.files...)
		said := strings.Join(got.Warnings(), " ")
		if !slices.Equal(got.seconds(), c.want) || !strings.Contains(said, c.warning) || c.warning == "" && said != "" || got.About.Name != "file0 and 1 more" {
			t.Errorf("%s: %s has times %v and warns %q", name, got.About.Name, got.seconds(), said)
		}
	}
	if _, err := tryMerge(t, Options{Match: workload.IPPair}, timesTable(1), dated("noon")); err == nil || !strings.Contains(err.Error(), "file1: line 2") {
		t.Errorf("got %v, want the file and line", err)
	}
}
