// Package retention names what the patched switch offers: its keys in
// Bridge:other_config, and the result of its retention/stats command.
package retention

import (
	"strconv"
	"strings"
)

// The operator's keys in Bridge:other_config.
const (
	KeyTables        = "retain-tables"
	KeyPolicy        = "retain-policy"
	KeyWeight        = "retain-weight"
	KeyWindow        = "retain-window"
	KeyMax           = "retain-max"
	KeyMaxIdle       = "retain-max-idle"
	KeyMaxStale      = "retain-max-stale"
	KeyMoves         = "retain-moves"
	KeyDrops         = "retain-drops"
	KeyExcludeCookie = "retain-exclude-cookie"
	KeyPreempt       = "retain-preempt"
)

// The operator's keys in Open_vSwitch:other_config, for the datapath's flows.
const (
	KeyDatapath        = "retain-datapath"
	KeyDatapathPolicy  = "retain-datapath-policy"
	KeyDatapathWeight  = "retain-datapath-weight"
	KeyDatapathMaxIdle = "retain-datapath-max-idle"
)

// keyTarget is the stem of the agent's keys. It has only a per-table form.
const keyTarget = "retain-target"

// MaxTable is the highest OpenFlow table number.
const MaxTable = 254

// TargetKey returns the key by which the agent lowers a table's threshold.
func TargetKey(table int) string {
	return keyTarget + "-" + strconv.Itoa(table)
}

// TargetTable is the inverse of TargetKey. It reports false for a key that
// TargetKey never returns.
func TargetTable(key string) (int, bool) {
	table, err := strconv.Atoi(strings.TrimPrefix(key, keyTarget+"-"))
	if err != nil || table < 0 || table > MaxTable || key != TargetKey(table) {
		return 0, false
	}
	return table, true
}
