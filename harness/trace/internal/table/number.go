package table

import (
	"cmp"
	"fmt"
	"regexp"
	"strconv"
	"strings"
)

// numberMarks learns whether a table writes one and a half as 1.5 or as 1,5.
// Only values such as 1,500 leave that open, and other rows mostly settle it.
type numberMarks struct {
	usual   byte // the decimal mark that goes with the table's delimiter
	decimal byte // 0 until a value shows it
	line    int  // of the present row
	// doubts holds, for each mark, the fault of the first value that was read
	// on the guess that it is the decimal one. It stands unless another value
	// bears that out.
	doubts map[byte]error
}

func newNumberMarks(delimiter rune) numberMarks {
	m := numberMarks{usual: '.', doubts: map[byte]error{}}
	if delimiter == ';' {
		m.usual = ','
	}
	return m
}

var (
	// spacing removes the separators of thousands that are never decimal marks.
	spacing    = strings.NewReplacer(" ", "", "\u00a0", "", "\u202f", "", "'", "", "\u2019", "")
	spacedOut  = regexp.MustCompile(`^\d{1,3}([ '\x{a0}\x{202f}\x{2019}]\d{3})+([.,]\d+)?$`)
	thousands  = regexp.MustCompile(`^[1-9]\d{0,2}((,\d{3})+|(\.\d{3})+)$`)
	zeroPlaces = regexp.MustCompile(`^(\d+)[.,]0+$`)
)

func allDigits(s string) bool {
	for i := range len(s) {
		if !isDigit(s[i]) {
			return false
		}
	}
	return true
}

func ungroup(s string) string { return strings.ReplaceAll(strings.ReplaceAll(s, ",", ""), ".", "") }

// split returns the digits before and after the decimal mark of a number
// without a sign. ok is false if text is no such number.
func (m *numberMarks) split(text string) (whole, fraction string, ok bool, err error) {
	i := strings.LastIndexAny(text, ".,")
	if i < 0 {
		i = len(text)
	}
	whole, fraction = text[:i], text[min(i+1, len(text)):]
	switch {
	case !allDigits(fraction) || whole+fraction == "":
		return "", "", false, nil
	case !allDigits(whole) && spacedOut.MatchString(text):
		return m.split(spacing.Replace(text))
	case i == len(text):
		return whole, "", allDigits(whole), nil
	}
	mark := text[i]
	switch grouped := len(fraction) == 3 && thousands.MatchString(text); {
	case grouped && (!allDigits(whole) || m.decimal != 0 && m.decimal != mark):
		return ungroup(text), "", true, m.learn('.'+','-mark, text)
	case grouped && m.decimal == 0 && mark != m.usual:
		m.guess(mark, text)
		return whole, fraction, true, nil
	case !allDigits(whole):
		if !thousands.MatchString(whole) || strings.IndexByte(whole, mark) >= 0 {
			return "", "", false, nil
		}
		whole = ungroup(whole)
	}
	return whole, fraction, true, m.learn(mark, text)
}

func (m *numberMarks) learn(mark byte, text string) error {
	if m.decimal != 0 && m.decimal != mark {
		return fmt.Errorf("%s has %q for its decimal mark, but earlier rows have %q: use one throughout", quote(text), string(mark), string(m.decimal))
	}
	m.decimal = mark
	return nil
}

func (m *numberMarks) guess(mark byte, text string) byte {
	if m.doubts[mark] == nil {
		m.doubts[mark] = fmt.Errorf("line %d: the mark in %s may set off decimals or thousands: "+
			"write times with 6 decimals, and all numbers with no thousands separator", m.line, quote(text))
	}
	return mark
}

// settled returns an error if a value's reading is still in doubt, or was wrong.
func (m *numberMarks) settled() error {
	delete(m.doubts, m.decimal)
	return cmp.Or(m.doubts[','], m.doubts['.'])
}

// integer reads a whole number up to most, also as 1,514, 1514.0 or 1.514E+3.
func (m *numberMarks) integer(text string, most uint64, what string) (uint64, error) {
	if text == "" {
		return 0, &cellError{fault: what + " is missing"}
	}
	digits := text
	if !allDigits(text) {
		grouped, places := thousands.MatchString(text), zeroPlaces.FindStringSubmatch(text)
		decimal := m.decimal
		if grouped && places != nil && decimal == 0 {
			decimal = m.guess(m.usual, text)
		}
		switch {
		case places != nil && (!grouped || text[len(places[1])] == decimal):
			digits = places[1]
		case grouped:
			digits = ungroup(text)
		case spacedOut.MatchString(text):
			digits = spacing.Replace(text)
		case strings.ContainsAny(text, "eE"):
			if f, err := strconv.ParseFloat(strings.Replace(text, ",", ".", 1), 64); err == nil {
				digits = strconv.FormatFloat(f, 'f', -1, 64)
			}
		}
	}
	n, err := strconv.ParseUint(digits, 10, 64)
	if err != nil || n > most {
		return 0, &cellError{text, "is not " + what}
	}
	return n, nil
}

// cutNumber parts a number that may have a sign and an exponent.
func cutNumber(text string) (mantissa, exponent string, negative bool) {
	mantissa, negative = strings.CutPrefix(strings.TrimPrefix(text, "+"), "-")
	if i := strings.IndexAny(mantissa, "eE"); i >= 0 {
		return mantissa[:i], mantissa[i+1:], negative
	}
	return mantissa, "0", negative
}

// real reads such a number. ok is false if text is none.
func (m *numberMarks) real(text string) (n float64, ok bool, err error) {
	mantissa, exponent, negative := cutNumber(text)
	whole, fraction, ok, err := m.split(mantissa)
	if !ok || err != nil {
		return 0, false, err
	}
	if n, err = strconv.ParseFloat(whole+"."+fraction+"e"+exponent, 64); negative {
		n = -n
	}
	return n, err == nil, nil
}
