package action

import (
	"errors"
	"fmt"
	"regexp"
	"strings"

	"ovs-lru/internal/openflow"
	"ovs-lru/rulecache/match"
)

// LastTable is the last that a flow can name. Open vSwitch keeps 254 for itself.
const LastTable = 253

// A Target is a table that an action names.
type Target struct {
	Action string // goto_table, resubmit, ct or learn
	Table  string // a number or a name
}

var targets = regexp.MustCompile(`(?i)\b(?:(goto_table)[:=(]|(resubmit)\([^,()]*,\s*|(ct|learn)\((?:(?:[^()]|\((?:[^()]|\([^()]*\))*\))*?[,\s])?table[=:])([\w.-]+)`)

// Retarget returns the actions in text with each table replaced by what to returns for it.
func Retarget(text string, to func(Target) string) string {
	if lower := strings.ToLower(text); !strings.Contains(lower, "table") && !strings.Contains(lower, "resubmit") {
		return text
	}
	var out strings.Builder
	done := 0
	for _, at := range targets.FindAllStringSubmatchIndex(text, -1) {
		name := text[max(at[2], at[4], at[6]):max(at[3], at[5], at[7])] // the groups that did not match are at -1
		out.WriteString(text[done:at[8]] + to(Target{strings.ToLower(name), text[at[8]:at[9]]}))
		done = at[9]
	}
	return out.String() + text[done:]
}

var tableName = regexp.MustCompile(`^[A-Za-z_"][\w."-]*$`)

func isTableName(text string) bool { return tableName.MatchString(text) }

func (p *parser) gotoTable(arg string) error {
	if isTableName(arg) {
		p.textOnly = "goto_table:" + arg
		return p.instruct(openflow.Instruction{Type: openflow.InstructionGoto, Data: []byte(arg)})
	}
	table, err := parseTable(arg)
	if err != nil {
		return err
	}
	if table == CacheTable {
		return errors.New("it can only go to a later table")
	}
	return p.instruct(openflow.Goto(table))
}

// parseTable reads the table to which an action sends the packet.
func parseTable(text string) (uint8, error) {
	table, err := match.ParseNumber(text, 8)
	switch {
	case err != nil || table > LastTable:
		return 0, fmt.Errorf("%.40q is not a table number from 0 to %d", text, LastTable)
	case table == PolicyTable:
		return 0, fmt.Errorf("table %d holds the whole policy; move the next stage to table %d or later", PolicyTable, PolicyTable+1)
	}
	return uint8(table), nil
}
