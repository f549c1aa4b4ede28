package bench

import (
	"slices"
	"testing"

	"ovs-lru/harness/backend"
)

func TestDatapathDefaults(t *testing.T) {
	var got struct{ Results []backend.Result }
	invoke(t, "", "run --backend sim --cache datapath --hosts 10 --duration 60 --schemes stock,stock-long,stock-tuned,optimal --json").decode(t, &got)
	stock, long, tuned, optimal := got.Results[0], got.Results[1], got.Results[2], got.Results[3]
	if slices.ContainsFunc(got.Results, func(r backend.Result) bool { return r.Cache != "datapath" }) || stock.MaxIdle != 10 {
		t.Errorf("got %+v", got)
	}
	// All 90 flows fit, so only a short max-idle costs upcalls.
	if stock.Misses <= 90 || long.Misses != 90 || tuned.Misses != 90 || optimal.Misses != 90 {
		t.Errorf("upcalls: stock %d, stock-long %d, stock-tuned %d, optimal %d", stock.Misses, long.Misses, tuned.Misses, optimal.Misses)
	}
}

func TestDatapathDefaultSchemes(t *testing.T) {
	var got struct{ Results []backend.Result }
	invoke(t, "", "run --backend sim --cache datapath --hosts 10 --duration 60 --json").decode(t, &got)
	var schemes []string
	for _, r := range got.Results {
		schemes = append(schemes, r.Scheme)
	}
	if want := []string{"stock", "stock-long", "stock-tuned", "lru", "density"}; !slices.Equal(schemes, want) {
		t.Errorf("got %v, want %v", schemes, want)
	}
}

func TestDatapathRefusals(t *testing.T) {
	wantRefusals(t, map[string]string{
		"run --backend sim --cache kernel":                        "--cache is table or datapath",
		"run --backend sim --schemes stock-tuned":                 "add --cache datapath",
		"run --backend sim --cache datapath --schemes flow-cache": "the datapath has no scheme",
		"sweep --cache datapath --topology paper":                 "has 4 switches",
		"sweep --cache datapath --overflow refuse":                "--overflow applies to OpenFlow tables",
		"run --cache datapath --speed 5":                          "--speed does not go with",
	})
}
