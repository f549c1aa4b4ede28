package ruleset

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"ovs-lru/internal/openflow"
	"ovs-lru/rulecache/match"
)

// Weights say how much traffic each rule is expected to get.
type Weights struct {
	Rules     []float64 // by rule number
	Unmatched float64   // traffic that matches no rule
}

// Total returns all the traffic.
func (w Weights) Total() float64 {
	total := w.Unmatched
	for _, weight := range w.Rules {
		total += weight
	}
	return total
}

// DefaultVolume is the weight of the largest rule in the paper's figures 8 and 9.
const DefaultVolume = 10_000

// FieldSpaceWeights returns the paper's model (section IV-A): weights grow in
// proportion to the number of headers that a rule holds, from 1 to volume.
func (p *Policy) FieldSpaceWeights(volume float64) Weights {
	sizes := make([]float64, len(p.Rules))
	for _, e := range p.Entries {
		if !p.Rules[e.Rule].IsClause() {
			sizes[e.Rule] += math.Ldexp(1, -e.Match.FixedBits())
		}
	}
	largest := slices.Max(sizes)
	for rule, size := range sizes {
		if len(p.Rules[rule].Entries) > 0 && !p.Rules[rule].IsClause() {
			sizes[rule] = 1 + (volume-1)*size/max(largest, math.SmallestNonzeroFloat64)
		}
	}
	return Weights{Rules: sizes}
}

// DumpWeights returns the packet counts that saved dump-flows output holds.
func (p *Policy) DumpWeights() (Weights, error) {
	w := Weights{Rules: make([]float64, len(p.Rules))}
	for i, rule := range p.Rules {
		if len(rule.Entries) > 0 { // a later line replaces the others, and their counts
			w.Rules[i] = float64(rule.Packets)
		}
	}
	if w.Total() == 0 {
		return w, errors.New("no rule has an n_packets above 0")
	}
	return w, nil
}

// LoadTrace counts the headers of a ClassBench trace by the rule that each hits.
// A line is "SOURCE DESTINATION PORT PORT PROTOCOL [[FLAGS] FILTER]" in decimal.
// FILTER names the rule that the header was drawn from, which need not be the
// one that it hits, and is ignored.
func (p *Policy) LoadTrace(path string) (Weights, error) {
	return readFile(path, p.parseTrace)
}

func (p *Policy) parseTrace(text string) (Weights, error) {
	w := Weights{Rules: make([]float64, len(p.Rules))}
	for number, line := range lines(text) {
		header, err := parseHeader(columns(line))
		if err != nil {
			return w, fmt.Errorf("line %d: %w", number, err)
		}
		p.count(&w, header)
	}
	if w.Total() == 0 {
		return w, errors.New("no headers")
	}
	return w, nil
}

// HeaderWeights counts packets by the rule that each hits.
func (p *Policy) HeaderWeights(headers []match.Match) Weights {
	w := Weights{Rules: make([]float64, len(p.Rules))}
	for _, header := range headers {
		p.count(&w, header)
	}
	return w
}

func (p *Policy) count(w *Weights, header match.Match) {
	if rule, ok := p.Classify(header); ok {
		w.Rules[rule]++
	} else {
		w.Unmatched++
	}
}

// columns splits a row of whole numbers as a script or a spreadsheet saves it.
func columns(line string) []string {
	return strings.FieldsFunc(line, func(r rune) bool { return unicode.IsSpace(r) || strings.ContainsRune(`,;"`, r) })
}

func parseHeader(row []string) (match.Match, error) {
	widths := []int{32, 32, 16, 16, 8, 32}
	if len(row) < 5 || len(row) > 7 {
		return nil, errors.New(`a header is "SOURCE DESTINATION PORT PORT PROTOCOL [[FLAGS] FILTER]"`)
	}
	var n [6]uint64
	for i, text := range row[:max(5, len(row)-1)] {
		var err error
		if n[i], err = strconv.ParseUint(text, 10, widths[i]); err != nil {
			return nil, fmt.Errorf("column %d: %.40q is not a decimal number of %d bits", i+1, text, widths[i])
		}
	}
	protocol, upper, lower := n[4], n[5]>>8&0xff, n[5]&0xff
	header := anyIPv4.WithExact(match.IPProto, protocol).WithExact(match.IPSrc, n[0]).WithExact(match.IPDst, n[1])
	if src, dst, ok := match.Ports(protocol); ok {
		header = header.WithExact(src, n[2]).WithExact(dst, n[3])
	}
	switch protocol {
	case openflow.ProtoTCP:
		header = header.WithExact(match.TCPFlags, upper)
	case openflow.ProtoICMP:
		header = header.WithExact(match.ICMPType, upper).WithExact(match.ICMPCode, lower)
	}
	return header, nil
}
