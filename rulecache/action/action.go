// Package action turns a rule's actions from ovs-ofctl's syntax into OpenFlow
// 1.3 instructions.
package action

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"strings"

	"ovs-lru/internal/openflow"
	"ovs-lru/rulecache/match"
)

// The tables that the rule cache owns.
const (
	CacheTable  = 0 // the small table
	PolicyTable = 1 // the whole policy
)

// A List is what a rule does.
type List struct {
	Text         string // as ovs-ofctl reads it
	Instructions []openflow.Instruction
	NamesPort    bool     // it outputs to a port by name, so Instructions serve only to compare
	TextOnly     string   // an action that only ovs-ofctl can encode, with the same effect on Instructions
	Clauses      []Clause // if there are any, the rule only takes part in conjunctions
	key          string
}

func newList(text string, instructions ...openflow.Instruction) *List {
	return &List{Text: text, Instructions: instructions, key: Key(instructions)}
}

// Key is equal for lists that do the same, however they are spelled.
func (l *List) Key() string { return l.key }

// ToPolicy is what cover entries and the table-miss entry do.
var ToPolicy = newList(fmt.Sprint("goto_table:", PolicyTable), openflow.Goto(PolicyTable))

// Key returns a string that is equal for equal instructions.
func Key(instructions []openflow.Instruction) string {
	var key []byte
	for _, in := range instructions {
		key = append(key, byte(in.Type), in.Table, byte(len(in.Data)))
		key = append(key, in.Data...)
		key = be.AppendUint16(key, uint16(len(in.Actions)))
		for _, a := range in.Actions {
			key = be.AppendUint64(key, uint64(a.Type)<<48|uint64(a.MaxLen)<<32|uint64(a.Port))
			key = append(be.AppendUint16(key, uint16(len(a.Data))), a.Data...)
		}
	}
	return string(key)
}

var be = binary.BigEndian

// maxActions keeps an entry well within one OpenFlow message.
const maxActions = 1000

// maxDepth bounds how deep actions nest.
const maxDepth = 8

// Parse reads the actions of a rule whose match is m. It refuses those that do
// not suit the packets in m, as the switch would.
func Parse(text string, m match.Match) (*List, error) {
	pairs, err := match.Split(text)
	if err != nil {
		return nil, err
	}
	if len(pairs) == 0 || len(pairs) == 1 && strings.EqualFold(pairs[0].Key, "drop") {
		return newList("drop"), nil
	}
	if len(pairs) > maxActions {
		return nil, fmt.Errorf("more than %d actions", maxActions)
	}
	p := parser{packet: m}
	if err := p.addAll(pairs); err != nil {
		return nil, err
	}
	if len(p.clauses) > 0 && slices.ContainsFunc(pairs, notForClause) {
		return nil, errors.New("conjunction can stand beside no action but note")
	}
	list := newList(strings.TrimSpace(text), p.instructions...)
	list.NamesPort, list.TextOnly, list.Clauses = p.namesPort, p.textOnly, p.clauses
	return list, nil
}

// A parser gathers the instructions of one rule.
type parser struct {
	packet       match.Match // what is known of the packet after the actions so far
	instructions []openflow.Instruction
	namesPort    bool
	textOnly     string
	clauses      []Clause
	repacked     bool // encap or decap has changed which headers the packet has
	inConntrack  bool // within ct(exec(...))
	depth        int  // of actions within actions
}

// Action types that only this package sends.
const (
	actionSetMPLSTTL openflow.ActionType = 15
	actionDecMPLSTTL openflow.ActionType = 16
	actionPushMPLS   openflow.ActionType = 19
	actionPopMPLS    openflow.ActionType = 20
	actionSetQueue   openflow.ActionType = 21
	actionSetTTL     openflow.ActionType = 23
	actionDecTTL     openflow.ActionType = 24
)

func (p *parser) addAll(pairs []match.Pair) error {
	for _, pair := range pairs {
		var err error
		if strings.HasPrefix(pair.Key, `"`) && pair.Value == "" {
			err = p.output(pair.Key)
		} else {
			err = p.add(strings.ToLower(pair.Key), pair.Value)
		}
		if err != nil {
			return fmt.Errorf("action %.40q: %w", pair.Key, err)
		}
	}
	return nil
}

func (p *parser) add(name, arg string) error {
	if p.needsOfctl(name, arg) {
		return p.keepAsText(name, arg)
	}
	if field, ok := legacySetters[name]; ok {
		return p.setField(field, arg)
	}
	if subtype, ok := bareNicira[name]; ok && arg == "" {
		return p.apply(nicira(subtype, nil))
	}
	switch name {
	case "drop":
		return errors.New("it must be the only action")
	case "output":
		return p.output(arg)
	case "controller":
		return p.controller(arg)
	case "group":
		return p.numbered(openflow.ActionGroup, arg)
	case "set_queue":
		return p.numbered(actionSetQueue, arg)
	case "enqueue":
		return p.enqueue(arg)
	case "move":
		return p.move(arg)
	case "note":
		return p.note(arg)
	case "dec_ttl":
		return p.changeTTL("nw_ttl", actionDecTTL, "0")
	case "mod_nw_ttl":
		return p.changeTTL("nw_ttl", actionSetTTL, arg)
	case "dec_mpls_ttl":
		return p.changeTTL("mpls_ttl", actionDecMPLSTTL, "0")
	case "set_mpls_ttl":
		return p.changeTTL("mpls_ttl", actionSetMPLSTTL, arg)
	case "push_mpls":
		return p.changeMPLS(actionPushMPLS, arg)
	case "pop_mpls":
		return p.changeMPLS(actionPopMPLS, arg)
	case "conjunction":
		return p.conjunction(arg)
	case "fin_timeout":
		return errors.New("rules that expire are unsupported")
	case "set_field":
		value, field, _ := strings.Cut(arg, "->")
		return p.setField(field, value)
	case "load":
		return p.load(arg)
	case "mod_nw_tos":
		return p.setTOS(arg)
	case "mod_vlan_vid":
		return p.setTag(arg, 0, 12)
	case "mod_vlan_pcp":
		return p.setTag(arg, 13, 3)
	case "push_vlan":
		return p.pushVLAN(arg)
	case "pop_vlan", "strip_vlan":
		return p.popVLAN()
	case "clone":
		return p.clone(arg)
	case "resubmit":
		return p.resubmit(arg)
	case "ct":
		return p.conntrack(arg)
	case "meter":
		id, err := match.ParseNumber(arg, 32)
		return errors.Join(err, p.instruct(openflow.Instruction{Type: openflow.InstructionMeter, Data: be.AppendUint32(nil, uint32(id))}))
	case "clear_actions":
		return p.instruct(openflow.Instruction{Type: openflow.InstructionClearActions})
	case "write_actions":
		return p.writeActions(arg)
	case "write_metadata":
		return p.writeMetadata(arg)
	case "goto_table":
		return p.gotoTable(arg)
	}
	if _, err := match.ParsePort(name); err != nil || arg != "" {
		return errors.New("unknown or unsupported; for a port, write output:NAME")
	}
	return p.output(name)
}

var instructionOrder = []openflow.InstructionType{
	openflow.InstructionMeter, openflow.InstructionApplyActions, openflow.InstructionClearActions,
	openflow.InstructionWriteActions, openflow.InstructionWriteMetadata, openflow.InstructionGoto,
}

func (p *parser) instruct(in openflow.Instruction) error {
	if n := len(p.instructions); n > 0 &&
		slices.Index(instructionOrder, in.Type) <= slices.Index(instructionOrder, p.instructions[n-1].Type) {
		return errors.New("the order must be meter, other actions, clear_actions, write_actions, write_metadata, goto_table")
	}
	p.instructions = append(p.instructions, in)
	return nil
}

func (p *parser) apply(a openflow.Action) error {
	if n := len(p.instructions); n > 0 && p.instructions[n-1].Type == openflow.InstructionApplyActions {
		p.instructions[n-1].Actions = append(p.instructions[n-1].Actions, a)
		return nil
	}
	return p.instruct(openflow.Apply(a))
}

func (p *parser) output(arg string) error {
	if match.IsPortName(arg) {
		if _, err := match.Lookup(arg, p.packet); err == nil {
			return p.keepAsText("output", arg)
		}
		p.namesPort = true
		return p.apply(openflow.Action{Type: openflow.ActionOutput, Data: []byte(strings.Trim(arg, `"`))})
	}
	port, err := match.ParsePort(arg)
	if err != nil {
		return err
	}
	return p.apply(openflow.Output(port))
}

// enqueue reads PORT:QUEUE or PORT,QUEUE, and does what ovs-ofctl sends for it.
func (p *parser) enqueue(arg string) error {
	port, queue, _ := strings.Cut(strings.Replace(arg, ",", ":", 1), ":")
	return cmp.Or(p.numbered(actionSetQueue, queue), p.output(port), p.add("pop_queue", ""))
}

// nested reads a list of actions within an action.
func (p *parser) nested(arg string, inConntrack bool) ([]openflow.Action, error) {
	pairs, err := match.Split(arg)
	if err != nil {
		return nil, err
	}
	if len(pairs) > maxActions || p.depth >= maxDepth {
		return nil, fmt.Errorf("it holds more than %d actions, or nests deeper than %d", maxActions, maxDepth)
	}
	inner := parser{packet: p.packet, repacked: p.repacked, inConntrack: inConntrack, depth: p.depth + 1}
	if len(pairs) == 1 && strings.EqualFold(pairs[0].Key, "drop") {
		return nil, nil
	}
	if err := inner.addAll(pairs); err != nil {
		return nil, err
	}
	p.namesPort, p.textOnly = p.namesPort || inner.namesPort, cmp.Or(p.textOnly, inner.textOnly)
	var actions []openflow.Action
	for _, in := range inner.instructions {
		if in.Type != openflow.InstructionApplyActions || inner.clauses != nil {
			return nil, errors.New("it can hold only actions, not instructions or conjunctions")
		}
		actions = in.Actions
	}
	return actions, nil
}

func (p *parser) writeActions(arg string) error {
	if strings.Contains(arg, "(") {
		return errors.New("it holds an action that an action set cannot hold")
	}
	actions, err := p.nested(arg, false)
	if err != nil {
		return err
	}
	return p.instruct(openflow.Instruction{Type: openflow.InstructionWriteActions, Actions: actions})
}

func (p *parser) controller(arg string) error {
	a := openflow.Output(openflow.PortController)
	if arg != "" {
		maxLen, err := match.ParseNumber(strings.TrimPrefix(arg, "max_len="), 16)
		if err != nil {
			return err
		}
		a.MaxLen = uint16(maxLen)
	}
	return p.apply(a)
}

func (p *parser) numbered(kind openflow.ActionType, arg string) error {
	n, err := match.ParseNumber(arg, 32)
	if err != nil {
		return err
	}
	return p.apply(openflow.Action{Type: kind, Data: be.AppendUint32(nil, uint32(n))})
}

func (p *parser) writeMetadata(arg string) error {
	m, err := match.Metadata.ParseValue(arg)
	if err != nil {
		return err
	}
	value, mask := m.Get(match.Metadata)
	data := be.AppendUint64(be.AppendUint64(make([]byte, 4), value), mask)
	return p.instruct(openflow.Instruction{Type: openflow.InstructionWriteMetadata, Data: data})
}
