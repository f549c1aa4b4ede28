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
	NamesPort    bool // it outputs to a port by name, so Instructions serve only to compare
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
	list := newList(strings.TrimSpace(text), p.instructions...)
	list.NamesPort = p.namesPort
	return list, nil
}

// A parser gathers the instructions of one rule.
type parser struct {
	packet       match.Match // what is known of the packet after the actions so far
	instructions []openflow.Instruction
	namesPort    bool
}

// Action types that only this package sends.
const (
	actionSetQueue openflow.ActionType = 21
	actionSetTTL   openflow.ActionType = 23
	actionDecTTL   openflow.ActionType = 24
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
		if arg != "" {
			return errors.New("controller ids are unsupported")
		}
		return p.changeTTL(actionDecTTL, "0")
	case "mod_nw_ttl":
		return p.changeTTL(actionSetTTL, arg)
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
			return errors.New("output to the port in a field is unsupported")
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

func (p *parser) writeActions(arg string) error {
	pairs, err := match.Split(arg)
	if err != nil {
		return err
	}
	if len(pairs) > maxActions || strings.Contains(arg, "(") {
		return errors.New("it holds too many actions, or one that an action set cannot hold")
	}
	set := parser{packet: p.packet}
	if err := set.addAll(pairs); err != nil {
		return err
	}
	written := openflow.Instruction{Type: openflow.InstructionWriteActions}
	for _, in := range set.instructions {
		if in.Type != openflow.InstructionApplyActions {
			return errors.New("it can hold only actions, not instructions")
		}
		written.Actions = in.Actions
	}
	p.namesPort = p.namesPort || set.namesPort
	return p.instruct(written)
}

func (p *parser) controller(arg string) error {
	a := openflow.Output(openflow.PortController)
	if arg != "" {
		maxLen, err := match.ParseNumber(strings.TrimPrefix(arg, "max_len="), 16)
		if err != nil {
			return fmt.Errorf("only a length is supported: %w", err)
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

func (p *parser) gotoTable(arg string) error {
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
	const lastTable = 253 // Open vSwitch keeps 254 for itself
	table, err := match.ParseNumber(text, 8)
	switch {
	case err != nil || table > lastTable:
		return 0, fmt.Errorf("%.40q is not a table number from 0 to %d", text, lastTable)
	case table == PolicyTable:
		return 0, fmt.Errorf("table %d holds the whole policy; move the next stage to table %d or later", PolicyTable, PolicyTable+1)
	}
	return uint8(table), nil
}
