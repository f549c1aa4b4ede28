package agent

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"time"

	"ovs-lru/agent/internal/database"
	"ovs-lru/agent/internal/tuner"
	"ovs-lru/internal/retention"
)

// The reasons for removing a key, beside the tuner's own.
const (
	reasonStale tuner.Reason = "stale" // the switch does not use the key
	reasonExit  tuner.Reason = "exit"
)

// forgetAfter is how long a table stays out of the statistics before its key and
// evidence go. A switch that is starting shows no tables for a moment.
const forgetAfter = time.Minute

type tableID struct {
	bridge string
	table  int
}

// tunedTable is the agent's state for one table.
type tunedTable struct {
	evidence    tuner.Evidence
	target      int // in force; in a dry run, pretended
	absent      bool
	absentSince time.Duration
}

type change struct {
	tableID
	tuner.Decision
	from int // the target that it replaces
}

// tune is one step of the Tune mode. The database, not the agent's memory, says
// which targets are in force, so a new agent takes over the keys that it finds.
func (a *Agent) tune(ctx context.Context, now time.Duration, stats retention.Stats, sampled bool) error {
	conn, bridges, err := a.openBridges(ctx)
	var invalid []change
	if err == nil {
		defer conn.Close()
		invalid = a.adopt(bridges)
	}
	if !sampled {
		// Only a sample can lead to the write that would end an earlier fault.
		return cmp.Or(err, a.standingFault)
	}
	if err == nil {
		err = a.checkFollowed(ctx, stats, bridges)
	}
	if err != nil {
		// Keep the evidence fresh; the decisions will be made again.
		a.decide(now, stats, func(_ tableID, table retention.Table) int { return shownTarget(table) })
		return err
	}
	decided := a.decide(now, stats, func(id tableID, _ retention.Table) int {
		target, _ := parseTarget(bridges[id.bridge].targets[id.table])
		return target
	})
	// A failed write is tried again at every step: a read cannot show that a
	// full disk, say, has been mended.
	changes := stillNeeded(bridges, decided, invalid, a.unwritten)
	made, err := a.write(ctx, conn, bridges, changes)
	if a.unwritten = nil; err != nil {
		a.unwritten = changes
	} else if len(made) > 0 {
		// The next sample must be taken under the new targets.
		wanted := map[tableID]int{}
		for _, c := range made {
			wanted[c.tableID] = c.Target
		}
		err = a.vswitch.await(ctx, wanted)
	}
	a.standingFault = err
	return err
}

// checkFollowed fails unless the switch has the targets that the database holds.
// That catches a switch that has lost its database, and a copy of the database,
// which has the same UUID.
func (a *Agent) checkFollowed(ctx context.Context, stats retention.Stats, bridges map[string]bridgeKeys) error {
	wanted := map[tableID]int{}
	for name, bridge := range stats.Bridges {
		for number := range bridge.Tables {
			value, set := bridges[name].targets[number]
			if target, valid := parseTarget(value); valid || !set {
				wanted[tableID{name, number}] = target
			}
		}
	}
	if _, pending := unapplied(stats, wanted); !pending {
		return nil
	}
	err := a.vswitch.await(ctx, wanted)
	a.standingFault = cmp.Or(err, a.standingFault)
	return err
}

// stillNeeded returns the changes that would alter the database. For each table
// it takes that of the first list that has one.
func stillNeeded(bridges map[string]bridgeKeys, lists ...[]change) []change {
	var needed []change
	seen := map[tableID]bool{}
	for _, c := range slices.Concat(lists...) {
		bridge, exists := bridges[c.bridge]
		value, set := bridge.targets[c.table]
		done := !set && c.Target == tuner.None || set && c.Target != tuner.None && value == strconv.Itoa(c.Target)
		if exists && !done && !seen[c.tableID] {
			needed = append(needed, c)
		}
		seen[c.tableID] = true
	}
	return needed
}

// adopt takes charge of the keys in the database. It returns the removal of
// those whose value no agent wrote.
func (a *Agent) adopt(bridges map[string]bridgeKeys) []change {
	var invalid []change
	a.ownsKeys = false
	for name, bridge := range bridges {
		for number, value := range bridge.targets {
			a.ownsKeys = true
			id := tableID{name, number}
			target, ok := parseTarget(value)
			if !ok {
				invalid = append(invalid, removal(id, target, reasonStale, fmt.Sprintf("%q is not a target", value)))
			} else if a.tables[id] == nil {
				a.tables[id] = &tunedTable{target: target}
				a.log.Info("target taken over", "bridge", name, "table", number, "target", target)
			}
		}
	}
	return invalid
}

// parseTarget reads a value as the agent writes it. Any other is no target.
func parseTarget(value string) (int, bool) {
	target, err := strconv.ParseUint(value, 10, 31)
	if err != nil {
		return tuner.None, false
	}
	return int(target), true
}

func removal(id tableID, from int, reason tuner.Reason, detail string) change {
	return change{id, tuner.Decision{Target: tuner.None, Reason: reason, Detail: detail}, from}
}

// pretendedTarget returns the target that a dry run has come to.
func (a *Agent) pretendedTarget(id tableID, table retention.Table) int {
	if tuned := a.tables[id]; tuned != nil {
		return tuned.target
	}
	return shownTarget(table)
}

// decide adds a sample to each table's evidence, and returns the changes that
// follow from it.
func (a *Agent) decide(now time.Duration, stats retention.Stats, inForce func(tableID, retention.Table) int) []change {
	var changes []change
	for name, bridge := range stats.Bridges {
		for number, table := range bridge.Tables {
			id := tableID{name, number}
			target := inForce(id, table)
			var evidence tuner.Evidence
			if tuned := a.tables[id]; tuned != nil {
				evidence = tuned.evidence
			}
			evidence = evidence.Observe(now, table, target)
			a.tables[id] = &tunedTable{evidence: evidence, target: target}
			goal := tuner.Goal{Keep: a.keep, Headroom: a.headroom.slots(id, table.Capacity)}
			if decision, ok := tuner.Decide(evidence, goal); ok {
				changes = append(changes, change{id, decision, target})
			}
		}
	}
	changes = append(changes, a.forget(now, stats)...)
	slices.SortFunc(changes, func(x, y change) int {
		return cmp.Or(cmp.Compare(x.bridge, y.bridge), cmp.Compare(x.table, y.table))
	})
	return changes
}

// forget drops the tables that have left the statistics, and returns the removal
// of their keys.
func (a *Agent) forget(now time.Duration, stats retention.Stats) []change {
	var changes []change
	for id, tuned := range a.tables {
		_, present := stats.Bridges[id.bridge].Tables[id.table]
		switch {
		case present:
		case !tuned.absent:
			tuned.absent, tuned.absentSince = true, now
		case now-tuned.absentSince >= forgetAfter:
			delete(a.tables, id)
			if tuned.target != tuner.None {
				changes = append(changes, removal(id, tuned.target, reasonStale, "the table has no retention"))
			}
		}
	}
	return changes
}

// write sends any changes to the database, and returns those that it made.
func (a *Agent) write(ctx context.Context, conn *database.Conn, bridges map[string]bridgeKeys, changes []change) (made []change, err error) {
	if len(changes) > 0 {
		owned := a.ownsKeys
		made, err = writeKeys(ctx, conn, bridges, changes)
		// A write that timed out may have been made.
		_, refused := errors.AsType[*database.Refusal](err)
		a.ownsKeys = owned || !refused
	}
	a.commit(made)
	return made, err
}

// commit logs changes that have been made, and shows the new state to scrapes.
func (a *Agent) commit(changes []change) {
	message := "target changed"
	if a.mode == DryRun {
		message = "target would change"
	}
	for _, c := range changes {
		if tuned := a.tables[c.tableID]; tuned != nil {
			tuned.target = c.Target
		}
		a.log.Info(message, "bridge", c.bridge, "table", c.table,
			"from", targetValue(c.from), "to", targetValue(c.Target), "reason", string(c.Reason), "detail", c.Detail)
	}
	targets := map[tableID]int{}
	for id, tuned := range a.tables {
		if !tuned.absent && tuned.target != tuner.None {
			targets[id] = tuned.target
		}
	}

	a.mu.Lock()
	defer a.mu.Unlock()
	a.summary.targets = targets
	for _, c := range changes {
		a.summary.decisions[c.Reason]++
	}
	if a.mode == Tune && len(changes) > 0 {
		a.summary.writes++
	}
}

func targetValue(target int) string {
	if target == tuner.None {
		return "none"
	}
	return strconv.Itoa(target)
}

func (a *Agent) removeKeys(ctx context.Context) error {
	conn, bridges, err := a.openBridges(ctx)
	if err != nil {
		return err
	}
	defer conn.Close()
	var changes []change
	for name, bridge := range bridges {
		for number, value := range bridge.targets {
			from, _ := parseTarget(value)
			changes = append(changes, removal(tableID{name, number}, from, reasonExit, "the agent is stopping"))
		}
	}
	if _, err := a.write(ctx, conn, bridges, changes); err != nil {
		return err
	}
	a.ownsKeys = false
	return nil
}
