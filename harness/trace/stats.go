package trace

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"ovs-lru/harness/trace/internal/packet"
)

// Stats count what a trace held and what had to be mended. The JSON names are public.
type Stats struct {
	// Format is pcap, pcapng, erf, legacy-erf, csv, json, flow-records, or the tool
	// that wrote the records, such as zeek. Those of several inputs are joined by "+".
	Format  string           `json:"format"`
	Frames  int64            `json:"frames"`
	Packets int64            `json:"packets"` // frames that have the matched fields
	Flows   int              `json:"flows"`
	Skipped map[string]int64 `json:"skipped,omitempty"` // the other frames, by reason
	TimeFaults
	// TimeScale is Options.TimeScale, unless that leaves the times alone.
	TimeScale float64 `json:"time_scale,omitempty"`
	// CutOff is the position of a last record that is incomplete, and left out.
	CutOff string `json:"cut_off,omitempty"`
	// Assumed lists what a table left open and how it was read.
	Assumed []string `json:"assumed,omitempty"`

	Files int `json:"files,omitempty"` // if there are several
	// Tunnels counts the frames that were in a tunnel, by its kind.
	Tunnels map[string]int64 `json:"tunnels,omitempty"`
	Decap   bool             `json:"decap,omitempty"` // see Options
	// Records counts flow records. Their packets count as frames, at estimated times.
	Records        int64 `json:"records,omitempty"`
	EstimatedTimes bool  `json:"estimated_times,omitempty"`
}

// TimeFaults count the timestamps that were not taken as they stand.
type TimeFaults struct {
	BackwardSteps int64 `json:"backward_steps"` // of up to maxStep
	ClockResets   int64 `json:"clock_resets"`   // longer steps back
	StrayTimes    int64 `json:"stray_times"`    // far from both neighbours, which agree
	ShortenedGaps int64 `json:"shortened_gaps"` // longer than maxGap
}

func (f *TimeFaults) add(more TimeFaults) {
	f.BackwardSteps += more.BackwardSteps
	f.ClockResets += more.ClockResets
	f.StrayTimes += more.StrayTimes
	f.ShortenedGaps += more.ShortenedGaps
}

// add takes in the findings of an input, whose name is "" if it is the only one.
func (s *Stats) add(f packet.Findings, name string) {
	if f.Format != "" && !slices.Contains(strings.Split(s.Format, "+"), f.Format) {
		s.Format = strings.TrimPrefix(s.Format+"+"+f.Format, "+")
	}
	switch {
	case f.CutOff == "":
	case name == "":
		s.CutOff = f.CutOff
	case s.CutOff == "":
		s.CutOff = f.CutOff + " of " + name
	default:
		s.assume("Further files are cut off too.")
	}
	for _, sentence := range f.Assumed {
		s.assume(sentence)
	}
}

func (s *Stats) addRecord() {
	if s.Records++; !s.EstimatedTimes {
		s.EstimatedTimes = true
		s.assume("Packet times are estimated: the packets of each flow record are spread evenly over its duration. " +
			"Real packets come in bursts, so a capture gives other figures.")
	}
}

func (s *Stats) assume(sentence string) {
	const most = 20 // each of many files may have its own
	if len(s.Assumed) < most && !slices.Contains(s.Assumed, sentence) {
		s.Assumed = append(s.Assumed, sentence)
	}
}

// TunnelWarning returns a sentence if tunnels hide enough flows to matter, and "" otherwise.
func (s Stats) TunnelWarning() string {
	var tunnelled int64
	for _, frames := range s.Tunnels {
		tunnelled += frames
	}
	if s.Decap || !packet.WorthAWarning(tunnelled, s.Frames) {
		return ""
	}
	return fmt.Sprintf("%d of %d frames are in tunnels (%s), and only their outer headers counted. Add --decap to count the flows inside.",
		min(tunnelled, s.Frames), s.Frames, listCounts(s.Tunnels))
}

// Notes returns a sentence on the skipped frames, if there are any. Most
// captures have some.
func (s Stats) Notes() []string {
	if s.Frames == s.Packets {
		return nil
	}
	return []string{fmt.Sprintf("Skipped %d of %d frames (%s).", s.Frames-s.Packets, s.Frames, listCounts(s.Skipped))}
}

// Warnings returns a sentence for each thing that was mended or assumed.
func (s Stats) Warnings() []string {
	var notes []string
	if warning := s.TunnelWarning(); warning != "" {
		notes = append(notes, warning)
	}
	if s.CutOff != "" {
		notes = append(notes, fmt.Sprintf("The input is cut off at %s; that last record was left out.", s.CutOff))
	}
	for _, fault := range []struct {
		count  int64
		format string
	}{
		{s.BackwardSteps, "Small backward time steps: %d. Each such packet took the time of the one before."},
		{s.ClockResets, "Large backward time steps: %d. Time carried on from where it was; reordercap sorts a capture."},
		{s.StrayTimes, "Stray timestamps: %d. Each such packet took the time of the one before."},
		{s.ShortenedGaps, "Gaps of over a day: %d. Each was shortened to a day, which outlasts every timeout."},
	} {
		if fault.count > 0 {
			notes = append(notes, fmt.Sprintf(fault.format, fault.count))
		}
	}
	return append(notes, s.Assumed...)
}

func listCounts(counts map[string]int64) string {
	var parts []string
	for _, name := range slices.Sorted(maps.Keys(counts)) {
		parts = append(parts, fmt.Sprintf("%s: %d", name, counts[name]))
	}
	return strings.Join(parts, ", ")
}
