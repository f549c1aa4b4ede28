package trace

import (
	"fmt"
	"maps"
	"slices"
	"strings"
)

// Stats count what a trace held and what had to be mended. The JSON names are public.
type Stats struct {
	Format  string           `json:"format"` // pcap, pcapng or csv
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
}

// TimeFaults count the timestamps that were not taken as they stand.
type TimeFaults struct {
	BackwardSteps int64 `json:"backward_steps"` // of up to maxStep
	ClockResets   int64 `json:"clock_resets"`   // longer steps back
	StrayTimes    int64 `json:"stray_times"`    // far from both neighbours, which agree
	ShortenedGaps int64 `json:"shortened_gaps"` // longer than maxGap
}

// skipReason is a key of Stats.Skipped.
type skipReason string

const (
	notSkipped  skipReason = ""
	notIP       skipReason = "not IP"
	noMACs      skipReason = "no MAC addresses"
	noPorts     skipReason = "no protocol or ports"
	tooShort    skipReason = "captured too short"
	malformed   skipReason = "malformed"
	noTimestamp skipReason = "no timestamp"
	unknownLink skipReason = "unsupported link type"
)

// Notes returns a sentence on the skipped frames, if there are any. Most
// captures have some.
func (s Stats) Notes() []string {
	if s.Frames == s.Packets {
		return nil
	}
	return []string{fmt.Sprintf("Skipped %d of %d frames (%s).", s.Frames-s.Packets, s.Frames, s.skippedByReason())}
}

// Warnings returns a sentence for each thing that was mended or assumed.
func (s Stats) Warnings() []string {
	var notes []string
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

func (s Stats) skippedByReason() string {
	var parts []string
	for _, why := range slices.Sorted(maps.Keys(s.Skipped)) {
		parts = append(parts, fmt.Sprintf("%s: %d", why, s.Skipped[why]))
	}
	return strings.Join(parts, ", ")
}
