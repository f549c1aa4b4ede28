package network

import (
	"flag"
	"strings"
	"testing"

	"github.com/prometheus/client_golang/prometheus"

	"ovs-lru/internal/retention"
)

var cacheNames = flag.String("caches", "switch,proxy", "the caches to hold against stock")

func caches(t *testing.T) (all []cache) {
	for name := range strings.SplitSeq(*cacheNames, ",") {
		switch c := cache(name); c {
		case inSwitch, inProxy:
			all = append(all, c)
		default:
			t.Fatalf("there is no cache %q", name)
		}
	}
	return all
}

// lostToMoves returns how many entries the cache has given up or declined because
// a host seemed to move.
func (n *network) lostToMoves() (entries int) {
	if n.proxy == nil {
		text, err := n.ovs.Appctl(n.t.Context(), retention.StatsCommand)
		must(n.t, err)
		stats, err := retention.ParseStats(text)
		must(n.t, err)
		for _, b := range stats.Bridges {
			entries += int(b.Tables[0].Removed["move"] + b.Tables[0].NotRetained["move"])
		}
		return entries
	}
	registry := prometheus.NewRegistry()
	registry.MustRegister(n.proxy.Collector())
	families, err := registry.Gather()
	must(n.t, err)
	for _, family := range families {
		for _, series := range family.GetMetric() {
			for _, label := range series.GetLabel() {
				if label.GetValue() == "moved" {
					entries += int(series.GetCounter().GetValue())
				}
			}
		}
	}
	return entries
}
