package agent

import (
	"context"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"ovs-lru/agent/internal/database"
	"ovs-lru/agent/internal/vswitch"
	"ovs-lru/internal/retention"
)

// From any switch.
var (
	datapathUpcallsMetric  = counter("datapath_upcalls_total", "Packets that found no flow in the datapath.", "datapath")
	datapathHitsMetric     = counter("datapath_hits_total", "Packets that found a flow in the datapath.", "datapath")
	datapathLostMetric     = counter("datapath_lost_total", "Upcalls that the kernel dropped, or that failed in the userspace datapath.", "datapath")
	datapathMaskHitsMetric = counter("datapath_mask_hits_total", "Masks that the kernel tried, over all packets.", "datapath")
	datapathFlowsMetric    = gauge("datapath_flows", "Flows in the datapath, live or retained.", "datapath", "state")
	datapathAllMasksMetric = gauge("datapath_masks", "Masks in the kernel's datapath.", "datapath")
	datapathLimitMetric    = gauge("datapath_flow_limit", "The dynamic flow limit in force.", "datapath")
	datapathDumpMetric     = gauge("datapath_dump_duration_seconds", "Time that the latest round of revalidation took.", "datapath")
	datapathMaxIdleMetric  = gauge("datapath_max_idle_seconds", "The max-idle in the database.", "datapath")
)

// With retain-datapath.
var (
	datapathInfoMetric      = gauge("datapath_info", "Always 1; the label gives the datapath's policy.", "datapath", "policy")
	datapathThresholdMetric = gauge("datapath_threshold", "Flows that the datapath may retain now.", "datapath")
	datapathHeadroomMetric  = gauge("datapath_headroom", "Slots kept free for the installs that are expected before the next round.", "datapath")
	datapathMasksMetric     = gauge("datapath_idle_masks", "Masks that only retained flows have.", "datapath")
	datapathCrowdedMetric   = gauge("datapath_crowded", "Whether live flows alone overflow the flow limit.", "datapath")

	datapathAvoidedMetric     = counter("datapath_upcalls_avoided_total", "Retained flows that were hit: upcalls avoided.", "datapath")
	datapathRefusedMetric     = counter("datapath_installs_refused_total", "Flows that were not installed because of the flow limit.", "datapath")
	datapathRetainedMetric    = counter("datapath_retained_total", "Flows that were kept past max-idle.", "datapath")
	datapathNotRetainedMetric = counter("datapath_not_retained_total", "Idle flows that were deleted because their upcall has a side effect.", "datapath")
	datapathPreemptedMetric   = counter("datapath_preemptions_total", "Live flows that were given up for room.", "datapath")
	datapathSkippedMetric     = counter("datapath_translations_skipped_total", "Flows that were not translated again, since a change could not affect them.", "datapath")
	datapathAuditMetric       = counter("datapath_audit_differences_total", "Skipped translations that the audit found would have changed the flow.", "datapath")
	datapathRemovedMetric     = counter("datapath_removals_total", "Retained flows that were given up.", "datapath", "reason")
)

// unknownMaxIdle is the result of readMaxIdle without a database.
const unknownMaxIdle time.Duration = -1

// readMaxIdle logs no fault, since an agent that only exports can do without the database.
func (a *Agent) readMaxIdle(ctx context.Context) time.Duration {
	var settings vswitch.Settings
	conn, err := a.database.Open(ctx, func(conn *database.Conn) (err error) {
		settings, err = vswitch.ReadSettings(ctx, conn)
		return err
	})
	if err != nil {
		return unknownMaxIdle
	}
	conn.Close()
	return settings.MaxIdle()
}

func collectDatapaths(out chan<- prometheus.Metric, r reading, maxIdle time.Duration) {
	var counters []vswitch.Counters
	for _, d := range r.Datapaths {
		counters = append(counters, d.Counters)
		out <- datapathLimitMetric.with(float64(d.FlowLimit), d.Name)
		out <- datapathDumpMetric.with(d.DumpDuration.Seconds(), d.Name)
	}
	if r.err != nil && len(counters) == 0 {
		counters = r.kernel // a storm of upcalls may be what keeps the switch from answering
	}
	retaining := r.stats().Datapaths
	for _, c := range counters {
		out <- datapathUpcallsMetric.with(float64(c.Upcalls), c.Name)
		out <- datapathHitsMetric.with(float64(c.Hits), c.Name)
		out <- datapathLostMetric.with(float64(c.Lost), c.Name)
		// The retained flows were counted at the latest round, and the others just now.
		d, retains := retaining[c.Name]
		retained := min(d.RetainedFlows, c.Flows)
		out <- datapathFlowsMetric.with(float64(c.Flows-retained), c.Name, "live")
		if retains {
			out <- datapathFlowsMetric.with(float64(retained), c.Name, "retained")
		}
		if c.HasMasks {
			out <- datapathAllMasksMetric.with(float64(c.Masks), c.Name)
			out <- datapathMaskHitsMetric.with(float64(c.MaskHits), c.Name)
		}
		if maxIdle != unknownMaxIdle {
			out <- datapathMaxIdleMetric.with(maxIdle.Seconds(), c.Name)
		}
	}
	for name, d := range retaining {
		collectRetention(out, name, d)
	}
}

func collectRetention(out chan<- prometheus.Metric, name string, d retention.Datapath) {
	out <- datapathInfoMetric.with(1, name, d.Policy)
	out <- datapathThresholdMetric.with(float64(d.Threshold), name)
	out <- datapathHeadroomMetric.with(float64(d.Headroom), name)
	out <- datapathMasksMetric.with(float64(d.IdleMasks), name)
	out <- datapathCrowdedMetric.with(truth(d.Crowded), name)
	out <- datapathAvoidedMetric.with(float64(d.UpcallsAvoided), name)
	out <- datapathRefusedMetric.with(float64(d.InstallsRefused), name)
	out <- datapathRetainedMetric.with(float64(d.Retained), name)
	out <- datapathNotRetainedMetric.with(float64(d.NotRetained), name)
	out <- datapathPreemptedMetric.with(float64(d.Preempted), name)
	out <- datapathSkippedMetric.with(float64(d.TranslationsSkipped), name)
	out <- datapathAuditMetric.with(float64(d.AuditDifferences), name)
	for reason, count := range d.Removed {
		out <- datapathRemovedMetric.with(float64(count), name, reason)
	}
}
