package vswitch

import (
	"context"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"ovs-lru/internal/unixctl"
)

// Counters are what a datapath knows of itself. They run from its creation.
type Counters struct {
	Name    string // TYPE@NAME, such as system@ovs-system
	Hits    uint64 // packets that found a flow
	Upcalls uint64 // packets that found none, Lost included
	// Lost counts, in the kernel, the upcalls that never reached ovs-vswitchd. In
	// userspace it counts those that failed, mostly because of the flow limit.
	Lost  uint64
	Flows int

	HasMasks bool // only the kernel counts its masks
	Masks    int
	MaskHits uint64 // masks tried, over all packets
}

// Type returns "system" for the kernel's datapath, and "netdev" for the userspace one.
func (c Counters) Type() string {
	kind, _, _ := strings.Cut(c.Name, "@")
	return kind
}

// Datapath adds what ovs-vswitchd's revalidators know.
type Datapath struct {
	Counters
	FlowLimit    int           // the dynamic limit in force
	DumpDuration time.Duration // of the latest round
}

// ReadDatapaths returns the datapaths that the switch uses. It asks the switch
// for the counters of those that known, the result of ReadKernel, lacks.
func ReadDatapaths(ctx context.Context, client *unixctl.Client, known []Counters) ([]Datapath, error) {
	reply, err := ask(ctx, client, "upcall/show")
	if err != nil {
		return nil, err
	}
	datapaths, err := parseUpcallShow(reply)
	if err != nil {
		return nil, err
	}
	for i := range datapaths {
		d := &datapaths[i]
		if k := slices.IndexFunc(known, func(c Counters) bool { return c.Name == d.Name }); k >= 0 {
			d.Counters = known[k]
			continue
		}
		if reply, err = ask(ctx, client, "dpctl/show", d.Name); err != nil {
			return nil, err
		}
		if d.Counters, err = parseDpctlShow(d.Name, reply); err != nil {
			return nil, err
		}
	}
	return datapaths, nil
}

// The lines that are read. Releases differ in the others, and a later one may add
// to the end of these.
var (
	headingLine = regexp.MustCompile(`(?m)^(\w+@\S+):$`)
	limitLine   = regexp.MustCompile(`(?m)^\s+flows\s*:.*\(limit (\d+)\)`)
	dumpLine    = regexp.MustCompile(`(?m)^\s+dump duration\s*: (\d+)ms\b`)
	lookupsLine = regexp.MustCompile(`(?m)^\s+lookups: hit:(\d+) missed:(\d+) lost:(\d+)(?:\s|$)`)
	flowsLine   = regexp.MustCompile(`(?m)^\s+flows: (\d+)(?:\s|$)`)
	masksLine   = regexp.MustCompile(`(?m)^\s+masks: hit:(\d+) total:(\d+)(?:\s|$)`)
)

func parseUpcallShow(reply string) ([]Datapath, error) {
	const command = "upcall/show"
	sections := headingLine.Split(reply, -1)
	if strings.TrimSpace(sections[0]) != "" {
		return nil, unreadable(command, "%.80q is not the name of a datapath", sections[0])
	}
	var datapaths []Datapath
	for i, heading := range headingLine.FindAllStringSubmatch(reply, -1) {
		limit, dump := numbers(limitLine, sections[i+1]), numbers(dumpLine, sections[i+1])
		if limit == nil || dump == nil {
			return nil, unreadable(command, "%.200q lacks the flow limit or the dump duration", sections[i+1])
		}
		datapaths = append(datapaths, Datapath{Counters{Name: heading[1]}, int(limit[0]), time.Duration(dump[0]) * time.Millisecond})
	}
	return datapaths, nil
}

func parseDpctlShow(name, reply string) (Counters, error) {
	lookups, flows := numbers(lookupsLine, reply), numbers(flowsLine, reply)
	if lookups == nil || flows == nil {
		return Counters{}, unreadable("dpctl/show", "%.200q lacks the lookups or the flows", reply)
	}
	c := Counters{Name: name, Hits: lookups[0], Upcalls: lookups[1], Lost: lookups[2], Flows: int(flows[0])}
	if c.Type() != kernelType {
		c.Upcalls += c.Lost // only the kernel counts them under "missed" too
	}
	if masks := numbers(masksLine, reply); masks != nil {
		c.HasMasks, c.MaskHits, c.Masks = true, masks[0], int(masks[1])
	}
	return c, nil
}

// numbers returns the groups of line's first match, or nil without one.
func numbers(line *regexp.Regexp, text string) []uint64 {
	match := line.FindStringSubmatch(text)
	if match == nil {
		return nil
	}
	values := make([]uint64, len(match)-1)
	for i := range values {
		var err error
		if values[i], err = strconv.ParseUint(match[i+1], 10, 63); err != nil {
			return nil
		}
	}
	return values
}
