package survey

import (
	"fmt"
	"math"
	"slices"
	"strings"
	"time"

	"ovs-lru/agent/internal/dpflow"
	"ovs-lru/agent/internal/vswitch"
)

// Report is the result of a survey. Its JSON names are public, and docs/survey.md defines them.
type Report struct {
	Version       int     `json:"version"`
	SwitchVersion string  `json:"switch_version"`
	Seconds       float64 `json:"duration_s"`
	Dumps         int     `json:"dumps"`
	MaxIdle       float64 `json:"max_idle_s"`
	FlowLimit     int     `json:"flow_limit"`
	Flows         int     `json:"flows"`
	TableChanges  int     `json:"table_changes"`

	Upcalls        int     `json:"upcalls"`
	Lost           int     `json:"lost"`
	ReturnShare    float64 `json:"return_share"`
	AvoidableShare float64 `json:"avoidable_share"`
	LowerBound     bool    `json:"lower_bound"`
	MedianPause    int     `json:"pause_median_s"`
	LongPause      int     `json:"pause_p90_s"`

	FlowsNeeded    int `json:"flows_needed"`
	FlowsProjected int `json:"flows_projected"`
	Memory         int `json:"memory_bytes"`

	Masks    []Mask   `json:"masks"`
	Use      Choice   `json:"use"`
	Verdict  string   `json:"verdict"`
	Commands []string `json:"commands"`
	Warnings []string `json:"warnings"`
}

// Mask describes flows that match the same fields, and are mostly used once.
type Mask struct {
	Mask        string   `json:"mask"`
	OneOffFlows int      `json:"one_off_flows"`
	Share       float64  `json:"share"`  // of all the distinct flows
	Fields      []string `json:"fields"` // in which they differ most
	Description string   `json:"description"`
	Ports       []Port   `json:"ports"`
	Example     string   `json:"example"`
	Cause       *Cause   `json:"cause"`
}

// Port is where one-off flows come in.
type Port struct {
	Name        string `json:"name"`
	OneOffFlows int    `json:"one_off_flows"`
}

const reportVersion = 1

// bytesPerFlow is what a flow takes in ovs-vswitchd on the userspace datapath.
const bytesPerFlow = 3400

// observation is all that a report is made from.
type observation struct {
	state          vswitch.State
	settings       vswitch.Settings
	maxIdleChanged bool
	storms         []storm

	watched, covered, dumpCost  time.Duration
	dumps                       int
	upcalls, lost, tableChanges int
	installs, returns           int
	medianPause, longPause      int
	flows, distinct             int // in the last dump, and in all
	needed, projected           int // that longMaxIdle would have held by the end, and once it has run for its whole length
	projectedOneOffs            int
}

func (o *observation) summarise(h *history, growth []growthPoint) {
	o.covered, o.dumps = h.covered, int(h.dumps)
	o.installs, o.returns, o.medianPause, o.longPause = h.installs, h.returns, h.pause(0.5), h.pause(0.9)
	// The upcalls tell how many flows the dumps missed. Those are taken to be like the others.
	scale := 1.0
	if o.sparse() && o.installs > 0 {
		scale = max(1, ratio(o.explained(), o.installs))
	}
	scaled := func(first, n int) int { return first + int(scale*float64(n-first)) }
	o.distinct, o.needed = h.flows, scaled(growth[0].flows, h.peak)

	// New flows are taken to keep coming as in the second half. In the first, even the regular ones are new.
	last := growth[len(growth)-1]
	middle := growth[max(0, slices.IndexFunc(growth, func(p growthPoint) bool { return p.at > last.at/2 })-1)]
	ahead := scale * max(0, longMaxIdle-last.at).Seconds() / max(last.at-middle.at, time.Second).Seconds()
	o.projected = o.needed + int(ahead*float64(last.flows-middle.flows))
	o.projectedOneOffs = min(o.projected, scaled(min(growth[0].oneOffs, last.oneOffs), last.oneOffs)+int(ahead*float64(max(0, last.oneOffs-middle.oneOffs))))
}

// sparse reports whether flows could come and go between dumps.
func (o *observation) sparse() bool { return o.covered < o.watched*95/100 }

// An install may take several upcalls, since in the kernel packets go on missing
// until it is done. More than this many are taken to have some other cause.
const maxUpcallsPerInstall = 2

// explained returns the upcalls that went with installs.
func (o *observation) explained() int {
	if o.sparse() {
		return o.upcalls - o.lost
	}
	return min(o.upcalls-o.lost, maxUpcallsPerInstall*o.installs)
}

func (o *observation) returnShare() float64 {
	// Sparse dumps favour the flows that return, and may miss a whole storm, so only what they saw counts.
	if o.sparse() {
		return ratio(min(o.returns, o.explained()), o.upcalls)
	}
	return ratio(o.returns, o.installs) * ratio(o.explained(), o.upcalls)
}

func ratio(part, whole int) float64 { return float64(part) / float64(max(whole, 1)) }

// flowLimit returns what the datapath can hold. The dynamic limit rises to the
// configured one as flows are added, unless rounds are slow.
func (o *observation) flowLimit() int {
	limit := o.settings.FlowLimit()
	for _, d := range o.state.Datapaths {
		if d.DumpDuration > time.Second {
			limit = min(limit, d.FlowLimit)
		}
	}
	return limit
}

func (o *observation) report() Report {
	share := math.Round(1000*o.returnShare()) / 1000
	r := Report{
		Version: reportVersion, SwitchVersion: o.state.Version.String(), Seconds: max(o.watched.Round(time.Millisecond), time.Millisecond).Seconds(), Dumps: o.dumps,
		MaxIdle: o.settings.MaxIdle().Seconds(), FlowLimit: o.flowLimit(), Flows: o.flows, TableChanges: o.tableChanges,
		Upcalls: o.upcalls, Lost: o.lost, ReturnShare: share, LowerBound: o.sparse(), MedianPause: o.medianPause, LongPause: o.longPause,
		FlowsNeeded: o.needed, FlowsProjected: o.projected, Memory: o.needed * bytesPerFlow,
		Masks: []Mask{}, Warnings: o.warnings(),
	}
	// Once full, the datapath refuses new flows or deletes live ones, which undoes the saving.
	if o.needed <= r.FlowLimit {
		r.AvoidableShare = share
	}
	for _, s := range o.storms {
		r.Masks = append(r.Masks, s.report(o.distinct))
	}
	r.Use, r.Verdict, r.Commands = o.choose()
	return r
}

func (s storm) report(flows int) Mask {
	m := Mask{
		OneOffFlows: s.oneOffs, Share: math.Round(1000*ratio(s.oneOffs, flows)) / 1000,
		Fields: []string{}, Ports: s.ports, Example: dpflow.Traceable(s.example.Match), Cause: s.cause,
	}
	var terms []string
	for _, f := range s.example.Fields {
		terms = append(terms, strings.TrimSuffix(f.String()+"/"+f.Mask, "/"))
	}
	var varying []dpflow.Field
	for _, i := range s.varying() {
		varying, m.Fields = append(varying, s.example.Fields[i]), append(m.Fields, s.example.Fields[i].String())
	}
	m.Mask, m.Description = strings.Join(terms, ","), describe(varying)
	return m
}

// tooShort reports whether flows had too little time to idle out and return, more than once.
func (o *observation) tooShort() bool {
	return o.settings.MaxIdle() < longMaxIdle && o.watched < o.leastDuration()*95/100
}

func (o *observation) leastDuration() time.Duration {
	return min(6*o.settings.MaxIdle(), 2*longMaxIdle)
}

func (o *observation) warnings() []string {
	warnings := []string{}
	add := func(applies bool, format string, args ...any) {
		if applies {
			warnings = append(warnings, fmt.Sprintf(format, args...))
		}
	}
	add(o.tooShort(), "The survey was too short to see most returns; give --duration %v or more.", o.leastDuration())
	add(o.sparse(), "A dump of the flows holds the switch's main thread for %.1f s, so the survey made only %d, and flows came and went unseen. "+
		"The shares are lower bounds and the flows needed are rough; a longer --duration tightens both.", o.dumpCost.Seconds(), o.dumps)
	add(o.maxIdleChanged, "max-idle changed during the survey, so its figures do not hold. Stop whatever sets it, and run the survey again.")
	add(o.lost > 0, "%s upcalls were lost, or their flows refused: the switch is overloaded or at its flow limit.", count(o.lost))
	unexplained := o.upcalls - o.lost - o.explained()
	add(unexplained > o.upcalls/10, "%s upcalls left no flow in any dump, and count as unavoidable.", count(unexplained))
	return warnings
}
