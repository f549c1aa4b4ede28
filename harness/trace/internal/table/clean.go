package table

import (
	"regexp"
	"strings"
	"unicode"

	"golang.org/x/text/width"
)

// markup is what a value brings along from a coloured terminal or a web page.
var markup = regexp.MustCompile(`\x1b\[[\d;]*[a-zA-Z]|</?[a-zA-Z]+>|&nbsp;`)

// clean strips what spreadsheets and people put around a value.
func clean(cell string) string {
	if n := len(cell); n == 0 || isDigit(cell[0]) && isDigit(cell[n-1]) {
		return cell
	}
	if strings.ContainsFunc(cell, func(r rune) bool { return r == '\x1b' || r == '<' || r == '&' || r > unicode.MaxASCII }) {
		cell = width.Fold.String(markup.ReplaceAllString(cell, ""))
	}
	cell = strings.TrimFunc(strings.TrimPrefix(cell, `="`), func(r rune) bool {
		return unicode.IsSpace(r) || unicode.Is(unicode.Cf, r) || r == '\'' || r == '"'
	})
	switch strings.ToLower(cell) {
	case "-", "na", "n/a", "#n/a", "nan", "null", "none", `\n`:
		return ""
	}
	return cell
}

func isDigit(c byte) bool { return '0' <= c && c <= '9' }
