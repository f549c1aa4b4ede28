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
