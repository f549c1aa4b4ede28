package table

import (
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// Some tables have no header. Those of a known format are told by the pattern of
// their lines, and any other needs --columns with numbers.

// cellsOf makes the pattern of a line, whichever way a spreadsheet has split and quoted it.
func cellsOf(start string, cells ...string) *regexp.Regexp {
	return regexp.MustCompile(start + `['" ]*` + strings.Join(cells, `['" ]*[,;\t| ]['" ]*`))
}

func ipCell(name string) string { return `(?P<` + name + `>[[:xdigit:]]*[.:][[:xdigit:].:]+|-)` }

var twoAddresses = regexp.MustCompile(`[\d.]{7,}\.\d+['" ]*[,;\t| ]['" ]*\d+\.\d+\.\d+\.\d|:\w*:\w+['" ]*[,;\t| ]['" ]*\w*:\w*:`)

// headlessHeader returns the header of a table whose first row is text, if it is one.
func headlessHeader(text string, line int, user Columns) (h header, found bool) {
	if user.byNumber() {
		return numberedHeader(text, line, user)
	}
	for _, f := range formats {
		if f.line != nil && f.line.MatchString(clean(text)) {
			h = header{line: line - 1, delimiter: wholeLine, names: slices.Clone(f.line.SubexpNames()[1:]), format: f}
			h.assign(user)
			return h, true
		}
	}
	return h, false
}

// numberedHeader takes a line for a row if it has an address where the user says that one is.
func numberedHeader(text string, line int, user Columns) (h header, found bool) {
	for _, delimiter := range delimiters {
		cells := splitLine(text, delimiter)
		names := make([]string, len(cells))
		for i := range names {
			names[i] = "column " + strconv.Itoa(i+1)
		}
		h = newHeader(names, line-1, delimiter, user)
		first := row{cells: cells, header: &h}
		if src, _, _ := first.pair(roleSrc, roleSrcMAC); isIP(clean(src)) || linkAddress.MatchString(clean(src)) {
			return h, true
		}
	}
	return h, false
}

// splitByPattern returns the cells of a line, or one empty cell if it is no record.
func (f *format) splitByPattern(line string) ([]string, error) {
	line = clean(line)
	if groups := f.line.FindStringSubmatch(line); groups != nil {
		return groups[1:], nil
	}
	if isComment(line) || !strings.ContainsAny(line, "0123456789") {
		return []string{""}, nil
	}
	return nil, &cellError{line, "is not a flow record of " + f.name + ", as the lines before it are"}
}
