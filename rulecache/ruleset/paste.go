package ruleset

import (
	"fmt"
	"iter"
	"regexp"
	"strings"
	"unicode"

	"ovs-lru/rulecache/match"
)

// A flowLine is what should be one flow, in text that may be pasted from a terminal.
type flowLine struct {
	number int
	bridge string // as the last banner or command before it said
	text   string
}

var (
	// furniture is what a terminal, a page or ovs-ofctl itself puts around flows.
	furniture = regexp.MustCompile(`^(?:` + strings.Join([]string{
		`(?:NX|OFP)ST_FLOW reply`,
		`(?:\(\S+\) ?)?\[?[\w.-]+@[\w.-]+`,      // user@host
		`[^\s=]*[$%>❯➜](?:\s|$)`, `[^=]*[$%>]$`, // other prompts
		`(?:ba)?sh-[\d.]+$`, `[/~][^\s=]*$`, // what is left of those that end in #
		`[┌└]`, `\[sudo] `, "[-=*_~`]{3}",
		`[^=]*\bdump-flows\b`,
		`\d{4}-\d\d-\d\dT[\d:.]+Z\|\d+\|`, // a log line of ovs-ofctl
	}, "|") + `)`)

	banner      = regexp.MustCompile(`^[-=*]{3,} *([\w.:-]*\w) +[-=*]{3,}$`)
	dumpCommand = regexp.MustCompile(`\bdump-flows\b(?:\s+(?:-[OF] \S+|--protocols \S+|-\S+))*\s+([^\s|;>-][^\s|;>]*)`)
	escapeCodes = regexp.MustCompile("\x1b\\[[\\d;?]*[A-Za-z]|\x1b][^\a]*\a")
)

// cutActions splits a flow at "actions=".
func cutActions(flow string) (head, actions string, found bool) {
	for at := 0; ; at += len("action") {
		i := strings.Index(flow[at:], "action")
		if i < 0 {
			return flow, "", false
		}
		at += i
		rest := strings.TrimLeft(strings.TrimPrefix(flow[at+len("action"):], "s"), " \t")
		if strings.HasPrefix(rest, "=") && (at == 0 || strings.ContainsRune(", \t", rune(flow[at-1]))) {
			return flow[:at], rest[1:], true
		}
	}
}

func hasActions(line string) bool {
	_, _, found := cutActions(line)
	return found
}

// isFurniture never takes a flow for a prompt, though it may a command that adds one.
func isFurniture(line string) bool {
	if hasActions(line) && !strings.Contains(line, "ofctl ") && !strings.Contains(line, "dpctl ") {
		return false
	}
	return furniture.MatchString(line)
}

// isProse reports whether a line cannot be a rule with a mistake in it.
func isProse(line string) bool {
	first := line[:strings.IndexAny(line+" ", " ,\t")]
	return !strings.ContainsAny(line, "=@") && !unicode.IsDigit(rune(line[0])) && !match.IsKeyword(first)
}

// passOverProse reports whether a line before the first rule is a title or a
// greeting, and tells the user of the first such.
func (p *Policy) passOverProse(number int, line string) bool {
	if !isProse(line) {
		return false
	}
	p.noteProse(number, line)
	return true
}

func (p *Policy) noteProse(number int, line string) {
	if len(p.Notes) == 0 {
		p.Notes = append(p.Notes, fmt.Sprintf("line %d, %.40q, is not a rule; text before the first rule is passed over", number, line))
	}
}

// bridgeOf returns the bridge that a banner or a command names, if it does.
func bridgeOf(line string) string {
	if strings.Contains(line, "dump-flows") && !strings.Contains(line, "dpctl ") {
		if found := dumpCommand.FindStringSubmatch(line); found != nil {
			return strings.Trim(found[1], `"'`)
		}
	} else if strings.IndexAny(line, "-=*") == 0 {
		if found := banner.FindStringSubmatch(line); found != nil {
			return found[1]
		}
	}
	return ""
}

// isDumped reports whether a line starts as ovs-ofctl starts a flow that it prints.
func isDumped(line string) bool {
	return strings.HasPrefix(line, "cookie=") && strings.Contains(line, ", duration=")
}

// flowLines yields the flows of text, with lines that were wrapped joined again.
// It hands lines of prose before the first flow to prose.
func flowLines(text string, prose func(number int, line string)) iter.Seq[flowLine] {
	return func(yield func(flowLine) bool) {
		var flow flowLine
		var wrap wrapping
		bridge := ""
		for number, raw := range rawLines(text) {
			if strings.Contains(raw, "\x1b") {
				raw = escapeCodes.ReplaceAllString(raw, "")
			}
			if unquoted := strings.TrimLeft(raw, "> "); isDumped(unquoted) { // as in a mail
				raw = unquoted
			}
			line := withoutComment(raw)
			// A comment is not a command, but root's prompt looks like one.
			if name := bridgeOf(raw); name != "" && (raw[0] != '#' || strings.Contains(raw, "ovs-ofctl ")) && !hasActions(raw) {
				bridge = name
			}
			switch {
			case line == "", isFurniture(line), !hasActions(line) && rootPrompt.MatchString(raw):
				wrap = wrapping{}
			case flow.number == 0 && isProse(line):
				prose(number, line)
			case wrap.continues(flow.text, line):
				flow.text = wrap.join(flow.text, line)
			default:
				if flow.number > 0 && !yield(flow) {
					return
				}
				flow, wrap = flowLine{number, bridge, line}, wrapping{dumped: isDumped(line), first: len(line)}
			}
		}
		if flow.number > 0 {
			yield(flow)
		}
	}
}

// rootPrompt is one such as switch1#, which without its "comment" is a bare word.
var rootPrompt = regexp.MustCompile(`^[^\s=,]+#(?:\s|$)`)

// wrapping follows the lines of one dumped flow, which a terminal may have cut
// at its width, or a mail at blanks.
type wrapping struct {
	dumped      bool
	first, last int // lengths of its first line, and of the last that was joined to it
}

func (w *wrapping) continues(flow, line string) bool {
	if !w.dumped || isDumped(line) || len(flow) > maxWrapped {
		return false
	}
	if !hasActions(flow) {
		return true
	}
	unfinished := strings.HasSuffix(flow, ",") || strings.HasSuffix(flow, "=") || strings.Count(flow, "(") > strings.Count(flow, ")")
	// The first line has lost the blank that ovs-ofctl starts it with, and any line may have lost one at the cut.
	full := w.last >= w.first && w.last <= w.first+2
	return !hasActions(line) && (unfinished || full)
}

// maxWrapped bounds the bytes of a flow to which lines are joined.
const maxWrapped = 16 << 10

var endsInFlag = regexp.MustCompile(`(?:send_flow_rem|check_overlap|_counts)$`)

func (w *wrapping) join(flow, line string) string {
	w.last = len(line)
	if !hasActions(flow) && strings.HasPrefix(line, "actions") || endsInFlag.MatchString(flow) {
		return flow + " " + line
	}
	return flow + line
}
