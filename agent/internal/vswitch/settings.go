package vswitch

import (
	"context"
	"slices"
	"strconv"
	"strings"
	"time"

	"ovs-lru/agent/internal/database"
)

// KeyMaxIdle is the key of Open_vSwitch:other_config that says, in milliseconds,
// how long an idle datapath flow stays.
const KeyMaxIdle = "max-idle"

// What the switch uses where a key is absent or not a number.
const (
	defaultMaxIdle        = 10000
	defaultFlowLimit      = 200000
	defaultMaxRevalidator = 500
)

// The switch ignores a max-revalidator below this.
const leastMaxRevalidator = 100

// Settings is the part of the database that bears on datapath flows.
type Settings struct {
	UUID        string // of the Open_vSwitch row; empty before "ovs-vsctl init"
	OtherConfig map[string]string
	ExternalIDs map[string]string

	NetFlow, Mirrors, Tunnels bool // whether any bridge has them
}

var tunnelTypes = []string{"geneve", "vxlan", "gre", "ip6gre", "erspan", "ip6erspan", "gtpu", "srv6", "bareudp", "lisp", "stt"}

// ReadSettings reads them in one transaction.
func ReadSettings(ctx context.Context, conn *database.Conn) (Settings, error) {
	results, err := conn.Read(ctx,
		database.Select(database.RootTable, "_uuid", database.OtherConfig, database.ExternalIDs),
		database.Select("NetFlow", "_uuid"), database.Select("Mirror", "_uuid"), database.Select("Interface", "type"))
	if err != nil {
		return Settings{}, err
	}
	s := Settings{
		NetFlow: len(results[1].Rows) > 0,
		Mirrors: len(results[2].Rows) > 0,
		Tunnels: slices.ContainsFunc(results[3].Rows, func(r database.Row) bool { return slices.Contains(tunnelTypes, r.Type) }),
	}
	for _, root := range results[0].Rows {
		if root.UUID[1] == "" || root.Config == nil || root.ExternalIDs == nil {
			return Settings{}, conn.Incomplete()
		}
		s.UUID, s.OtherConfig, s.ExternalIDs = root.UUID[1], root.Config, root.ExternalIDs
	}
	return s, nil
}

// MaxIdle returns the max-idle in force.
func (s Settings) MaxIdle() time.Duration { return ParseMaxIdle(s.OtherConfig[KeyMaxIdle]) }

// FlowLimit returns the most that the dynamic limit can be.
func (s Settings) FlowLimit() int { return parseNumber(s.OtherConfig["flow-limit"], defaultFlowLimit) }

// SlowDump returns the duration of a round from which the switch deletes quiet
// flows rather than revalidate them.
func (s Settings) SlowDump() time.Duration {
	period := parseNumber(s.OtherConfig["max-revalidator"], defaultMaxRevalidator)
	if period < leastMaxRevalidator {
		period = defaultMaxRevalidator
	}
	return time.Duration(period) * time.Millisecond / 2
}

// ParseMaxIdle returns the time that the switch takes a value of max-idle for.
func ParseMaxIdle(value string) time.Duration {
	return time.Duration(parseNumber(value, defaultMaxIdle)) * time.Millisecond
}

// parseNumber reads a value as the switch does, with strtoll().
func parseNumber(value string, fallback int) int {
	n, err := strconv.ParseUint(strings.TrimPrefix(strings.TrimLeft(value, " \t\n\v\f\r"), "+"), 10, 32)
	if err != nil {
		return fallback
	}
	return int(n)
}
