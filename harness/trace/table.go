package trace

import (
	"bufio"
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strings"
	"unicode"

	"ovs-lru/internal/textfile"
)

// table reads a CSV or TSV file that has a row for each packet.
type table struct {
	source *tableSource
	rows   *csv.Reader
	header header
	times  timeColumn
	out    *builder

	line      int  // where the present row starts
	shortRows bool // some row has left out its empty cells at the end
	// footer is the fault of a row that is no packet. It may end the table, as
	// a total does, and is an error only if a packet follows.
	footer     error
	footerLine int
}

func readTable(r io.Reader, opts Options, b *builder) error {
	text, err := textfile.NewReader(r)
	if err != nil {
		return err
	}
	lines := bufio.NewReaderSize(text, maxHeaderSize)
	h, err := findHeader(lines, opts.Match)
	if err != nil {
		return err
	}
	t := &table{source: &tableSource{r: lines}, header: h, times: newTimeColumn(h), out: b, line: h.line}
	t.rows = newRowReader(t.source, h.delimiter)
	for {
		done, err := t.next()
		if err != nil {
			return err
		}
		if done {
			return t.finish()
		}
	}
}

func newRowReader(r io.Reader, delimiter rune) *csv.Reader {
	rows := csv.NewReader(r)
	rows.Comma, rows.FieldsPerRecord, rows.ReuseRecord = delimiter, -1, true
	rows.TrimLeadingSpace = delimiter != '\t'
	rows.LazyQuotes = true // tshark does not escape the quotes in a cell
	return rows
}

// next reads one row.
func (t *table) next() (done bool, err error) {
	t.source.rowStart = t.rows.InputOffset()
	cells, err := t.rows.Read()
	if len(cells) > 0 {
		line, _ := t.rows.FieldPos(0)
		t.line = t.header.line + line
	} else {
		t.line++
	}
	cut := errors.Is(err, io.ErrUnexpectedEOF)
	switch {
	case errors.Is(err, io.EOF):
		return true, nil
	case err == nil:
		short := len(cells) < len(t.header.names)
		unfinished := t.source.endsMidLine(t.rows.InputOffset())
		if cut = unfinished && short && !t.shortRows && t.startsWithNumber(cells); cut {
			break
		}
		t.shortRows = t.shortRows || short
		err = t.row(cells)
		cut = unfinished && errors.As(err, new(*cellError)) && t.out.stats.Packets > 0
	}
	switch {
	case cut:
		t.out.stats.CutOff = fmt.Sprintf("line %d", t.line)
		return true, t.footer
	case err != nil && t.footer != nil:
		return true, t.footer
	case err != nil:
		return true, fmt.Errorf("line %d: %w", t.line, err)
	}
	return false, nil
}

// startsWithNumber tells the stump of a row from a line of prose.
func (t *table) startsWithNumber(cells []string) bool {
	first := clean(cells[0])
	return first != "" && (len(cells) > 1 || !strings.ContainsFunc(first, unicode.IsLetter))
}

func (t *table) row(cells []string) error {
	if err := t.checkQuotes(cells); err != nil {
		return err
	}
	for i, cell := range cells {
		cells[i] = clean(cell)
	}
	blank := !slices.ContainsFunc(cells, func(cell string) bool { return cell != "" })
	if blank || isComment(cells[0]) || t.header.repeatedBy(cells) {
		return nil
	}
	cells = t.header.rejoin(cells)
	if err := t.checkWidth(cells); err != nil {
		return err
	}
	t.times.marks.line = t.line
	r := row{cells, &t.header, &t.times.marks}
	var k key
	why, addrErr := r.addresses(&k)
	when, err := t.times.parse(r)
	if err != nil && k.addrLen == 0 && t.out.stats.Packets > 0 {
		if t.footer == nil {
			t.footer, t.footerLine = fmt.Errorf("line %d: %w", t.line, err), t.line
		}
		return nil
	}
	if err == nil {
		err = addrErr
	}
	if err == nil && why == notSkipped {
		why, err = r.transport(&k)
	}
	switch {
	case err != nil:
		return err
	case t.footer != nil:
		return t.footer
	case why != notSkipped:
		t.out.skip(why)
		return nil
	}
	size, err := r.size()
	if err != nil {
		return err
	}
	return t.out.add(when, &k, size)
}

// spreadsheetError is what a cell shows for a failed formula, or for a number
// that is too wide for it.
var spreadsheetError = regexp.MustCompile(`^(#{2,}|#[A-Z/0]+[!?])$`)

func isComment(first string) bool {
	return strings.HasPrefix(first, "#") && !spreadsheetError.MatchString(first)
}

func (t *table) checkQuotes(cells []string) error {
	columns, delimiter := len(t.header.names), string(t.header.delimiter)
	for _, cell := range cells {
		if _, rest, multiline := strings.Cut(cell, "\n"); multiline && strings.Count(rest, delimiter) >= columns-1 {
			return errors.New("a quote is not closed, and takes in the rows that follow")
		}
	}
	return nil
}

// checkWidth refuses a row whose cells may not be under their headings.
func (t *table) checkWidth(cells []string) error {
	columns := len(t.header.names)
	if extra := len(cells) - columns; extra > 1 || extra == 1 && cells[columns] != "" {
		return fmt.Errorf("the row has %d cells but the header has %d: quote the cells that hold %q (in tshark, -E quote=d)",
			len(cells), columns, string(t.header.delimiter))
	}
	return nil
}

func (t *table) finish() error {
	assumed := &t.out.stats.Assumed
	if t.footer != nil {
		*assumed = append(*assumed, fmt.Sprintf("The text from line %d on holds no packets, and was left out.", t.footerLine))
	}
	if t.header.mergesTransports {
		*assumed = append(*assumed, "No column tells TCP from UDP, so flows that differ only in that count as one; add the column ip.proto.")
	}
	if t.times.guessedUnit != "" {
		*assumed = append(*assumed, fmt.Sprintf("By their size, the times were read as %s since 1970.", t.times.guessedUnit))
	}
	return t.times.settled(t.out.clock.at)
}

// clean strips what spreadsheets and people put around a value.
func clean(cell string) string {
	if n := len(cell); n == 0 || isDigit(cell[0]) && isDigit(cell[n-1]) {
		return cell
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

// tableSource feeds the CSV reader, which would let a row grow without end.
type tableSource struct {
	r              io.Reader
	rowStart, read int64
	last           byte
	ended          bool
}

var errLongRow = fmt.Errorf("the row is longer than the limit of %d bytes; is a quote not closed?", maxRecord)

func (s *tableSource) Read(p []byte) (int, error) {
	if s.read-s.rowStart > maxRecord {
		return 0, errLongRow
	}
	n, err := s.r.Read(p)
	if n > 0 {
		s.read += int64(n)
		s.last = p[n-1]
	}
	s.ended = err != nil
	return n, err
}

// endsMidLine reports whether the input ends at offset, without a line end.
func (s *tableSource) endsMidLine(offset int64) bool {
	return s.ended && offset == s.read && s.last != '\n'
}
