package bench

import (
	"fmt"
	"os"
	"regexp"
	"strings"
	"testing"
)

// longTrace has a flow that comes back every 20 s, and a number of one-off flows.
func longTrace(oneOffs int) string {
	text := "time,src,dst\n"
	for i := range oneOffs {
		text += fmt.Sprintf("0,2001:db8::1,2001:db8::%x\n", i)
	}
	for at := 0; at <= 80; at += 20 {
		text += fmt.Sprintf("%d,192.0.2.1,192.0.2.2\n", at)
	}
	return text
}

func wantText(t *testing.T, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(strings.Join(strings.Fields(text), " "), part) {
			t.Errorf("%q is not in:\n%s", part, text)
		}
	}
}

func TestAdvise(t *testing.T) {
	got := invoke(t, longTrace(0), "advise --bridge br-int -")
	wantText(t, got.stdout, "use lru retention", "80.0% of the table misses (5 to 1)", "best stock setting", "flattens at a table size of 1",
		"ovs-flow-cache, which needs no patch, would spare the controller about 80.0%",
		"ovs-lru-switch use ovs-vsctl set Bridge br-int other_config:retain-tables=0",
		"run ovs-lru-agent survey", "from 0% to 80% of the upcalls", "could be higher", "other_config:max-idle=30000")
	if strings.Contains(got.stdout, "too short") {
		t.Errorf("80 s are enough:\n%s", got.stdout)
	}
}

func TestAdviseAgainstACache(t *testing.T) {
	got := invoke(t, longTrace(95), "advise -")
	wantText(t, got.stdout, "no cache will help", "lru saves under 5%: 4.0% of 100 table misses")
	if strings.Contains(got.stdout, "ovs-vsctl") {
		t.Errorf("there is nothing to run:\n%s", got.stdout)
	}
}

// No pair of hosts ever pauses, but a stage that only new connections pass would.
func TestAdviseDoesNotRuleOutTheDatapath(t *testing.T) {
	t.Chdir(t.TempDir())
	text := "time,src,dst,proto,sport,dport\n"
	for second := range 100 {
		text += fmt.Sprintf("%d,192.0.2.1,192.0.2.2,tcp,%d,443\n", second, 40_000+second/20)
	}
	if err := os.WriteFile("a.csv", []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	wantText(t, invoke(t, "", "advise a.csv").stdout, "Kubernetes: run ovs-lru-agent survey", "from 0% to 80% of the upcalls")
}

func TestAdviceAsJSON(t *testing.T) {
	var out struct {
		Version         int
		TooShort        bool `json:"too_short"`
		Table, Datapath struct {
			Use            string
			Stock, Advised struct{ Misses int }
		}
	}
	got := invoke(t, returningTrace, "advise --json -")
	got.decode(t, &out)
	if text, want := fmt.Sprint(out), "{1 true {lru {4} {2}} {max-idle {4} {2}}}"; text != want {
		t.Errorf("got %s, want %s", text, want)
	}
	wantText(t, got.stderr, "too short to tell")
}

func TestSweepOpensWithTheAdvice(t *testing.T) {
	answers := regexp.MustCompile(`(?s)</h1>\s*<div class="answer">.*</pre>`)
	for _, size := range []string{"", " --table-size 3"} {
		advised := answers.FindString(invoke(t, longTrace(5), "advise --html - -"+size).stdout)
		if swept := answers.FindString(invoke(t, longTrace(5), "sweep --html - --trace -"+size).stdout); swept != advised || advised == "" {
			t.Errorf("the sweep opens with %q, and advise with %q", swept, advised)
		}
	}
}

func TestSweepOfTheDatapath(t *testing.T) {
	got := invoke(t, longTrace(5), "sweep --cache datapath --trace -")
	wantText(t, got.stdout, "change max-idle", "flow limit scheme", "upcall ratio")
	if strings.Contains(got.stdout, "misses") {
		t.Errorf("the datapath has upcalls:\n%s", got.stdout)
	}
}

func TestFileNameStaysTextInTheAdvice(t *testing.T) {
	t.Chdir(t.TempDir())
	if err := os.WriteFile("<b>.csv", []byte(returningTrace), 0o600); err != nil {
		t.Fatal(err)
	}
	if page := invoke(t, "", "advise --html - <b>.csv").stdout; strings.Contains(page, "<b>") || !strings.Contains(page, "&lt;b&gt;.csv") {
		t.Error(page)
	}
}

func TestOutputSparesTheTopology(t *testing.T) {
	t.Chdir(t.TempDir())
	const graph = "graph [ node [ id 0 ] node [ id 1 ] edge [ source 0 target 1 ] ]"
	if err := os.WriteFile("net.gml", []byte(graph), 0o600); err != nil {
		t.Fatal(err)
	}
	wantRefusals(t, map[string]string{
		"run --backend sim --topology net.gml --csv ./net.gml": "already uses",
		"sweep --topology net.gml,largest --html net.gml":      "already uses",
	})
}

func TestAdviseRefusals(t *testing.T) {
	t.Chdir(t.TempDir())
	if err := os.WriteFile("a.csv", []byte(returningTrace), 0o600); err != nil {
		t.Fatal(err)
	}
	wantRefusals(t, map[string]string{
		"advise":                          "needs a capture",
		"advise a.csv b.csv":              "open b.csv: no such file",
		"advise b*":                       "no file matches b*",
		"advise a.csv --table-size 0":     "--table-size is 1 to",
		"advise a.csv --flow-limit -1":    "--flow-limit is 1 to",
		"advise a.csv --idle-timeout 0.5": "whole number of seconds",
		"advise a.csv --max-idle 0":       "--max-idle",
		"advise a.csv --bridge a;b":       "--bridge is a name",
		"advise a.csv --time-scale 0":     "above 0",
		"advise *.csv --html a.csv":       "already uses a.csv",
	})
}
