package trace

import (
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
	// doubt is the fault of a value that was read with doubtful for its decimal
	// mark. It stands unless another value bears that out.
	doubt    error
	doubtful byte
}

func newNumberMarks(delimiter rune) numberMarks {
	if delimiter == ';' {
		return numberMarks{usual: ','}
	}
	return numberMarks{usual: '.'}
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
func (m *numberMarks) split(text string, line int) (whole, fraction string, ok bool, err error) {
	i := strings.LastIndexAny(text, ".,")
	if i < 0 {
		i = len(text)
	}
	whole, fraction = text[:i], text[min(i+1, len(text)):]
	switch {
	case !allDigits(fraction) || whole+fraction == "":
		return "", "", false, nil
	case !allDigits(whole) && spacedOut.MatchString(text):
		return m.split(spacing.Replace(text), line)
	case i == len(text):
		return whole, "", allDigits(whole), nil
	}
	mark := text[i]
	switch grouped := len(fraction) == 3 && thousands.MatchString(text); {
	case grouped && (!allDigits(whole) || m.decimal != 0 && m.decimal != mark):
		return ungroup(text), "", true, m.learn('.'+','-mark, text)
	case grouped && m.decimal == 0 && mark != m.usual:
		if m.doubt == nil {
			m.doubtful, m.doubt = mark, fmt.Errorf("line %d: the %q in %s may mark decimals or thousands: "+
				"write the times with no thousands separator and 6 decimals", line, string(mark), quote(text))
		}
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

// settled returns an error if a value's reading is still in doubt, or was wrong.
func (m *numberMarks) settled() error {
	if m.decimal == m.doubtful {
		return nil
	}
	return m.doubt
}

// integer reads a whole number up to most, also as 1,514 or 1514.0.
func (m *numberMarks) integer(text string, most uint64, what string) (uint64, error) {
	digits := text
	if !allDigits(text) {
		grouped, places := thousands.MatchString(text), zeroPlaces.FindStringSubmatch(text)
		switch {
		case grouped && places != nil && m.decimal == 0:
			return 0, &cellError{text, "may have decimals or thousands: write " + what + " in digits alone"}
		case places != nil && (!grouped || text[len(places[1])] == m.decimal):
			digits = places[1]
		case grouped:
			digits = ungroup(text)
		case spacedOut.MatchString(text):
			digits = spacing.Replace(text)
		}
	}
	n, err := strconv.ParseUint(digits, 10, 64)
	if err != nil || n > most {
		return 0, &cellError{text, "is not " + what}
	}
	return n, nil
}
