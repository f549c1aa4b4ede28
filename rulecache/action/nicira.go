package action

import (
	"encoding/hex"
	"errors"
	"fmt"
	"strconv"
	"strings"

	"ovs-lru/internal/openflow"
	"ovs-lru/rulecache/match"
)

// Open vSwitch's own actions, as numbered in its lib/ofp-actions.c.
const (
	niciraVendor = 0x00002320

	nxRegMove       = 6
	nxNote          = 8
	nxResubmitTable = 14
	nxRegLoad2      = 33
	nxConjunction   = 34
	nxConntrack     = 35
	nxNAT           = 36
	nxClone         = 42
)

// bareNicira has those that take no argument.
var bareNicira = map[string]uint16{"pop_queue": 5, "exit": 17, "ct_clear": 43}

func nicira(subtype uint16, body []byte) openflow.Action {
	header := be.AppendUint16(be.AppendUint32(nil, niciraVendor), subtype)
	return openflow.Action{Type: openflow.ActionExperimenter, Data: append(header, body...)}
}

func (p *parser) note(arg string) error {
	const longest = 1024
	text, err := hex.DecodeString(strings.ReplaceAll(arg, ".", ""))
	if err != nil || len(text) > longest {
		return fmt.Errorf("%.40q is not up to %d pairs of hexadecimal digits", arg, longest)
	}
	return p.apply(nicira(nxNote, text))
}

// move reads FIELD[SPAN]->FIELD[SPAN].
func (p *parser) move(arg string) error {
	from, to, _ := strings.Cut(arg, "->")
	src, err := parseSubfield(from, p.readable)
	if err != nil {
		return err
	}
	dst, err := parseSubfield(to, p.writable)
	if err != nil {
		return err
	}
	if src.bits != dst.bits {
		return fmt.Errorf("the source has %d bits and the destination %d", src.bits, dst.bits)
	}
	body := be.AppendUint16(be.AppendUint16(be.AppendUint16(nil, src.bits), src.offset), dst.offset)
	return p.apply(nicira(nxRegMove, be.AppendUint32(be.AppendUint32(body, src.header), dst.header)))
}

func (p *parser) readable(name string) (match.Field, error) { return match.Lookup(name, p.packet) }

// A subfield is a run of bits in the field with an OXM header.
type subfield struct {
	header       uint32
	offset, bits uint16
}

func parseSubfield(text string, lookup func(string) (match.Field, error)) (subfield, error) {
	name, span, _ := strings.Cut(strings.TrimSuffix(text, "]"), "[")
	f, err := lookup(name)
	if err != nil {
		return subfield{}, err
	}
	field, width := f.OXM()
	first, last, err := match.ParseSpan(span, width)
	return subfield{uint32(field.ID)<<9 | uint32(f.Size()), uint16(first), uint16(last - first + 1)}, err
}

// resubmit reads PORT, or [PORT],[TABLE][,ct].
func (p *parser) resubmit(arg string) error {
	const samePort = 0xfff8
	port, number, _ := strings.Cut(strings.ReplaceAll(arg, " ", ""), ",")
	number, flag, _ := strings.Cut(number, ",")
	if port == "" && number == "" || flag != "" && flag != "ct" {
		return errors.New("the form is resubmit([PORT],[TABLE][,ct])")
	}
	if port != "" || flag != "" || isTableName(number) {
		return p.keepAsText("resubmit", arg)
	}
	table, err := parseTable(number)
	if err != nil {
		return err
	}
	return p.apply(nicira(nxResubmitTable, append(be.AppendUint16(nil, samePort), table)))
}

func (p *parser) clone(arg string) error {
	actions, err := p.nested(arg, false)
	if err != nil {
		return err
	}
	return p.apply(nicira(nxClone, appendActions(make([]byte, 6), actions)))
}

// appendActions appends actions as they stand within another.
func appendActions(b []byte, actions []openflow.Action) []byte {
	for _, a := range actions {
		body := a.Data
		if a.Type == openflow.ActionOutput && body == nil {
			body = be.AppendUint16(be.AppendUint32(nil, a.Port), a.MaxLen)
		}
		length := (4 + len(body) + 7) &^ 7
		b = append(be.AppendUint16(be.AppendUint16(b, uint16(a.Type)), uint16(length)), body...)
		b = append(b, make([]byte, length-4-len(body))...)
	}
	return b
}

// A Clause is one of the conditions that a packet must all meet for a
// conjunction to give it a conj_id.
type Clause struct {
	ID        uint32
	Index, Of int // from 1
}

func notForClause(action match.Pair) bool {
	return !strings.EqualFold(action.Key, "conjunction") && !strings.EqualFold(action.Key, "note")
}

// conjunction reads ID,INDEX/COUNT.
func (p *parser) conjunction(arg string) error {
	const mostClauses = 64
	idText, fraction, _ := strings.Cut(strings.ReplaceAll(arg, " ", ""), ",")
	indexText, countText, _ := strings.Cut(fraction, "/")
	id, err := match.ParseNumber(idText, 32)
	index, _ := strconv.Atoi(indexText) // 0 is refused below
	count, _ := strconv.Atoi(countText)
	if err != nil || index < 1 || index > count || count < 2 || count > mostClauses {
		return fmt.Errorf("%.40q is not ID,K/N with N from 2 to %d and K from 1 to N", arg, mostClauses)
	}
	p.clauses = append(p.clauses, Clause{uint32(id), index, count})
	return p.apply(nicira(nxConjunction, be.AppendUint32([]byte{byte(index - 1), byte(count)}, uint32(id))))
}
