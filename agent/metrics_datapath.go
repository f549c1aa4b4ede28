package agent

import (
	"github.com/prometheus/client_golang/prometheus"

	"ovs-lru/internal/retention"
)

// ovs-vswitchd reads the hits and upcalls from the datapath itself, whether that
// is the kernel's or its own. So the agent needs no netlink, nor the
// CAP_NET_ADMIN that goes with it.
var (
	datapathInfoMetric      = gauge("datapath_info", "Always 1; the label gives the datapath's policy.", "datapath", "policy")
	datapathFlowsMetric     = gauge("datapath_flows", "Flows in the datapath, live or retained.", "datapath", "state")
	datapathLimitMetric     = gauge("datapath_flow_limit", "The dynamic flow limit in force.", "datapath")
	datapathThresholdMetric = gauge("datapath_threshold", "Flows that the datapath may retain now.", "datapath")
	datapathHeadroomMetric  = gauge("datapath_headroom", "Slots kept free for the installs that are expected before the next round.", "datapath")
	datapathMasksMetric     = gauge("datapath_idle_masks", "Masks that only retained flows have.", "datapath")
	datapathCrowdedMetric   = gauge("datapath_crowded", "Whether live flows alone overflow the flow limit.", "datapath")

	datapathAvoidedMetric     = counter("datapath_upcalls_avoided_total", "Retained flows that were hit: upcalls avoided.", "datapath")
	datapathUpcallsMetric     = counter("datapath_upcalls_total", "Packets that found no flow in the datapath.", "datapath")
	datapathHitsMetric        = counter("datapath_hits_total", "Packets that found a flow in the datapath.", "datapath")
	datapathRefusedMetric     = counter("datapath_installs_refused_total", "Flows that were not installed because of the flow limit.", "datapath")
	datapathRetainedMetric    = counter("datapath_retained_total", "Flows that were kept past max-idle.", "datapath")
	datapathNotRetainedMetric = counter("datapath_not_retained_total", "Idle flows that were deleted because their upcall has a side effect.", "datapath")
	datapathPreemptedMetric   = counter("datapath_preemptions_total", "Live flows that were given up for room.", "datapath")
	datapathRemovedMetric     = counter("datapath_removals_total", "Retained flows that were given up.", "datapath", "reason")
)

func collectDatapath(out chan<- prometheus.Metric, name string, d retention.Datapath) {
	out <- datapathInfoMetric.with(1, name, d.Policy)
	out <- datapathFlowsMetric.with(float64(d.Live), name, "live")
	out <- datapathFlowsMetric.with(float64(d.RetainedFlows), name, "retained")
	out <- datapathLimitMetric.with(float64(d.FlowLimit), name)
	out <- datapathThresholdMetric.with(float64(d.Threshold), name)
	out <- datapathHeadroomMetric.with(float64(d.Headroom), name)
	out <- datapathMasksMetric.with(float64(d.IdleMasks), name)
	out <- datapathCrowdedMetric.with(truth(d.Crowded), name)
	out <- datapathAvoidedMetric.with(float64(d.UpcallsAvoided), name)
	out <- datapathUpcallsMetric.with(float64(d.Upcalls), name)
	out <- datapathHitsMetric.with(float64(d.Hits), name)
	out <- datapathRefusedMetric.with(float64(d.InstallsRefused), name)
	out <- datapathRetainedMetric.with(float64(d.Retained), name)
	out <- datapathNotRetainedMetric.with(float64(d.NotRetained), name)
	out <- datapathPreemptedMetric.with(float64(d.Preempted), name)
	for reason, count := range d.Removed {
		out <- datapathRemovedMetric.with(float64(count), name, reason)
	}
}
