// Package ruleset reads a wildcard policy and the weights of its rules.
package ruleset

import (
	"errors"
	"fmt"
	"iter"
	"strings"

	"ovs-lru/internal/textfile"
	"ovs-lru/rulecache/action"
	"ovs-lru/rulecache/match"
	"ovs-lru/rulecache/overlap"
)

// Limits on input. Finding overlaps takes time quadratic in the entries.
const (
	maxFileSize = 256 << 20
	maxRules    = 250_000
	maxEntries  = 1_000_000
)

// A Rule is one line of a policy. Its number is its index in Policy.Rules, and
// its position, which users see, is that plus one.
type Rule struct {
	Line     int
	Priority uint16        // differs from that of every rule that it overlaps
	Entries  []match.Match // disjoint; none if no packet can match the rule
	InPort   string        // the port's name, if the number in Entries only stands for it
	Actions  *action.List
	Packets  uint64 // n_packets, in saved output of dump-flows
}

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
}

// Classify returns the rule that a packet hits.
func (p *Policy) Classify(header match.Match) (rule int, ok bool) {
	entry, ok := p.Index.Lookup(header)
	if !ok {
		return 0, false
	}
	return p.Entries[entry].Rule, true
}

// DefaultActions is what ClassBench rules do unless the user says otherwise.
const DefaultActions = "normal"

// Load reads a ClassBench or ovs-ofctl file. ClassBench has no actions, so its
// rules get the given ones.
func Load(path, actions string) (*Policy, error) {
	return readFile(path, func(text string) (*Policy, error) { return Parse(text, actions) })
}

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
func Parse(text, actions string) (*Policy, error) {
	var parse func(string) (Rule, error)
	var arrange func(*Policy) error
	p, entries := &Policy{}, 0
	for number, line := range lines(text) {
		if isDumpHeading(line) {
			continue
		}
		if parse == nil {
			if parse, arrange = newFlowParser().parse, (*Policy).arrangeByPriority; line[0] == '@' {
				parse, arrange = newClassBenchParser(actions).parse, (*Policy).arrangeByPosition
			}
		}
		rule, err := parse(line)
		if err != nil {
			return nil, fmt.Errorf("line %d: %w", number, err)
		}
		rule.Line = number
		p.Rules = append(p.Rules, rule)
		if entries += len(rule.Entries); len(p.Rules) > maxRules || entries > maxEntries {
			return nil, fmt.Errorf("line %d: more than %d rules or %d flow entries", number, maxRules, maxEntries)
		}
	}
	if len(p.Rules) == 0 {
		return nil, errors.New("no rules")
	}
	if err := arrange(p); err != nil {
		return nil, err
	}
	return p, nil
}

// lines yields the numbered lines of text that are not empty, without comments
// and surrounding blanks.
func lines(text string) iter.Seq2[int, string] {
	return func(yield func(int, string) bool) {
		number := 0
		for line := range strings.Lines(text) {
			number++
			line, _, _ = strings.Cut(line, "#")
			// A byte-order mark stands inside files that were joined with cat.
			line = strings.TrimSpace(strings.TrimPrefix(line, "\ufeff"))
			if line != "" && !yield(number, strings.ReplaceAll(line, "\u00a0", " ")) {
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
