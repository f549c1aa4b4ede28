package agent

import (
	"strings"
	"testing"
	"time"

	"ovs-lru/internal/retention"
	"ovs-lru/internal/sandbox"
	"ovs-lru/internal/sandbox/sandboxtest"
)

func TestMetricsShowTheSwitchsCounters(t *testing.T) {
	r := newRig(t)
	r.vsctl("set", "Bridge", "br0", "other_config:retain-max=440", "other_config:retain-exclude-cookie=1/1")
	r.check(r.ovs.AddBridge(t.Context(), `a"é`, 0, "other_config:retain-tables=3"))
	_, err := r.ovs.Ofctl(t.Context(), "add-flow", "br0", "cookie=1,idle_timeout=1,arp,actions=2")
	r.check(err)
	r.mixedTraffic()
	r.check(r.ovs.Inject(t.Context(), "br0", 1, sandboxtest.Frame(t, 2000, 1)))
	r.idle()

	a := r.start(Config{Mode: NoTune})
	a.expectMetrics(
		`ovs_lru_up 1`,
		`ovs_lru_table_info{bridge="br0",policy="lru",preempt="false",table="0"} 1`,
		`ovs_lru_entries{bridge="br0",state="active",table="0"} 0`,
		`ovs_lru_entries{bridge="br0",state="inactive",table="0"} 440`,
		`ovs_lru_capacity{bridge="br0",table="0"} 1000`,
		`ovs_lru_threshold{bridge="br0",table="0"} 440`,
		`ovs_lru_table_lookups_total{bridge="br0",table="0"} 251`,
		`ovs_lru_table_misses_total{bridge="br0",table="0"} 1`,
		`ovs_lru_retained_total{bridge="br0",table="0"} 700`,
		`ovs_lru_reactivations_total{bridge="br0",table="0"} 250`,
		`ovs_lru_removals_total{bridge="br0",reason="threshold",table="0"} 10`,
		`ovs_lru_not_retained_total{bridge="br0",reason="cookie",table="0"} 1`,
		`ovs_lru_reactivation_age_bucket{bridge="br0",table="0",le="64"} 250`,
		`ovs_lru_reactivation_age_count{bridge="br0",table="0"} 250`,
		`ovs_lru_threshold{bridge="a\"é",table="3"} 10000`,
	)
	if text := a.scrape(); strings.Count(text, "\novs_lru_capacity{") != 1 || strings.Contains(text, "tuning") {
		t.Errorf("a capacity without a flow_limit, or tuning under NoTune:\n%s", text)
	}
}

func TestLookupsAndMissesCountFromTheSameMoment(t *testing.T) {
	r := newRig(t)
	r.check(r.ovs.AddBridge(t.Context(), "br1", 1))
	frame := sandboxtest.Frame(t, 1, 2)
	r.check(r.ovs.Inject(t.Context(), "br1", 1, frame, frame, frame))
	r.vsctl("set", "Bridge", "br1", "other_config:retain-tables=0")
	r.check(r.ovs.Inject(t.Context(), "br1", 1, frame))
	r.start(Config{Mode: NoTune}).expectMetrics(
		`ovs_lru_table_lookups_total{bridge="br1",table="0"} 1`, `ovs_lru_table_misses_total{bridge="br1",table="0"} 1`)
}

func TestMetricsShowTheDatapath(t *testing.T) {
	r := rig{t, sandboxtest.Patched(t, sandbox.Options{})}
	r.vsctl("set", "Open_vSwitch", ".", "other_config:retain-datapath=true", "other_config:retain-datapath-policy=lru", "other_config:flow-limit=500")
	r.check(r.ovs.AddBridge(t.Context(), "br0", 2))
	_, err := r.ovs.Ofctl(t.Context(), "add-flow", "br0", "ip,actions=move:ip_src->reg0,output:2")
	r.check(err)
	r.check(r.ovs.HoldSweeps(t.Context(), true))
	r.check(r.ovs.Inject(t.Context(), "br0", 1, sandboxtest.Frame(t, 1, 9), sandboxtest.Frame(t, 2, 9), sandboxtest.Frame(t, 3, 9)))
	r.check(r.ovs.Sweep(t.Context()))
	r.check(r.ovs.Warp(t.Context(), 20*time.Second))
	r.check(r.ovs.Inject(t.Context(), "br0", 1, sandboxtest.Frame(t, 1, 9)))
	r.check(r.ovs.Sweep(t.Context()))

	const datapath = `{datapath="dummy@ovs-dummy"`
	r.start(Config{Mode: NoTune}).expectMetrics(
		`ovs_lru_datapath_info`+datapath+`,policy="lru"} 1`,
		`ovs_lru_datapath_upcalls_avoided_total`+datapath+`} 1`,
		`ovs_lru_datapath_upcalls_total`+datapath+`} 3`,
		`ovs_lru_datapath_hits_total`+datapath+`} 1`,
		`ovs_lru_datapath_retained_total`+datapath+`} 3`,
		`ovs_lru_datapath_flows`+datapath+`,state="live"} 1`,
		`ovs_lru_datapath_flows`+datapath+`,state="retained"} 2`,
		`ovs_lru_datapath_flow_limit`+datapath+`} 500`,
	)
}

func TestMetricsOfAnUnpatchedSwitch(t *testing.T) {
	r := newStockRig(t, "other_config:flow-limit=500", "other_config:max-idle=2500")
	r.send(1, 3)
	r.send(1, 2)
	const datapath = `{datapath="dummy@ovs-dummy"`
	a := r.start(Config{Mode: NoTune})
	a.expectMetrics(
		`ovs_lru_datapath_upcalls_total`+datapath+`} 3`,
		`ovs_lru_datapath_hits_total`+datapath+`} 2`,
		`ovs_lru_datapath_lost_total`+datapath+`} 0`,
		`ovs_lru_datapath_flows`+datapath+`,state="live"} 3`,
		`ovs_lru_datapath_flow_limit`+datapath+`} 500`,
		`ovs_lru_datapath_dump_duration_seconds`+datapath+`} 0.001`,
		`ovs_lru_datapath_max_idle_seconds`+datapath+`} 2.5`,
	)
	if text := a.scrape(); !strings.Contains(text, `ovs_lru_switch_info{patched="false"`) || strings.Contains(text, `"retained"`) {
		t.Errorf("the switch is not shown as unpatched:\n%s", text)
	}
}

func TestAgeBucketsAreCumulativePowersOfTwo(t *testing.T) {
	buckets := ageBuckets(retention.Table{AgeBounds: []int{1, 2, 3, 4, 5, 2 * maxAgeBucket}, ReactivationAges: []uint64{1, 0, 2, 4, 8, 16}})
	for bound, want := range map[float64]uint64{1: 1, 2: 1, 4: 7, 8: 15, maxAgeBucket: 15} {
		if buckets[bound] != want {
			t.Errorf("%d up to age %v, want %d", buckets[bound], bound, want)
		}
	}
}
