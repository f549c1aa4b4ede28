package survey

import (
	"cmp"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"ovs-lru/agent/internal/dpflow"
	"ovs-lru/internal/unixctl"
)

// Cause is the OpenFlow rule that makes flows match a field. Its JSON names are public.
type Cause struct {
	Text   string  `json:"text"`
	Bridge string  `json:"bridge,omitempty"`
	Rule   string  `json:"rule,omitempty"` // with its table, priority and cookie
	Group  *uint32 `json:"group,omitempty"`

	// If no rule on the flow's path reads the field, one that it missed there does.
	missed []step
	field  vocabulary
}

// step is a lookup in a table, as ofproto/trace shows it, and the lines under it.
type step struct {
	bridge, table, rule string
	actions             []string
}

func (s step) String() string { return "table=" + s.table + ", " + s.rule }

var (
	bridgeLine = regexp.MustCompile(`^bridge\("(.*)"\)$`)
	lookupLine = regexp.MustCompile(`^(\d+)\. (.*)$`)
	groupLine  = regexp.MustCompile(`^group:(\d+)$`)
)

// parseTrace returns the lookups that make one datapath flow. Those after a recirculation make another.
func parseTrace(text string) []step {
	text, _, _ = strings.Cut(text, "\nFinal flow:")
	type scope struct {
		indent, step int // step is -1 for the line that enters a bridge
		bridge       string
	}
	var steps []step
	var open []scope
	for line := range strings.Lines(text) {
		trimmed := strings.TrimSpace(line)
		if strings.Trim(trimmed, "-") == "" {
			continue
		}
		// A table's number is padded to two digits.
		indent := (len(line) - len(strings.TrimLeft(line, " "))) &^ 1
		bridge, lookup := bridgeLine.FindStringSubmatch(trimmed), lookupLine.FindStringSubmatch(trimmed)
		for len(open) > 0 {
			if last := open[len(open)-1]; last.indent < indent || last.indent == indent && last.step < 0 && lookup != nil {
				break
			}
			open = open[:len(open)-1]
		}
		if bridge != nil {
			open = append(open, scope{indent, -1, bridge[1]})
		} else if len(open) == 0 {
			continue
		} else if within := open[len(open)-1]; lookup != nil {
			open = append(open, scope{indent, len(steps), within.bridge})
			steps = append(steps, step{bridge: within.bridge, table: lookup[1], rule: lookup[2]})
		} else if within.step >= 0 {
			steps[within.step].actions = append(steps[within.step].actions, trimmed)
		}
	}
	return steps
}

// caller runs a command of the switch, and hands each line of its output to each.
type caller func(command unixctl.Command, each func(line string)) error

func trace(call caller, datapath, match string) ([]step, error) {
	_, name, _ := strings.Cut(datapath, "@")
	var text strings.Builder
	err := call(unixctl.Command{"ofproto/trace", name, dpflow.Traceable(match)}, func(line string) { text.WriteString(line + "\n") })
	return parseTrace(text.String()), err
}

// findCause traces a mask's example, to see what reads its most varied field.
// With no packet given, a trace sends nothing and learns nothing.
func findCause(call caller, m *mask) (*Cause, error) {
	varying := m.varying()
	if len(varying) == 0 {
		return nil, nil
	}
	match, field, texts := m.example.Match, m.example.Fields[varying[0]], m.fields[varying[0]].texts
	other := texts[0]
	if other == field.Text {
		other = texts[1]
	}
	var traces [2][]step
	for i, match := range []string{match, match[:field.Offset] + other + match[field.Offset+len(field.Text):]} {
		var err error
		if traces[i], err = trace(call, m.datapath, match); err != nil {
			if refusal, refused := errors.AsType[*unixctl.CommandError](err); refused {
				reason, _, _ := strings.Cut(refusal.Message, "\n")
				return &Cause{Text: "ofproto/trace refused the example: " + reason}, nil
			}
			return nil, err
		}
	}
	return blame(field, traces[0], traces[1]), nil
}

// blame takes the traces of two flows that differ only in field.
func blame(field dpflow.Field, steps, others []step) *Cause {
	v := vocabularyOf(field)
	// A trace does not show what a group hashes, but the scores of its buckets then differ.
	for i := range min(len(steps), len(others)) {
		s := steps[i]
		if s.String() != others[i].String() {
			break
		}
		if group, found := groupWithOtherScores(s.actions, others[i].actions); found {
			return &Cause{Text: fmt.Sprintf("group %d of %s hashes the %s to choose a bucket", group, s.bridge, v.words),
				Bridge: s.bridge, Rule: s.String(), Group: &group}
		}
	}
	// An action reads the whole field, where a match may read a part or a single value.
	pattern := v.pattern()
	for _, s := range steps {
		for _, action := range s.actions {
			if !strings.HasPrefix(action, "->") && (pattern.MatchString(action) || hashAction.MatchString(action) && isHashed(field)) {
				return &Cause{Text: fmt.Sprintf("the action %.200s of a rule in %s uses the %s", action, s.bridge, v.words), Bridge: s.bridge, Rule: s.String()}
			}
		}
	}
	for _, s := range steps {
		if pattern.MatchString(s.rule) {
			return &Cause{Text: fmt.Sprintf("a rule in %s matches the %s", s.bridge, v.words), Bridge: s.bridge, Rule: s.String()}
		}
	}
	return &Cause{Text: "ofproto/trace shows no rule that reads the " + v.words, missed: steps, field: v}
}

// hashAction matches actions that hash a packet's addresses and ports without naming them.
var hashAction = regexp.MustCompile(`^(?:multipath|bundle|bundle_load)\(symmetric_l`)

func isHashed(f dpflow.Field) bool {
	return (f.Name == "src" || f.Name == "dst") && f.Header != "tunnel"
}

func groupWithOtherScores(actions, others []string) (group uint32, found bool) {
	for i, action := range actions[:min(len(actions), len(others))] {
		if id := groupLine.FindStringSubmatch(action); id != nil {
			n, err := strconv.ParseUint(id[1], 10, 32)
			group, found = uint32(n), err == nil
		} else if action != others[i] && strings.Contains(action, ": score ") {
			return group, found
		}
	}
	return 0, false
}

var dumpedRule = regexp.MustCompile(`^(?:cookie=\w+, )?(?:table_id=(\d+), )?.*? n_bytes=\d+, (?:n_offload_\w+=\d+, )*(.*?)[, ]?actions=`)

// findMissedRule completes a cause that a trace could not show. To tell that a
// packet misses a rule, the switch looks at the fields that the rule matches.
func (c *Cause) findMissedRule(call caller) {
	if len(c.missed) == 0 {
		return
	}
	pattern := c.field.pattern()
	var done []string
	for _, s := range c.missed {
		if c.Rule != "" || slices.Contains(done, s.bridge) {
			continue
		}
		done = append(done, s.bridge)
		earliest := len(c.missed)
		// If the bridge or the switch has gone, the cause stays as it is.
		_ = call(unixctl.Command{"bridge/dump-flows", s.bridge}, func(line string) {
			rule := dumpedRule.FindStringSubmatch(line)
			if rule == nil || !pattern.MatchString(rule[2]) {
				return
			}
			found := step{bridge: s.bridge, table: cmp.Or(rule[1], "0"), rule: rule[2]}
			if i := slices.IndexFunc(c.missed[:earliest], func(m step) bool { return m.bridge == s.bridge && m.table == found.table }); i >= 0 {
				earliest, c.Bridge, c.Rule = i, s.bridge, found.String()
				c.Text = fmt.Sprintf("they pass a table of %s in which other rules, such as this one, match the %s", s.bridge, c.field.words)
			}
		})
	}
}
