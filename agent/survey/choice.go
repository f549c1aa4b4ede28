package survey

import (
	"fmt"
	"slices"

	"ovs-lru/agent/internal/vswitch"
	"ovs-lru/internal/retention"
)

// Choice is what to use. Its values are public, and those of bench advise.
type Choice string

const (
	nothing Choice = "none"
	maxIdle Choice = "max-idle"
	patch   Choice = "datapath-retention"
)

const (
	// worthwhile is the least share of upcalls for which a change is advised.
	worthwhile = 0.05
	// manyOneOffs is the number of useless flows from which a long max-idle costs
	// enough to notice: some 17 MB, and their part in every round.
	manyOneOffs = 5000
	// manyTranslations, of idle flows in a second, take a few per cent of a core.
	manyTranslations = 1000
)

const setKey = "ovs-vsctl set Open_vSwitch . other_config:"

// choose returns what to use, why, and how.
func (o *observation) choose() (Choice, string, []string) {
	hazards := vswitch.Hazards(o.state, o.settings)
	// The patch leaves these flows as stock does.
	unkept := slices.IndexFunc(hazards, func(h vswitch.Hazard) bool { return h.Name == "netflow" || h.Name == "offload" })
	switch {
	case o.state.Retains():
		return nothing, "Change nothing: retain-datapath is on already, and \"ovs-appctl retention/show\" says what it saves.", []string{}
	case o.upcalls == 0:
		return nothing, "Change nothing: there were no upcalls to save.", []string{}
	case o.returnShare() < worthwhile && (o.tooShort() || o.sparse()):
		return nothing, "Change nothing yet: the survey saw few returns, but may have missed them.", []string{}
	case o.returnShare() < worthwhile:
		return nothing, fmt.Sprintf("Keep max-idle as it is: no cache would save %.0f%% of these upcalls.", 100*worthwhile), []string{}
	case unkept >= 0:
		return nothing, "Change nothing: " + hazards[unkept].Reason + ". The patch does not keep such flows either.", []string{}
	}

	flaws := o.flawsOfLong()
	if len(flaws) == 0 && len(hazards) == 0 {
		return maxIdle, "Lengthen max-idle. On this traffic that is as good as the patch. " +
				"To have it shortened again in a storm, run \"ovs-lru-agent --tune-max-idle\" instead.",
			[]string{fmt.Sprint(setKey, vswitch.KeyMaxIdle, "=", longMaxIdle.Milliseconds())}
	}
	verdict, commands := "Turn on retention.", []string{setKey + retention.KeyDatapath + "=true"}
	if o.state.Retention == nil {
		verdict, commands = "Install the ovs-lru package, and select its patched switch.", slices.Insert(commands, 0, "ovs-lru-switch use")
	}
	if len(flaws) > 0 {
		verdict += " A long max-idle would " + joinWords(flaws) + "."
	}
	for i, h := range hazards {
		verdict += []string{" A long max-idle is unsafe here: ", " Also, "}[min(i, 1)] + h.Reason + "."
	}
	if len(hazards) == 0 && o.state.Retention == nil {
		verdict += " If you cannot replace ovs-vswitchd, run \"ovs-lru-agent --tune-max-idle\"."
	}
	return patch, verdict, commands
}

// flawsOfLong lists what a long max-idle would cost that the patch does not.
func (o *observation) flawsOfLong() (flaws []string) {
	if limit := o.flowLimit(); o.projected > limit {
		flaws = append(flaws, "reach the flow limit of "+count(limit))
	}
	if o.projectedOneOffs >= manyOneOffs {
		flaws = append(flaws, fmt.Sprintf("keep about %s flows that do not return", count(o.projectedOneOffs)))
	}
	if idle := o.projected - o.flows; float64(o.tableChanges*idle) >= manyTranslations*o.watched.Seconds() {
		flaws = append(flaws, fmt.Sprintf("have about %s idle flows translated again at each change of the OpenFlow tables, of which there were %s",
			count(idle), count(o.tableChanges)))
	}
	return flaws
}
