package ruleset

import (
	"fmt"
	"math"
	"regexp"
	"strconv"
	"strings"
)

// maxWeight keeps sums of weights finite.
const maxWeight = 1e30

// grouped matches a number with marks between its thousands, by its decimal mark.
var grouped = map[string]*regexp.Regexp{
	".": regexp.MustCompile(`^[1-9]\d{0,2}(?:[, '’\x{202f}]\d{3})+(?:\.\d*)?$`),
	",": regexp.MustCompile(`^[1-9]\d{0,2}(?:[. '’\x{202f}]\d{3})+(?:,\d*)?$`),
}

// parseWeight reads a number as a script or a spreadsheet writes it.
func parseWeight(text, mark string) (weight float64, ok bool) {
	text, percent := strings.CutSuffix(text, "%")
	text = strings.TrimSpace(text)
	if grouped[mark].MatchString(text) {
		text = strings.Map(func(r rune) rune {
			if r >= '0' && r <= '9' || string(r) == mark {
				return r
			}
			return -1
		}, text)
	}
	if mark == "," && strings.Contains(text, ".") {
		return 0, false
	}
	weight, err := strconv.ParseFloat(strings.Replace(text, mark, ".", 1), 64)
	if percent {
		weight /= 100
	}
	return weight, err == nil && weight >= 0 && weight <= maxWeight
}

// parsePosition returns 0 for anything but a whole number.
func parsePosition(text string) int {
	for _, mark := range []string{".", ","} {
		if n, ok := parseWeight(text, mark); ok && n == math.Trunc(n) && n <= maxRules && !strings.HasSuffix(text, "%") {
			if strings.HasSuffix(text, ".000") { // 1, or 1000
				return 0
			}
			return int(n)
		}
	}
	return 0
}

// decimalMark returns that of the weights, by the first that can have only one.
// Where none tells, 1,500 beside 20 is an error, and so is 1.500 among
// semicolons. Beside only its like, the mark changes no proportion.
func decimalMark(rows []weightRow) (string, error) {
	var doubtful *weightRow
	plain := false
	for i, row := range rows {
		point, okPoint := parseWeight(row.weight, ".")
		comma, okComma := parseWeight(row.weight, ",")
		switch {
		case okPoint && !okComma:
			return ".", nil
		case okComma && !okPoint:
			return ",", nil
		case point == comma:
			plain = plain || point > 0
		case doubtful == nil && okPoint && (strings.Contains(row.weight, ",") || strings.Contains(row.text, ";")):
			doubtful = &rows[i]
		}
	}
	if doubtful != nil && plain {
		return "", fmt.Errorf("line %d: the mark in %q could be a decimal mark or a thousands separator; save the file without thousands separators, or with a fourth decimal",
			doubtful.line, doubtful.weight)
	}
	return ".", nil
}
