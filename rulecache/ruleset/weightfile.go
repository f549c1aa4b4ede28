package ruleset

import (
	"encoding/csv"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/text/width"
)

// LoadWeights reads lines of "POSITION WEIGHT", where rules left out weigh 0,
// or one weight a line for every rule. If a heading names the columns, they may
// come in any order and among others. It may add to p.Notes.
func (p *Policy) LoadWeights(path string) (Weights, error) {
	return readFile(path, p.parseWeights)
}

// A weightRow is a line of a weights file below the heading.
type weightRow struct {
	line             int
	text             string
	position, weight string
}

// A heading says which cells of a row matter. A column that it lacks is -1.
type heading struct {
	text                    string
	separator               rune
	cells, position, weight int
}

var (
	positionNames = []string{"rule", "position", "rule id", "rule number", "id"}
	weightNames   = []string{"weight", "weights", "packets", "n packets", "count", "hits"}

	startsWithNumber = regexp.MustCompile(`^[\s",;|']*[-+]?[.,]?\d`)
	totalRow         = regexp.MustCompile(`(?i)^[\s",;|]*(?:grand )?(?:total|sum)\b`)
	errorCell        = regexp.MustCompile(`^(?:[^#]*[,;\t"])?#(?:N/A|[A-Z/0]+[!?])`) // a spreadsheet's, which is no comment
	quoted           = regexp.MustCompile(`"[^"]*"`)
)

func (p *Policy) parseWeights(text string) (Weights, error) {
	head, rows, err := weightRows(width.Fold.String(text), len(p.Rules)) // East Asian keyboards type wide digits
	switch {
	case err != nil:
		return Weights{}, err
	case len(rows) == 0:
		return Weights{}, errors.New(`no line has a weight; write "POSITION WEIGHT", or one weight a line`)
	case head.position >= 0 && head.cells == 1:
		return Weights{}, fmt.Errorf(`the heading %.40q has no column "weight"`, head.text)
	case head.weight >= 0 && (head.position >= 0 || head.namesEveryCell(rows)):
		return p.weighByName(head, rows)
	}
	pairs, errPairs := p.weighByPlace(rows)
	if !slices.ContainsFunc(rows, func(r weightRow) bool { return separatorOf(r.text) == ',' }) {
		return pairs, errPairs
	}
	// 1,5 is rule 1 with weight 5, or a weight of 1.5.
	single, errSingle := p.weighOneColumn(rows)
	namedAlone := head.cells == 1 && head.weight == 0
	switch {
	case errSingle != nil && namedAlone && errPairs == nil && len(rows) != len(p.Rules):
		return single, errSingle
	case errSingle != nil, head.cells == 2 && head.separator == ',':
		return pairs, errPairs
	case errPairs != nil, namedAlone:
		return single, nil
	}
	doubt := fmt.Sprintf("%.40q could be a position and a weight, or one weight with a decimal comma", rows[0].text)
	const advice = `put the heading "rule,weight" or "weight" above it`
	for i, row := range rows {
		if row.position != strconv.Itoa(i+1) || len(row.weight) > 1 && row.weight[0] == '0' {
			return Weights{}, fmt.Errorf("line %d: %s; %s", rows[0].line, doubt, advice)
		}
	}
	p.Notes = append(p.Notes, fmt.Sprintf("line %d of the weights: %s; the rules are in order, so it is read as the first; to be sure, %s", rows[0].line, doubt, advice))
	return pairs, nil
}

// weightRows passes over titles, empty rows, totals and repeats of the heading.
func weightRows(text string, rules int) (head heading, rows []weightRow, err error) {
	head = heading{position: -1, weight: -1}
	for number, line := range rawLines(text) {
		if !errorCell.MatchString(line) {
			line = withoutComment(line)
		}
		switch {
		case strings.Trim(line, "\t \",;|-`") == "", totalRow.MatchString(line), line == head.text:
		case rows == nil && !startsWithNumber.MatchString(line) && !errorCell.MatchString(line) &&
			(head.weight < 0 || head.position < 0 && parseHeading(line).weight >= 0):
			head = parseHeading(line)
		case len(rows) > rules:
			return head, nil, fmt.Errorf("line %d: more weights than the %d rules", number, rules)
		default:
			rows = append(rows, weightRow{line: number, text: line})
		}
	}
	return head, rows, nil
}

// namesEveryCell reports whether h, which names no position, is more than a
// title: the rows have its columns, and no other could be the position.
func (h heading) namesEveryCell(rows []weightRow) bool {
	if h.cells < 2 || h.separator == ' ' || len(rows) == 0 {
		return false
	}
	cells := splitCells(rows[0].text, h.separator)
	return len(cells) == h.cells && (h.weight == 0 || parsePosition(cells[0]) == 0)
}

func parseHeading(line string) heading {
	h := heading{text: line, separator: separatorOf(line)}
	if strings.Contains(line, ",") && h.separator == ' ' {
		h.separator = ',' // the blanks are within names
	}
	names := splitCells(strings.ToLower(line), h.separator)
	for i, name := range names {
		name, _, _ = strings.Cut(name, "(") // a unit
		names[i] = strings.TrimSpace(strings.NewReplacer("_", " ", "-", " ").Replace(name))
	}
	first := func(wanted []string) int {
		for _, name := range wanted {
			if i := slices.Index(names, name); i >= 0 {
				return i
			}
		}
		return -1
	}
	h.cells, h.position, h.weight = len(names), first(positionNames), first(weightNames)
	return h
}

// separatorOf returns what parts the cells of a line, or 0. A comma comes last,
// since it may stand within a number.
func separatorOf(line string) rune {
	line = quoted.ReplaceAllString(line, "x")
	for _, separator := range []string{";", "|", ", ", " ,", "\t", " ", ","} {
		if strings.Contains(line, separator) {
			return rune((strings.Trim(separator, " ") + " ")[0])
		}
	}
	return 0
}

func splitCells(line string, separator rune) []string {
	cells := []string{line}
	if separator == ' ' {
		cells = strings.Fields(line)
	} else if separator != 0 {
		reader := csv.NewReader(strings.NewReader(line))
		reader.Comma, reader.LazyQuotes, reader.TrimLeadingSpace = separator, true, separator != '\t'
		cells, _ = reader.Read() // with LazyQuotes, one line cannot be malformed
	}
	for i := range cells {
		cells[i] = strings.Trim(cells[i], "\t \"'")
	}
	return cells
}

func (p *Policy) weighByName(head heading, rows []weightRow) (Weights, error) {
	if head.position < 0 && len(rows) != len(p.Rules) {
		return Weights{}, p.miscount(rows)
	}
	for i, row := range rows {
		cells := splitCells(row.text, head.separator)
		for len(cells) > head.cells && cells[len(cells)-1] == "" {
			cells = cells[:len(cells)-1]
		}
		if len(cells) > head.cells || len(cells) <= max(head.position, head.weight) {
			return Weights{}, fmt.Errorf("line %d has %d cells and the heading %d; a number with a decimal comma needs quotes, or semicolons between the cells",
				row.line, len(cells), head.cells)
		}
		if rows[i].position, rows[i].weight = strconv.Itoa(i+1), cells[head.weight]; head.position >= 0 {
			rows[i].position = cells[head.position]
		}
	}
	return p.weigh(rows)
}

// weighByPlace reads rows of one cell, or rows of two.
func (p *Policy) weighByPlace(rows []weightRow) (Weights, error) {
	columns := 0
	for i, row := range rows {
		cells := slices.DeleteFunc(splitCells(row.text, separatorOf(row.text)), func(cell string) bool { return cell == "" })
		if i == 0 {
			columns = len(cells)
		}
		if len(cells) != columns || columns < 1 || columns > 2 || columns == 2 && !startsWithNumber.MatchString(row.text) {
			return Weights{}, fmt.Errorf(`line %d: every line must be "POSITION WEIGHT", or every line "WEIGHT"; other columns need a heading that names "rule" and "weight"`, row.line)
		}
		if rows[i].position, rows[i].weight = strconv.Itoa(i+1), cells[columns-1]; columns == 2 {
			rows[i].position = cells[0]
		}
	}
	if columns == 1 && len(rows) != len(p.Rules) {
		return Weights{}, p.miscount(rows)
	}
	return p.weigh(rows)
}

// weighOneColumn takes each whole row for a number.
func (p *Policy) weighOneColumn(rows []weightRow) (Weights, error) {
	if len(rows) != len(p.Rules) {
		return Weights{}, p.miscount(rows)
	}
	rows = slices.Clone(rows)
	for i, row := range rows {
		rows[i].position, rows[i].weight = strconv.Itoa(i+1), strings.Trim(row.text, `"`)
	}
	return p.weigh(rows)
}

func (p *Policy) miscount(rows []weightRow) error {
	return fmt.Errorf(`%d weights for %d rules; write "POSITION WEIGHT" to leave rules out`, len(rows), len(p.Rules))
}

func (p *Policy) weigh(rows []weightRow) (Weights, error) {
	w := Weights{Rules: make([]float64, len(p.Rules))}
	given := make([]bool, len(p.Rules))
	mark, err := decimalMark(rows)
	if err != nil {
		return w, err
	}
	for _, row := range rows {
		rule := parsePosition(row.position) - 1
		if rule < 0 || rule >= len(given) || given[rule] {
			return w, fmt.Errorf("line %d: position %.40q is repeated, or not from 1 to %d", row.line, row.position, len(given))
		}
		weight, ok := parseWeight(row.weight, mark)
		if !ok {
			return w, fmt.Errorf("line %d: %.40q is not a weight from 0 to %g with the decimal mark %q", row.line, row.weight, maxWeight, mark)
		}
		w.Rules[rule], given[rule] = weight, true
	}
	if w.Total() == 0 {
		return w, errors.New("no weight is above 0")
	}
	return w, nil
}
