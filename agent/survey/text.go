package survey

import (
	"fmt"
	"strings"
	"unicode"

	"github.com/dustin/go-humanize"
)

func count(n int) string { return humanize.Comma(int64(n)) }

func percent(share float64) string { return fmt.Sprintf("%.0f%%", 100*share) }

// Text returns the report for a terminal.
func (r Report) Text() string {
	var out page
	atLeast := ""
	if r.LowerBound {
		atLeast = "at least "
	}
	out.prose("", "Open vSwitch %s, watched for %.0f s, with a max-idle of %g s.", r.SwitchVersion, r.Seconds, r.MaxIdle)
	out.line("")
	out.prose("Upcalls", "%s, or %.1f a second", count(r.Upcalls), float64(r.Upcalls)/r.Seconds)
	out.prose("Returns", "%s%s of them were for flows that had idled out", atLeast, percent(r.ReturnShare))
	if r.ReturnShare > 0 && !r.LowerBound { // a missed return makes two pauses look like one
		out.prose("Pauses", "half of those came back within %d s, and 90%% within %d s", r.MedianPause, r.LongPause)
	}
	if r.FlowsNeeded > r.FlowLimit {
		out.prose("Saving", "none with max-idle=%d, which would have reached the flow limit of %s", longMaxIdle.Milliseconds(), count(r.FlowLimit))
	} else {
		out.prose("Saving", "%s%s with max-idle=%d", atLeast, percent(r.AvoidableShare), longMaxIdle.Milliseconds())
	}
	flows := fmt.Sprintf("%s now; keeping them all would have taken %s, or about %s",
		count(r.Flows), count(r.FlowsNeeded), humanize.Bytes(uint64(r.Memory)))
	if r.FlowsProjected > r.FlowsNeeded {
		flows += fmt.Sprintf(", and at this rate %s after %.0f s", count(r.FlowsProjected), longMaxIdle.Seconds())
	}
	out.prose("Flows", "%s", flows)

	for _, m := range r.Masks {
		m.write(&out)
	}
	out.line("")
	out.prose("", "%s", r.Verdict)
	if len(r.Commands) > 0 {
		out.line("")
	}
	for _, command := range r.Commands {
		out.line("    " + command)
	}
	for _, warning := range r.Warnings {
		out.line("")
		out.prose("Warning", "%s", warning)
	}
	return out.String()
}

func (m Mask) write(out *page) {
	out.line("")
	out.prose("", "%s one-off flows (%s of all flows) share a mask. %s", count(m.OneOffFlows), percent(m.Share), m.Description)
	var ports []string
	for _, p := range m.Ports {
		ports = append(ports, fmt.Sprintf("%s (%s)", p.Name, count(p.OneOffFlows)))
	}
	out.prose("  Ports", "%s", strings.Join(ports, ", "))
	out.prose("  Example", "%s", m.Example)
	if m.Cause == nil {
		return
	}
	out.prose("  Cause", "%s", m.Cause.Text)
	if m.Cause.Rule != "" {
		out.line(fmt.Sprintf("%-*s%s", labelWidth, "  Rule", m.Cause.Rule))
	}
	if m.Cause.Group != nil {
		out.prose("  Cure", "selection_method=dp_hash needs only a few flows. Under OVN, clear the load balancer's selection_fields; "+
			"\"ovn-sbctl lflow-list COOKIE\" names its address.")
	}
}

const (
	labelWidth = 11
	pageWidth  = 80
)

type page struct{ strings.Builder }

// line replaces control characters, which a port's name could carry to the terminal.
func (p *page) line(text string) {
	p.WriteString(strings.Map(func(r rune) rune {
		if unicode.IsControl(r) {
			return unicode.ReplacementChar
		}
		return r
	}, text) + "\n")
}

// prose wraps text at blanks, to the right of a label if there is one.
func (p *page) prose(label, format string, args ...any) {
	if label != "" {
		label = fmt.Sprintf("%-*s", labelWidth, label)
	}
	line := label
	for i, word := range strings.Fields(fmt.Sprintf(format, args...)) {
		if i > 0 && len(line)+1+len(word) > pageWidth {
			p.line(line)
			line = strings.Repeat(" ", len(label))
		} else if i > 0 {
			line += " "
		}
		line += word
	}
	p.line(line)
}
