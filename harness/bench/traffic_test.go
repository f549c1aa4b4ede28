package bench

import (
	"fmt"
	"os"
	"strings"
	"testing"
)

// returningTrace has two flows that each come back after the idle timeout.
const returningTrace = `time,src,dst
0,192.0.2.1,192.0.2.2
1,192.0.2.2,192.0.2.1
2,,
20,192.0.2.1,192.0.2.2
21,192.0.2.2,192.0.2.1
`

func TestTraceFromStandardInput(t *testing.T) {
	var out struct {
		Version int
		Traffic struct {
			Trace struct {
				Skipped map[string]int
				CutOff  string `json:"cut_off"`
			}
		}
		Results []struct{ Packets, Misses int }
	}
	got := invoke(t, returningTrace+"22,192.0", "run --backend sim --schemes stock,lru --json --trace -")
	got.decode(t, &out)
	if r := out.Results; out.Version != 1 || len(r) != 2 || r[0].Packets != 4 || r[0].Misses != 4 || r[1].Misses != 2 {
		t.Errorf("got %+v, want 4 packets with 4 and 2 misses", out)
	}
	if trace := out.Traffic.Trace; trace.Skipped["not IP"] != 1 || trace.CutOff != "line 7" || !strings.Contains(got.stderr, "cut off") {
		t.Errorf("the faults are not reported: %+v and %q", trace, got.stderr)
	}
}

func TestRepeatsTakeSuccessiveSeeds(t *testing.T) {
	var repeats, single struct{ Results []struct{ Seed, Misses int } }
	const line = "run --backend sim --schemes lru --workload zipf --duration 20 --json "
	invoke(t, "", line+"--seed 7 --repeat 2").decode(t, &repeats)
	invoke(t, "", line+"--seed 8").decode(t, &single)
	if r := repeats.Results; len(r) != 2 || r[0].Misses == r[1].Misses || r[1] != single.Results[0] {
		t.Errorf("seeds 7 and 8 give %v, and 8 alone %v", r, single.Results)
	}
}

func TestBadTrafficFlags(t *testing.T) {
	wantRefusals(t, map[string]string{
		"sweep --hosts 0":             "--hosts must be above 0",
		"sweep --rate 0":              "--rate must be above 0",
		"sweep --rate 1e5":            "add hosts",
		"sweep --duration 0":          "above zero",
		"sweep --duration soon":       "900, 90s or 15m",
		"sweep --repeat 0":            "--repeat is 1 to",
		"sweep --workload x":          "choose from paper",
		"sweep --match 5-tuple":       "only with --trace",
		"sweep --trace - --hosts 5":   "does not go with --trace",
		"sweep --trace - --match ips": "mac-pair, ip-pair or 5-tuple",
		"sweep --trace -":             "standard input: the input is empty",
		"sweep --trace=":              "needs a file",
		"sweep --trace .":             "is a directory",
		"sweep --table-sizes 5,0":     "--table-sizes are 1 to",
	})
}

func TestEmptyTrafficIsPointedOut(t *testing.T) {
	if got := invoke(t, "", "run --backend sim --duration 1ms"); !strings.Contains(got.stdout, "Warning: The traffic holds no packets") {
		t.Errorf("%+v", got)
	}
}

func TestSeveralTraces(t *testing.T) {
	t.Chdir(t.TempDir())
	for name, at := range map[string]int{"cap": 0, "cap2": 20, "cap10": 40, "odd[1]": 60} {
		if err := os.WriteFile(name, fmt.Appendf(nil, "time,src,dst\n%d,192.0.2.1,192.0.2.2\n", at), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	for _, flags := range []string{
		"--trace cap10 --trace odd[1] --trace cap --trace cap2", "--trace cap* --trace ./cap2 --trace odd*", "--trace cap cap10 cap2 odd[1]",
	} {
		var out struct {
			Results []struct{ Packets, Misses int }
		}
		invoke(t, "", "run --backend sim --schemes stock,lru --json "+flags).decode(t, &out)
		if got := fmt.Sprint(out.Results); got != "[{4 4} {4 1}]" {
			t.Errorf("%s: got %s", flags, got)
		}
	}
}

func TestTunnelsArePointedOutOnStandardError(t *testing.T) {
	const table = "time;ip.src;ip.dst;ip.proto\n0;192.0.2.1,192.0.2.3;192.0.2.2,192.0.2.4;47,6\n"
	for flags, warnings := range map[string]int{"": 1, "--json": 1, "--decap": 0} {
		if got := invoke(t, table, "run --backend sim --trace - "+flags); strings.Count(got.stderr, "--decap") != warnings {
			t.Errorf("with %q: %+v", flags, got)
		}
	}
}

func TestRepeatsOfATraceGetNoInterval(t *testing.T) {
	cycle := "time,src,dst\n"
	for i := range 600 {
		cycle += fmt.Sprintf("%d,192.0.2.%d,192.0.2.99\n", i, i%12)
	}
	const line = "run --backend sim --trace - --table-size 8 --schemes stock,random "
	if got := invoke(t, cycle, line+"--repeat 10 --html -").stdout; strings.Contains(got, "±") || !strings.Contains(got, "no confidence interval") {
		t.Errorf("the report has an interval, or does not say why not:\n%s", got)
	}
	var repeats, single struct{ Results []struct{ Seed, Misses int } }
	got := invoke(t, cycle, line+"--json --seed 7 --repeat 2")
	got.decode(t, &repeats)
	invoke(t, cycle, line+"--json --seed 8").decode(t, &single)
	if r := repeats.Results; r[1].Misses == r[3].Misses || r[3] != single.Results[1] || strings.Contains(got.stdout, "ci95") {
		t.Errorf("seeds 7 and 8 give %v, and 8 alone %v:\n%s", r, single.Results, got.stdout)
	}
}

func TestColumnsFlag(t *testing.T) {
	const table = "When,From,To\n0,192.0.2.1,192.0.2.2\n"
	for _, command := range []string{"run --backend sim --trace -", "advise -"} {
		refused, read := invoke(t, table, command), invoke(t, table, command+" --columns time=When,src=From,dst=To")
		if refused.status != 1 || !strings.Contains(refused.stderr, "--columns") || read.status != 0 {
			t.Errorf("%s: %+v, and with --columns %+v", command, refused, read)
		}
	}
}
