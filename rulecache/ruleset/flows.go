package ruleset

import (
	"errors"
	"fmt"
	"regexp"
	"strings"

	"ovs-lru/rulecache/action"
	"ovs-lru/rulecache/match"
)

const defaultPriority = 32768

// isDumpHeading recognises the line that starts each part of dump-flows output.
func isDumpHeading(line string) bool {
	return strings.HasPrefix(line, "NXST_FLOW reply") || strings.HasPrefix(line, "OFPST_FLOW reply")
}

// A flowParser reads the lines of an ovs-ofctl flow file.
type flowParser struct {
	table int // of the lines so far; -1 before the first
	ports inPorts
}

func newFlowParser() *flowParser { return &flowParser{table: -1} }

var actionsKey = regexp.MustCompile(`(?:^|[,\s])actions?\s*=`)

func (p *flowParser) parse(line string) (Rule, error) {
	at := actionsKey.FindStringIndex(line)
	if at == nil {
		return Rule{}, errors.New(`a flow needs "actions=", and a ClassBench file starts each line with "@"`)
	}
	pairs, err := match.Split(line[:at[0]])
	if err != nil {
		return Rule{}, err
	}
	rule := Rule{Priority: defaultPriority}
	var fields []match.Pair
	var table uint64
	for _, pair := range pairs {
		var n uint64
		switch pair.Key {
		case "priority":
			n, err = match.ParseNumber(pair.Value, 16)
			rule.Priority = uint16(n)
		case "table":
			table, err = match.ParseNumber(pair.Value, 8)
		case "in_port", "in_port_oxm":
			pair.Value, rule.InPort, err = p.ports.number(pair.Value)
			fields = append(fields, pair)
		case "n_packets":
			rule.Packets, err = match.ParseNumber(pair.Value, 64)
		case "idle_timeout", "hard_timeout":
			if pair.Value != "0" {
				err = errors.New("rules that expire are unsupported")
			}
		case "modify", "modify_strict", "delete", "delete_strict":
			err = errors.New("a policy can only add flows")
		case "add", "cookie", "duration", "n_bytes", "idle_age", "hard_age", "importance",
			"send_flow_rem", "check_overlap", "reset_counts", "no_packet_counts", "no_byte_counts":
			// These change the fate of no packet.
		default:
			fields = append(fields, pair)
		}
		if err != nil {
			return Rule{}, fmt.Errorf("%s: %w", pair.Key, err)
		}
	}
	if table > action.PolicyTable || p.table >= 0 && int(table) != p.table {
		return Rule{}, fmt.Errorf("table=%d: a policy is the flows of table 0, or those of table 1; dump one with 'ovs-ofctl dump-flows BRIDGE table=N'", table)
	}
	p.table = int(table)

	m, err := match.Parse(fields)
	if err != nil {
		return Rule{}, err
	}
	rule.Entries = []match.Match{m}
	rule.Actions, err = action.Parse(line[at[1]:], m)
	return rule, err
}
