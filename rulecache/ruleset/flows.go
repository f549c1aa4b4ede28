package ruleset

import (
	"cmp"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"ovs-lru/rulecache/action"
	"ovs-lru/rulecache/match"
)

const defaultPriority = 32768

// errExpires marks a flow that is state of the switch, and not part of its policy.
var errExpires = errors.New("the flow expires")

var finTimeout = regexp.MustCompile(`\bfin_timeout\(`)

// parseFlows reads one table of an ovs-ofctl flow file or a dump.
func parseFlows(text string, o Options) (*Policy, error) {
	p := &Policy{}
	source, err := p.survey(text, o)
	if err != nil {
		return nil, err
	}
	parser := flowParser{source: source, actions: map[string]*action.List{}}
	expiring, firstExpiring := 0, 0
	for flow := range flowLines(text, func(int, string) {}) {
		if !source.holds(flow) {
			continue
		}
		rule, err := parser.parse(flow)
		if errors.Is(err, errExpires) {
			expiring, firstExpiring = expiring+1, cmp.Or(firstExpiring, flow.number)
		} else if err := p.add(flow.number, rule, err); err != nil {
			return nil, err
		}
	}
	const remedy = "delete a timeout to make its rule permanent"
	if len(p.Rules) == 0 {
		return nil, fmt.Errorf("line %d: every flow has a timeout, and a policy's rules cannot expire; %s", firstExpiring, remedy)
	} else if expiring > 0 {
		p.Notes = append(p.Notes, fmt.Sprintf("%d of %d flows, the first on line %d, are left out: they have a timeout, as learned entries do; %s",
			expiring, expiring+len(p.Rules), firstExpiring, remedy))
	}
	p.implyPacketTypes()
	p.noteConjunctions()
	return p, p.arrangeByPriority()
}

// implyPacketTypes matters only to a policy that tells packets apart by packet_type.
func (p *Policy) implyPacketTypes() {
	if slices.ContainsFunc(p.Rules, func(r Rule) bool { return r.Entries[0].HasPacketType() }) {
		for _, rule := range p.Rules {
			rule.Entries[0] = rule.Entries[0].WithImpliedPacketType()
		}
	}
}

// A flowParser reads the flows of one table.
type flowParser struct {
	source  *source
	ports   inPorts
	actions map[string]*action.List // by text, for rules to share
}

func (p *flowParser) parse(flow flowLine) (Rule, error) {
	head, actions, _ := cutActions(flow.text)
	pairs, err := match.Split(head)
	if err != nil {
		return Rule{}, err
	}
	if finTimeout.MatchString(actions) {
		return Rule{}, errExpires
	}
	rule := Rule{Priority: defaultPriority}
	var fields []match.Pair
	for _, pair := range pairs {
		var n uint64
		switch pair.Key {
		case "priority":
			n, err = match.ParseNumber(pair.Value, 16)
			rule.Priority = uint16(n)
		case "in_port", "in_port_oxm":
			pair.Value, rule.InPort, err = p.ports.number(pair.Value)
			fields = append(fields, pair)
		case "n_packets":
			rule.Packets, err = match.ParseNumber(pair.Value, 64)
		case "idle_timeout", "hard_timeout":
			if n, err = match.ParseNumber(pair.Value, 16); n > 0 {
				err = errExpires
			}
		case "modify", "modify_strict", "delete", "delete_strict":
			err = errors.New("a policy can only add flows")
		case "add", "table", "table_id", "cookie", "duration", "n_bytes", "n_offload_packets", "n_offload_bytes", "idle_age", "hard_age",
			"importance", "send_flow_rem", "check_overlap", "reset_counts", "no_packet_counts", "no_byte_counts",
			"no_readonly_table", "allow_hidden_fields":
			// These change the fate of no packet.
		default:
			fields = append(fields, pair)
		}
		if err != nil {
			return Rule{}, fmt.Errorf("%s: %w", pair.Key, err)
		}
	}
	m, err := match.Parse(fields)
	if err != nil {
		return Rule{}, err
	}
	rule.Entries = []match.Match{m}
	rule.Actions, err = p.parseActions(actions, m)
	return rule, err
}

func (p *flowParser) parseActions(text string, m match.Match) (*action.List, error) {
	text, err := p.source.retarget(text)
	if err != nil {
		return nil, err
	}
	list, err := action.Parse(strings.Clone(text), m)
	if err != nil {
		return nil, err
	}
	if same := p.actions[list.Text]; same != nil && same.Key() == list.Key() {
		return same, nil
	}
	p.actions[list.Text] = list
	return list, nil
}
