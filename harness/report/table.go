package report

import (
	"encoding/csv"
	"fmt"
	"io"
	"regexp"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/language"
	"golang.org/x/text/message"
)

// Table is a grid of text. Every row has a cell for each column.
type Table struct {
	Caption string
	Columns []string
	Rows    [][]string
}

// absent fills a cell that has no value.
const absent = "-"

var (
	figure      = regexp.MustCompile(`^[-+]?\d`)
	plainNumber = regexp.MustCompile(`^-?\d+(\.\d+)?(e[-+]?\d+)?$`)
)

// NumericColumns says which columns hold figures, and so are aligned right.
func (t Table) NumericColumns() []bool {
	numeric := make([]bool, len(t.Columns))
	for i := range numeric {
		numeric[i] = true
		for _, row := range t.Rows {
			if cell := row[i]; cell != absent && cell != "" && !figure.MatchString(cell) {
				numeric[i] = false
			}
		}
	}
	return numeric
}

func (t Table) text() string {
	lines := append([][]string{t.Columns}, t.Rows...)
	widths := make([]int, len(t.Columns))
	for _, line := range lines {
		for i, cell := range line {
			widths[i] = max(widths[i], utf8.RuneCountInString(Printable(cell)))
		}
	}
	for i, numeric := range t.NumericColumns() {
		if !numeric {
			widths[i] = -widths[i]
		}
	}
	var b strings.Builder
	if t.Caption != "" {
		b.WriteString(wrap(Printable(t.Caption)))
	}
	for _, line := range lines {
		cells := make([]string, len(line))
		for i, cell := range line {
			cells[i] = fmt.Sprintf("%*s", widths[i], Printable(cell))
		}
		b.WriteString(strings.TrimRight(strings.Join(cells, "  "), " ") + "\n")
	}
	return b.String()
}

// WriteCSV writes the columns and rows. A cell that a spreadsheet would take
// for a formula gets a leading apostrophe.
func (t Table) WriteCSV(w io.Writer) error {
	var records [][]string
	for _, row := range append([][]string{t.Columns}, t.Rows...) {
		record := make([]string, len(row))
		for i, cell := range row {
			record[i] = spreadsheetText(Printable(cell))
		}
		records = append(records, record)
	}
	return csv.NewWriter(w).WriteAll(records)
}

// formulaStart also looks after semicolons, where a spreadsheet splits the row
// in a locale that has decimal commas.
var formulaStart = regexp.MustCompile(`(^|;)([\s"]*[-+=@])`)

func spreadsheetText(cell string) string {
	if plainNumber.MatchString(cell) {
		return cell
	}
	return formulaStart.ReplaceAllString(cell, "$1'$2")
}

// Printable replaces the control characters and invalid bytes that a file name
// may hold, and that a terminal would act on.
func Printable(s string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsControl(r) || unicode.Is(unicode.Bidi_Control, r) {
			return unicode.ReplacementChar
		}
		return r
	}, s)
}

// Count formats a number without decimals, with commas between the thousands.
func Count[N int | int64 | float64](n N) string {
	return message.NewPrinter(language.English).Sprintf("%.0f", float64(n))
}

// Percent formats a fraction as a percentage with one decimal.
func Percent(fraction float64) string {
	text := fmt.Sprintf("%.1f%%", 100*fraction)
	if text == "-0.0%" {
		return text[1:]
	}
	return text
}
