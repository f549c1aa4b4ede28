package vswitch

import (
	"fmt"
	"slices"
	"strings"
)

// Hazard is a way in which a switch relies on its flows idling out, so that a
// long max-idle would change more than the number of upcalls.
type Hazard struct {
	Name   string // one of HazardNames
	Reason string
}

// HazardNames lists every hazard.
var HazardNames = []string{"netflow", "offload", "tunnels", "mirrors", "flow-modify", "release"}

// A fix lists the first release of each series that has it. The last one is the
// start of the first series that always had it.
type fix []Version

var (
	// "ofproto-dpif-mirror: Always revalidate on mirror update."
	mirrorFix = fix{{2, 17, 12}, {3, 0, 8}, {3, 1, 6}, {3, 2, 4}, {3, 3, 3}, {3, 4, 0}}
	// "dpif-netdev: Fix dpif_netdev_flow_put."
	modifyFix = fix{{2, 17, 8}, {3, 0, 5}, {3, 1, 3}, {3, 2, 0}}
	// "ipfix: Trigger revalidation if ipfix options changes", and the same for
	// conntrack's timeouts just before it.
	ipfixFix = fix{{2, 17, 3}, {3, 0, 0}}
)

// snapshot is the last number of a build from the main branch between two series.
const snapshot = 90

// missingFrom returns the release to upgrade to, if v lacks the fix.
func (f fix) missingFrom(v Version) (Version, bool) {
	for _, fixed := range f {
		if v.before(fixed) {
			return fixed, true
		}
		if v[0] == fixed[0] && v[1] == fixed[1] && v[2] < snapshot {
			break
		}
	}
	return Version{}, false
}

// Hazards returns the reasons not to lengthen max-idle on a switch, if it has any.
func Hazards(state State, settings Settings) []Hazard {
	var hazards []Hazard
	add := func(name, format string, args ...any) {
		hazards = append(hazards, Hazard{name, fmt.Sprintf(format, args...)})
	}
	userspace := slices.ContainsFunc(state.Datapaths, func(d Datapath) bool { return d.Type() == "netdev" })
	if settings.NetFlow {
		add("netflow", "NetFlow sends a flow's record when the flow is deleted, so records would come late")
	}
	if strings.EqualFold(settings.OtherConfig["hw-offload"], "true") {
		add("offload", "hw-offload is on, and idle flows would fill tables in the hardware whose size the switch does not report")
	}
	if userspace && settings.Tunnels {
		add("tunnels", "the userspace datapath finds a tunnel's next hop in upcalls, so a flow that is kept could go on dropping packets")
	}
	if fixed, missing := mirrorFix.missingFrom(state.Version); missing && settings.Mirrors {
		add("mirrors", "Open vSwitch %v does not update its flows when a mirror changes; %v does", state.Version, fixed)
	}
	if fixed, missing := modifyFix.missingFrom(state.Version); missing && userspace {
		add("flow-modify", "the userspace datapath of Open vSwitch %v can give one flow the new actions of another, "+
			"which it keeps until it is deleted; %v does not", state.Version, fixed)
	}
	if fixed, missing := ipfixFix.missingFrom(state.Version); missing {
		add("release", "Open vSwitch %v does not update its flows when IPFIX or conntrack's timeouts change; %v does", state.Version, fixed)
	}
	return hazards
}
