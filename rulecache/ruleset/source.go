package ruleset

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"ovs-lru/rulecache/action"
	"ovs-lru/rulecache/match"
)

// A source is the table of a flow file that holds the policy. The cache puts it
// in tables 0 and 1, so other tables of those numbers need new ones.
type source struct {
	bridge string // "" for any
	table  string
	moves  map[int]int // from the file's numbers to the plan's
}

// hiddenTable holds the switch's own flows, which ovs-appctl bridge/dump-flows prints.
const hiddenTable = "254"

// maxNames bounds the tables and the bridges of a file.
const maxNames = 1000

// canonical writes a table's number in decimal, and its name without quotes.
func canonical(table string) string {
	if n, err := match.ParseNumber(table, 8); err == nil {
		return strconv.FormatUint(n, 10)
	}
	return strings.Trim(table, `"`)
}

func tableOf(flow flowLine) string {
	head, _, _ := cutActions(flow.text)
	table := "0"
	for item := range strings.FieldsFuncSeq(head, func(r rune) bool { return r == ',' || r == ' ' || r == '\t' }) {
		if i := strings.IndexAny(item, "=:("); i > 0 && (item[:i] == "table" || item[:i] == "table_id") {
			table = canonical(strings.TrimSuffix(item[i+1:], ")"))
		}
	}
	return table
}

func (s *source) holds(flow flowLine) bool {
	return (s.bridge == "" || flow.bridge == s.bridge) && tableOf(flow) == s.table
}

// A census counts the flows of one table, and says where they lead.
type census struct {
	flows   int
	targets map[string]int // by table: the first line that names it
}

var planHeading = regexp.MustCompile(`\A\s*# ovs-rule-cache plan, version (\d+)`)

// survey finds the table that o asks for, or the only one.
func (p *Policy) survey(text string, o Options) (*source, error) {
	s := &source{bridge: o.Bridge, table: canonical(o.Table)}
	if heading := planHeading.FindStringSubmatch(text[:min(len(text), 100)]); heading != nil {
		if heading[1] != "1" {
			return nil, fmt.Errorf("line 1: a plan of version %s; this release reads version 1", heading[1])
		}
		s.table = cmp.Or(s.table, strconv.Itoa(action.PolicyTable))
	}
	tables, err := p.takeCensus(text, s)
	if err != nil {
		return nil, err
	}
	names := slices.SortedFunc(maps.Keys(tables), func(a, b string) int { return cmp.Or(len(a)-len(b), cmp.Compare(a, b)) })
	switch {
	case s.table == "" && len(names) > 1:
		return nil, fmt.Errorf("the flows are of tables %s, and a policy is one table; choose it with --table", listed(names))
	case s.table == "":
		s.table = names[0]
	case tables[s.table] == nil:
		return nil, fmt.Errorf("--table %.40s has no flows; the file's tables are %s", s.table, listed(names))
	}
	if n, err := strconv.Atoi(s.table); err == nil && (n < 0 || n > action.LastTable) {
		return nil, fmt.Errorf("table %d is not from 0 to %d", n, action.LastTable)
	}
	if s.table != "0" && s.table != "1" {
		p.Notes = append(p.Notes, fmt.Sprintf("the rules of table %.40s go into tables 0 and 1, where every packet meets them first", s.table))
	}
	return s, p.makeRoom(s, tables)
}

// takeCensus returns the tables of s's bridge, of which there is at least one.
func (p *Policy) takeCensus(text string, s *source) (map[string]*census, error) {
	tables := map[string]*census{}
	var bridges []string
	for flow := range flowLines(text, p.noteProse) {
		if !hasActions(flow.text) {
			return nil, fmt.Errorf(`line %d: a flow needs "actions=", and a ClassBench file starts each line with "@"`, flow.number)
		}
		if flow.bridge != "" && !slices.Contains(bridges, flow.bridge) {
			bridges = append(bridges, flow.bridge)
		}
		if len(tables) > maxNames || len(bridges) > maxNames {
			return nil, fmt.Errorf("line %d: more than %d tables or bridges", flow.number, maxNames)
		}
		table := tableOf(flow)
		if s.bridge != "" && flow.bridge != s.bridge || table == hiddenTable {
			continue
		}
		if tables[table] == nil {
			tables[table] = &census{targets: map[string]int{}}
		}
		if tables[table].count(flow); tables[table].flows > maxRules && (s.table == "" || s.table == table) {
			return nil, fmt.Errorf("line %d: %w", flow.number, errTooMany)
		}
	}
	switch {
	case s.bridge == "" && len(bridges) > 1:
		return nil, fmt.Errorf("the flows are of bridges %s; choose one with --bridge", listed(bridges))
	case s.bridge != "" && len(tables) == 0:
		return nil, fmt.Errorf("--bridge %.40s has no flows; the file names %s", s.bridge, cmp.Or(listed(bridges), "no bridge"))
	case len(tables) == 0:
		return nil, errors.New(`no rules: a flow needs "actions=", and a ClassBench file starts each line with "@"`)
	}
	return tables, nil
}

func (c *census) count(flow flowLine) {
	c.flows++
	_, actions, _ := cutActions(flow.text)
	action.Retarget(actions, func(t action.Target) string {
		if table := canonical(t.Table); c.targets[table] == 0 && len(c.targets) < maxNames {
			c.targets[table] = flow.number
		}
		return t.Table
	})
}

func listed(names []string) string {
	const most = 12
	if len(names) > most {
		return fmt.Sprintf("%.300s and %d more", strings.Join(names[:most], ", "), len(names)-most)
	}
	return fmt.Sprintf("%.300s", strings.Join(names, ", "))
}

// isPolicy reports whether a table that an action names means the policy itself.
// Table 0 does for a policy in table 1, since that is how the cache installs it.
func (s *source) isPolicy(table string) bool {
	return table == s.table || table == "0" && s.table == "1"
}

// makeRoom renumbers the other tables if the policy leads to one that the cache
// takes. They keep their order, and as few as possible move.
func (p *Policy) makeRoom(s *source, tables map[string]*census) error {
	targets := tables[s.table].targets
	for _, taken := range []string{"0", "1"} {
		if !s.isPolicy(taken) {
			p.movedLine = cmp.Or(p.movedLine, targets[taken])
		}
	}
	if slices.ContainsFunc(slices.Collect(maps.Keys(targets)), func(t string) bool { _, err := strconv.Atoi(t); return err != nil }) {
		p.Notes = append(p.Notes, "rules lead to tables by name; none of those may be table 0 or 1, which the plan fills")
	}
	if p.movedLine == 0 {
		if s.table == "0" && tables["1"] != nil {
			p.Notes = append(p.Notes, "the whole policy goes into table 1, where the file has other flows; move those first")
		}
		return nil
	}
	used := map[string]bool{}
	for table, c := range tables {
		used[table] = true
		for target := range c.targets {
			used[target] = true
		}
	}
	s.moves = map[int]int{}
	var moves []string
	next := action.PolicyTable + 1
	for table := 0; table < next; table++ {
		if name := strconv.Itoa(table); used[name] && !s.isPolicy(name) {
			s.moves[table] = next
			moves = append(moves, fmt.Sprintf("table %d to %d", table, next))
			next++
		}
	}
	if next > action.LastTable+1 {
		return fmt.Errorf("line %d leads to a table that the cache takes, and no other is free", p.movedLine)
	}
	p.Notes = append(p.Notes, fmt.Sprintf("the plan fills tables 0 and 1, so its rules lead to other numbers; move the flows of %s", strings.Join(moves, ", ")))
	return nil
}

// retarget gives the tables in a rule's actions their numbers in the plan.
func (s *source) retarget(actions string) (text string, err error) {
	own, _ := strconv.Atoi(s.table) // 0 for a name
	text = action.Retarget(actions, func(t action.Target) string {
		table := canonical(t.Table)
		n, notNumber := strconv.Atoi(table)
		to, moved := s.moves[n]
		switch {
		case t.Action == "goto_table" && notNumber == nil && n <= own:
			err = fmt.Errorf("goto_table:%d: it can only go to a later table", n)
		case t.Action == "learn" && s.isPolicy(table):
			err = errors.New("a rule that learns into its own table changes the policy, and is unsupported")
		case s.isPolicy(table):
			return strconv.Itoa(action.CacheTable)
		case moved && notNumber == nil:
			return strconv.Itoa(to)
		}
		return t.Table
	})
	return text, err
}
