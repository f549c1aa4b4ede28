package ruleset_test

import (
	"math"
	"os"
	"slices"
	"strings"
	"testing"

	"golang.org/x/text/language"
	"golang.org/x/text/message"
	"pgregory.net/rapid"

	"ovs-lru/rulecache/ruletest"
)

const threeRules = `n_packets=4,priority=3,tcp,tcp_flags=+ack,actions=1
n_packets=0,priority=2,ip,nw_src=0.0.0.0/2,actions=2
n_packets=9,priority=1,ip,nw_src=0.0.0.0/1,actions=3`

func TestWeightFiles(t *testing.T) {
	p := ruletest.Policy(t, threeRules)
	for _, text := range []string{
		"1 2.5\n3 7", "3\t7\r\n1\t25e-1\r\n", "2.5\n0\n7\n", "rule;weight\n\"1\";\"2.5\"\n;\n3;7", "# note\n1,2.5\n3,7 # note",
		"Weight,Note,Rule\n2.5,\"web, mail\",1\n7,,3",
		"rule,line,packets,bytes,cached\n1,1,2.5,99,true\n3,3,7,99,false",
		"rule;weight\n1;2,5\n3;7", "2,5\n0\n7", "1 2,5\n3 7",
		"１，２．５\n３，７", "weight,note\n2.5,web\n0,\n7,mail", "no.,weight\n3,7\n1,2.5", "Weight\n\"2,50\"\n0,00\n7,00", "1, 2.5\n3, 7", "1;250%\n3;700 %", "1.0;2,5E+00\n3.0;7",
		"sep=;\nExport of 2024-03-01;;\n;Rule;Weight (packets);\n;1;2,5;\n;;;\n;3;7;\n;Total;9,5;", "| rule | weight |\n|---|---|\n| 1 | 2.5 |\n| 3 | 7 |",
	} {
		if w, err := p.LoadWeights(save(t, text)); err != nil || !slices.Equal(w.Rules, []float64{2.5, 0, 7}) {
			t.Errorf("%q gives %v, %v", text, w, err)
		}
	}
	for text, want := range map[string]string{
		"1 1\n4 1": `line 2: position "4"`, "1 1\n1 2": "line 2: position", "0 1": "line 1: position", "1 -1": "line 1: ", "1 NaN": "not a weight",
		"1 Inf": "not a weight", "rule,weight\n1,2,5": "decimal comma needs quotes", "2,5\n1,25\n3,5": "or one weight with a decimal comma",
		"rule,weight\n#N/A,1\n2,1": "line 2: position", "weight\nn/a\n1\n2": "line 2: ", "rule\n1\n2\n3": "no column",
		"weight\nabout 1\n1\n2": "line 2: ", "rule,weight": "no line has a weight",
		"1;1,500\n2;20": "thousands separator", "1;1.500\n2;20": "thousands separator", "1;0,5\n2;0.5": "line 2: ", "weight\n1,5\n2,5": "2 weights for 3 rules",
		"1\n2": "2 weights for 3 rules", "1 0": "no weight is above 0", "1 1\n2": "line 2: every line",
	} {
		if _, err := p.LoadWeights(save(t, text)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q gives %v; want %q", text, err, want)
		}
	}
}

func TestOneColumnOfDecimalCommas(t *testing.T) {
	p := ruletest.Policy(t, threeRules)
	if w, err := p.LoadWeights(save(t, "weight\n1,5\n2,25\n3,5")); err != nil || !slices.Equal(w.Rules, []float64{1.5, 2.25, 3.5}) || p.Notes != nil {
		t.Errorf("under a heading: %v, %v, %q", w, err, p.Notes)
	}
	if w, err := p.LoadWeights(save(t, "1,5\n2,25\n3,5")); err != nil || !slices.Equal(w.Rules, []float64{5, 25, 5}) || len(p.Notes) != 1 {
		t.Errorf("positions in order: %v, %v, %q", w, err, p.Notes)
	}
}

func TestWeightsInAnyLocale(t *testing.T) {
	p, path := ruletest.Policy(t, threeRules), save(t, "")
	rapid.Check(t, func(t *rapid.T) {
		locale := message.NewPrinter(language.Make(rapid.SampledFrom([]string{"en", "de", "fr", "de-CH", "sv"}).Draw(t, "locale")))
		separator := rapid.SampledFrom([]string{",", ";", "\t"}).Draw(t, "separator")
		text, want := "rule"+separator+"weight\n", make([]float64, 3)
		for _, rule := range rapid.Permutation([]int{0, 1, 2}).Draw(t, "order") {
			want[rule] = float64(rapid.IntRange(1, 1e9).Draw(t, "quarters")) / 4
			text += locale.Sprintf("%d%s\"%.2f\"\n", rule+1, separator, want[rule])
		}
		if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		if w, err := p.LoadWeights(path); err != nil || !slices.Equal(w.Rules, want) {
			t.Fatalf("%q gives %v, %v", text, w, err)
		}
	})
}

func FuzzWeights(f *testing.F) {
	f.Add("Title\nrule;weight\n1;1.234,5\n3;7%")
	f.Add("1,5\n2,5\n3,5")
	f.Fuzz(func(t *testing.T, text string) {
		w, err := ruletest.Policy(t, threeRules).LoadWeights(save(t, text))
		if total := w.Total(); err == nil && (len(w.Rules) != 3 || slices.Min(w.Rules) < 0 || total == 0 || math.IsNaN(total-total)) {
			t.Errorf("got %v", w)
		}
	})
}

func TestTraceWeights(t *testing.T) {
	p := ruletest.Policy(t, threeRules)
	w, err := p.LoadTrace(save(t, "1\t1\t80\t80\t6\t4096\t2\n"+ // ACK, whatever the last column says
		"1 1 80 80 6 4096\n1 1 80 80 17\n1073741824 1 0 0 1 4294967295 0\n4294967295 1 0 0 0\n"))
	if err != nil || !slices.Equal(w.Rules, []float64{1, 2, 1}) || w.Unmatched != 1 || w.Total() != 5 {
		t.Errorf("got %v, %v", w, err)
	}
	if _, err := p.LoadTrace(save(t, "1 1 80 80 6\n1 1 70000 80 6")); err == nil || !strings.Contains(err.Error(), "line 2: column 3") {
		t.Errorf("got %v", err)
	}
}

func TestModelAndDumpWeights(t *testing.T) {
	p := ruletest.Policy(t, threeRules)
	if got, want := p.FieldSpaceWeights(257).Rules, []float64{2, 129, 257}; !slices.Equal(got, want) {
		t.Errorf("field-space weights are %v, want %v", got, want)
	}
	if w, err := p.DumpWeights(); err != nil || !slices.Equal(w.Rules, []float64{4, 0, 9}) {
		t.Errorf("dump weights are %v, %v", w, err)
	}
}
