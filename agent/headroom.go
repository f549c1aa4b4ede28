package agent

import (
	"errors"
	"fmt"
	"math"
	"strconv"
	"strings"

	"ovs-lru/internal/retention"
)

// anyTable, as the table of a scope, stands for all of them. An empty bridge
// name stands for every bridge.
const anyTable = -1

// headroomGoals holds the free slots asked for, by scope.
type headroomGoals map[tableID]headroom

type headroom struct {
	text    string // as the operator wrote it
	slots   int
	percent float64 // of the capacity
}

func parseHeadroom(goals []string) (headroomGoals, error) {
	parsed := headroomGoals{}
	for _, text := range goals {
		scope, goal, err := parseGoal(text)
		if err != nil {
			return nil, fmt.Errorf("--headroom %q: %w; write [BRIDGE[/TABLE]=]SLOTS[%%], such as 200 or br0/1=5%%", text, err)
		}
		goal.text = text
		parsed[scope] = goal
	}
	return parsed, nil
}

func parseGoal(text string) (tableID, headroom, error) {
	scope := tableID{table: anyTable}
	// A bridge's name may hold "=", but never "/".
	if i := strings.LastIndexByte(text, '='); i >= 0 {
		bridge, table, hasTable := strings.Cut(strings.TrimSpace(text[:i]), "/")
		if bridge == "" {
			return tableID{}, headroom{}, errors.New("the bridge has no name")
		}
		scope.bridge, text = bridge, text[i+1:]
		if hasTable {
			number, err := strconv.Atoi(table)
			if err != nil || number < 0 || number > retention.MaxTable {
				return tableID{}, headroom{}, fmt.Errorf("%q is not a table from 0 to %d", table, retention.MaxTable)
			}
			scope.table = number
		}
	}
	text = strings.TrimSpace(text)
	if number, ok := strings.CutSuffix(text, "%"); ok {
		percent, err := strconv.ParseFloat(strings.TrimSpace(number), 64)
		if err != nil || !(percent >= 0 && percent <= 100) {
			return tableID{}, headroom{}, fmt.Errorf("%q is not a share from 0%% to 100%%", text)
		}
		return scope, headroom{percent: percent}, nil
	}
	slots, err := strconv.ParseUint(text, 10, 31)
	if err != nil {
		return tableID{}, headroom{}, fmt.Errorf("%q is not a number of slots", text)
	}
	return scope, headroom{slots: int(slots)}, nil
}

// slots returns the narrowest goal that covers a table. A table without a
// capacity always has room.
func (g headroomGoals) slots(id tableID, capacity *int) int {
	if capacity == nil {
		return 0
	}
	for _, scope := range []tableID{id, {id.bridge, anyTable}, {"", anyTable}} {
		if goal, ok := g[scope]; ok {
			return goal.slots + int(math.Ceil(goal.percent*float64(*capacity)/100))
		}
	}
	return 0
}

// idle returns the goals that cover no table with retention and a flow_limit,
// each with the reason and the remedy.
func (g headroomGoals) idle(stats retention.Stats) map[string]string {
	idle := map[string]string{}
	for scope, goal := range g {
		retains, limited := false, false
		for name, bridge := range stats.Bridges {
			for number, table := range bridge.Tables {
				if (scope.bridge == "" || scope.bridge == name) && (scope.table == anyTable || scope.table == number) {
					retains, limited = true, limited || table.Capacity != nil
				}
			}
		}
		switch {
		case limited:
		case retains:
			idle[goal.text] = "no table that it covers has a flow_limit; set one in a Flow_Table record, or leave the goal out"
		case scope.bridge != "" && len(stats.Bridges[scope.bridge].Tables) == 0:
			idle[goal.text] = fmt.Sprintf("bridge %q does not exist or has no retention; check its name and its %s",
				scope.bridge, retention.KeyTables)
		default:
			idle[goal.text] = "no table that it covers has retention; check " + retention.KeyTables
		}
	}
	return idle
}

// checkGoals warns once of each --headroom goal that has no effect. That is no
// error, since the bridge may be added later.
func (a *Agent) checkGoals(stats retention.Stats) {
	idle := a.headroom.idle(stats)
	a.mu.Lock()
	before := a.summary.idleGoals
	a.summary.idleGoals = idle
	a.mu.Unlock()
	for goal, why := range idle {
		if before[goal] != why {
			a.log.Warn("a --headroom goal has no effect", "goal", goal, "why", why)
		}
	}
}
