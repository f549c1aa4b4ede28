package ruleset

import (
	"encoding/csv"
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
		sizes[e.Rule] += math.Ldexp(1, -e.Match.FixedBits())
	}
	largest := slices.Max(sizes)
	for rule, size := range sizes {
		if len(p.Rules[rule].Entries) > 0 {
			sizes[rule] = 1 + (volume-1)*size/max(largest, math.SmallestNonzeroFloat64)
		}
	}
	return Weights{Rules: sizes}
}

// DumpWeights returns the packet counts that saved dump-flows output holds.
func (p *Policy) DumpWeights() (Weights, error) {
	w := Weights{Rules: make([]float64, len(p.Rules))}
	for i, rule := range p.Rules {
		w.Rules[i] = float64(rule.Packets)
	}
	if w.Total() == 0 {
		return w, errors.New("no rule has an n_packets above 0")
	}
	return w, nil
}

// maxWeight keeps sums of weights finite.
const maxWeight = 1e30

// LoadWeights reads lines of "POSITION WEIGHT", where rules left out weigh 0,
// or one weight a line for every rule. A first line without digits is a heading.
// If it names the columns, they may come in any order and among others.
func (p *Policy) LoadWeights(path string) (Weights, error) {
	return readFile(path, p.parseWeights)
}

func (p *Policy) parseWeights(text string) (Weights, error) {
	w := Weights{Rules: make([]float64, len(p.Rules))}
	given := make([]bool, len(p.Rules))
	rows, width, split := 0, 0, columns
	for number, line := range lines(text) {
		if len(columns(line)) == 0 {
			continue
		}
		if rows == 0 && !strings.ContainsAny(line, "0123456789") {
			split = splitterUnder(line)
			continue
		}
		row := split(line)
		if rows++; width == 0 {
			width = len(row)
		}
		if len(row) != width || width < 1 || width > 2 {
			return w, fmt.Errorf(`line %d: every line must be "POSITION WEIGHT", or every line "WEIGHT", with a decimal point and no thousands separator`, number)
		}
		position := strconv.Itoa(rows)
		if width == 2 {
			position = row[0]
		}
		rule, err := strconv.Atoi(strings.TrimSuffix(position, ".0"))
		if rule--; err != nil || rule < 0 || rule >= len(given) || given[rule] {
			return w, fmt.Errorf("line %d: position %.40q is repeated, or not from 1 to %d", number, position, len(given))
		}
		weight, err := strconv.ParseFloat(row[width-1], 64)
		if err != nil || math.IsNaN(weight) || weight < 0 || weight > maxWeight {
			return w, fmt.Errorf("line %d: %.40q is not a weight from 0 to %g", number, row[width-1], maxWeight)
		}
		w.Rules[rule], given[rule] = weight, true
	}
	switch {
	case width == 1 && rows != len(given):
		return w, fmt.Errorf(`%d weights for %d rules; write "POSITION WEIGHT" to leave rules out`, rows, len(given))
	case w.Total() == 0:
		return w, errors.New("no weight is above 0")
	}
	return w, nil
}

// columns splits a row of numbers as a script or a spreadsheet saves it.
func columns(line string) []string {
	return strings.FieldsFunc(line, func(r rune) bool { return unicode.IsSpace(r) || strings.ContainsRune(`,;"`, r) })
}

// splitterUnder returns what takes the position and the weight from each row
// below a heading. That gives nothing for a row that is too long or too short.
func splitterUnder(heading string) func(string) []string {
	cells := columns
	if i := strings.IndexAny(heading, ",;\t"); i >= 0 {
		cells = func(line string) []string {
			reader := csv.NewReader(strings.NewReader(line))
			reader.Comma = rune(heading[i])
			row, _ := reader.Read() // a row with a stray quote comes out short
			for i := range row {
				row[i] = strings.TrimSpace(row[i])
			}
			return row
		}
	}
	names := cells(strings.ToLower(heading))
	position := slices.IndexFunc(names, func(name string) bool { return name == "rule" || name == "position" })
	weight := slices.IndexFunc(names, func(name string) bool { return name == "weight" || name == "packets" })
	if position < 0 || weight < 0 {
		return columns
	}
	return func(line string) []string {
		if row := cells(line); len(row) <= len(names) && len(row) > max(position, weight) {
			return []string{row[position], row[weight]}
		}
		return nil
	}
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
