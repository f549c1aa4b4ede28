// Package ruleset reads a wildcard policy and the weights of its rules.
package ruleset

import (
	"cmp"
	"errors"
	"fmt"
	"iter"
	"strings"

	"ovs-lru/internal/textfile"
	"ovs-lru/rulecache/action"
	"ovs-lru/rulecache/match"
	"ovs-lru/rulecache/overlap"
)

// Limits on input.
const (
	maxFileSize = 256 << 20
	maxLineSize = 1 << 20
	maxRules    = 250_000
	maxEntries  = 1_000_000
)

// A Rule is one line of a policy. Its number is its index in Policy.Rules, and
// its position, which users see, is that plus one.
type Rule struct {
	Line     int
	Priority uint16        // differs from that of every rule that it overlaps, unless both belong to conjunctions
	Entries  []match.Match // disjoint; none if no packet can match the rule
	InPort   string        // the port's name, if the number in Entries only stands for it
	Actions  *action.List
	Packets  uint64 // n_packets, in saved output of dump-flows
}

// IsClause reports whether r only takes part in conjunctions. No packet ends at it.
func (r *Rule) IsClause() bool { return len(r.Actions.Clauses) > 0 }

// ConjID returns the conjunction whose packets r takes, or 0 if it needs none.
func (r *Rule) ConjID() uint64 {
	if len(r.Entries) == 0 {
		return 0
	}
	id, _ := r.Entries[0].Get(match.ConjID)
	return id
}

// Conjunctive reports whether r has a meaning only beside other rules of its table.
func (r *Rule) Conjunctive() bool { return r.IsClause() || r.ConjID() != 0 }

// An Entry is one flow entry of a rule.
type Entry struct {
	Rule  int
	Match match.Match
}

// A Policy is a list of rules, of which the first in order of precedence that
// matches a packet decides its fate.
type Policy struct {
	Rules   []Rule         // in input order
	Entries []Entry        // in order of precedence; those of a rule are adjacent
	Index   *overlap.Index // of Entries
	Notes   []string       // what the user should know about how the input was read

	entryCount int // of the rules read so far
	movedLine  int // the first that leads to a table which got another number
}

// Classify returns the rule that a packet hits.
func (p *Policy) Classify(header match.Match) (rule int, ok bool) {
	entry, ok := p.Index.Lookup(header)
	if !ok {
		return 0, false
	}
	if rule = p.Entries[entry].Rule; p.Rules[rule].IsClause() {
		return p.classifyByConjunctions(header)
	}
	return rule, true
}

// Sendable returns why the policy can be written for ovs-ofctl but not sent to a
// running switch, or nil.
func (p *Policy) Sendable() error {
	if line := p.FirstPortName(); line > 0 {
		return fmt.Errorf("line %d of the policy gives a port by name; a switch needs its number, which ovs-ofctl --no-names prints", line)
	}
	if p.movedLine > 0 {
		return fmt.Errorf("line %d of the policy sends packets on to table 0 or 1, and the cache would replace what is there; "+
			"move that stage to table 2 or later, and change the line to match", p.movedLine)
	}
	for _, e := range p.Entries {
		rule := &p.Rules[e.Rule]
		if what := cmp.Or(rule.Actions.TextOnly, e.Match.TextOnly()); what != "" {
			return fmt.Errorf("line %d of the policy has %.60s, which only ovs-ofctl can send; use plan --output", rule.Line, what)
		}
	}
	return nil
}

// DefaultActions is what ClassBench rules do unless the user says otherwise.
const DefaultActions = "normal"

// Options say which rules of a file to read.
type Options struct {
	Actions string // of ClassBench rules, which have none of their own
	Table   string // the number or name of a table; needed if the flows are of several
	Bridge  string // as a banner or a command names it; needed if the flows are of several
}

// Load reads a ClassBench or ovs-ofctl file. ClassBench has no actions, so its
// rules get the given ones.
func Load(path, actions string) (*Policy, error) { return Options{Actions: actions}.Load(path) }

// Parse is Load for text.
func Parse(text, actions string) (*Policy, error) { return Options{Actions: actions}.Parse(text) }

// Load reads a ClassBench or ovs-ofctl file.
func (o Options) Load(path string) (*Policy, error) { return readFile(path, o.Parse) }

func readFile[T any](path string, parse func(string) (T, error)) (result T, err error) {
	text, err := textfile.ReadFile(path, maxFileSize)
	if err != nil {
		return result, err
	}
	if result, err = parse(string(text)); err != nil {
		return result, fmt.Errorf("read %s: %w", path, err)
	}
	return result, nil
}

// Parse is Load for text.
func (o Options) Parse(text string) (p *Policy, err error) {
	for number, line := range rawLines(text) {
		if len(line) > maxLineSize {
			return nil, fmt.Errorf("line %d is longer than the limit of %d bytes", number, maxLineSize)
		}
	}
	switch {
	case !isClassBench(text):
		p, err = parseFlows(text, o)
	case o.Bridge != "" || o.Table != "" && o.Table != "0":
		err = errors.New("a ClassBench file has no tables or bridges to choose from")
	default:
		p, err = parseClassBench(text, o.Actions)
	}
	if err != nil {
		return nil, cmp.Or(otherFormat(text), err)
	}
	return p, nil
}

// isClassBench tells the format by the first line that could be a rule.
func isClassBench(text string) bool {
	for _, line := range lines(text) {
		if line[0] == '@' || !isFurniture(line) && !isProse(line) {
			return line[0] == '@'
		}
	}
	return false
}

var errTooMany = fmt.Errorf("more than %d rules or %d flow entries", maxRules, maxEntries)

// add appends the rule of a line, unless reading it gave an error.
func (p *Policy) add(line int, rule Rule, err error) error {
	if p.entryCount += len(rule.Entries); err == nil && (len(p.Rules) == maxRules || p.entryCount > maxEntries) {
		err = errTooMany
	}
	if err != nil {
		return fmt.Errorf("line %d: %w", line, err)
	}
	// Rules outlive the text, and must not keep it in memory.
	rule.Line, rule.InPort = line, strings.Clone(rule.InPort)
	p.Rules = append(p.Rules, rule)
	return nil
}

// rawLines yields the numbered lines of text, without surrounding blanks.
func rawLines(text string) iter.Seq2[int, string] {
	return func(yield func(int, string) bool) {
		number := 0
		for line := range strings.Lines(text) {
			number++
			// A byte-order mark stands inside files that were joined with cat.
			line = strings.TrimSpace(strings.TrimPrefix(line, "\ufeff"))
			if !yield(number, strings.ReplaceAll(line, "\u00a0", " ")) {
				return
			}
		}
	}
}

func withoutComment(line string) string {
	line, _, _ = strings.Cut(line, "#")
	return strings.TrimSpace(line)
}

// lines yields the numbered lines of text that are not empty, without comments.
func lines(text string) iter.Seq2[int, string] {
	return func(yield func(int, string) bool) {
		for number, line := range rawLines(text) {
			if line = withoutComment(line); line != "" && !yield(number, line) {
				return
			}
		}
	}
}

// noteUnmatchable tells the user of the rules that have no entries.
func (p *Policy) noteUnmatchable(reason string) {
	count, first := 0, 0
	for _, rule := range p.Rules {
		if len(rule.Entries) == 0 {
			if count++; count == 1 {
				first = rule.Line
			}
		}
	}
	if count > 0 {
		p.Notes = append(p.Notes, fmt.Sprintf("%d of %d rules, the first on line %d, get no entry: %s", count, len(p.Rules), first, reason))
	}
}
