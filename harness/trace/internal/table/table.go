// Package table reads text that has a row for each packet or flow record: CSV
// and TSV, JSON, and the columns that nfdump and Argus print. formats.go
// describes the tools that it knows.
package table

import (
	"bufio"
	"cmp"
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strings"
	"time"
	"unicode"

	"ovs-lru/harness/trace/internal/flowrecord"
	"ovs-lru/harness/trace/internal/packet"
	"ovs-lru/internal/textfile"
)

// Sink takes the rows of a table.
type Sink interface {
	packet.Sink
	Record(r *flowrecord.Record) error
}

// Reader reads the tables of one trace, one after another.
type Reader struct {
	Options packet.Options
	Columns Columns
	dates   calendar
}

// table is one file that is being read.
type table struct {
	options  packet.Options
	user     Columns
	source   *tableSource
	rows     *csv.Reader
	header   header
	times    timeColumn
	out      Sink
	key      packet.Key // of the present row; a local one would go to the heap
	findings packet.Findings

	unit      string // what line counts
	line      int    // where the present row starts
	shortRows bool   // some row has left out its empty cells at the end
	// footer is the fault of a row that is no packet. It may end the table, as
	// a total does, and is an error only if a packet follows.
	footer      error
	footerLine  int
	summaryLeft int // rows of nfdump's summary that are yet to come

	accepted      int64    // rows that went to out
	closedTunnels int64    // rows of a tunnel that do not show what is inside
	shortened     int64    // addresses that were cut to fit a column
	otherKinds    int64    // rows that the format says are no flow records
	unusedNumbers []string // headings over numbers in the first packet's row, which may be counts

	incomplete int64 // records that leave their count or their duration blank
	sampled    bool
	unset      unsetStarts
}

// Read gives out every row of r. The findings hold even if out ends the reading.
func (reader *Reader) Read(r io.Reader, out Sink) (packet.Findings, error) {
	text, err := textfile.NewReader(r)
	if err != nil {
		return packet.Findings{}, err
	}
	lines := bufio.NewReaderSize(text, maxHeaderSize)
	t := &table{options: reader.Options, user: reader.Columns, source: &tableSource{r: lines}, out: out, unit: "line"}
	t.times.calendar = &reader.dates
	t.findings.Format = "csv"
	var firstRow string
	if t.header, firstRow, err = findHeader(lines, t.user); errors.Is(err, errJSON) {
		t.findings.Format = "json"
		err = t.readJSON(lines)
	} else if err == nil {
		t.source.r, t.source.noQuotes = io.MultiReader(strings.NewReader(firstRow), lines), t.header.format.line != nil
		err = t.readRows()
	}
	if err == nil {
		err = cmp.Or(t.times.settled(), t.endRecords())
	}
	t.findings.Format, t.findings.Assumed = cmp.Or(t.header.format.name, t.findings.Format), t.assumptions()
	return t.findings, err
}

func (t *table) position() string { return fmt.Sprintf("%s %d", t.unit, t.line) }

func (t *table) readRows() (err error) {
	t.line, t.times = t.header.line, newTimeColumn(t.header, t.times.calendar)
	if err := t.header.suitTable(t.options.Match); err != nil {
		return fmt.Errorf("line %d: %w", max(t.line, 1), err)
	}
	t.rows = newRowReader(t.source, t.header.delimiter)
	for done := false; !done && err == nil; {
		done, err = t.next()
	}
	return err
}

func newRowReader(r io.Reader, delimiter rune) *csv.Reader {
	rows := csv.NewReader(r)
	rows.Comma, rows.FieldsPerRecord, rows.ReuseRecord = delimiter, -1, true
	rows.TrimLeadingSpace = delimiter != '\t' && delimiter != wholeLine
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
	if err == nil && t.header.delimiter == wholeLine {
		cells, err = t.splitWholeLine(cells[0])
		cut = err != nil && t.source.endsMidLine(t.rows.InputOffset())
	}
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
		cut = unfinished && errors.As(err, new(*cellError)) && t.accepted > 0
	}
	switch {
	case cut:
		t.findings.CutOff = t.position()
		return true, t.footer
	case err != nil && t.footer != nil:
		return true, t.footer
	case err != nil:
		return true, fmt.Errorf("%s: %w", t.position(), err)
	}
	return false, nil
}

func (t *table) splitWholeLine(line string) ([]string, error) {
	if t.header.format.line != nil {
		return t.header.format.splitByPattern(line)
	}
	return t.splitAligned(line)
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
	if isZeekHeader(cells[0]) && t.header.delimiter != wholeLine { // joined logs may differ in their columns
		t.header = newHeader(slices.Clone(cells), t.header.line, t.header.delimiter, t.user)
		return t.header.suitTable(t.options.Match)
	}
	if blank || isComment(cells[0]) || t.header.repeatedBy(cells) {
		return nil
	}
	cells = t.header.rejoin(cells)
	if t.header.holdsRecords() && t.isBookkeeping(row{cells: cells, header: &t.header}) {
		return nil
	}
	if err := t.checkWidth(cells); err != nil {
		return err
	}
	return t.take(cells)
}

// take passes on a row of clean cells.
func (t *table) take(cells []string) error {
	t.times.marks.line = t.line
	r := row{cells, &t.header, &t.times.marks}
	if why := r.leftOut(); why != packet.NotSkipped {
		t.otherKinds++
		t.out.Skip(why, 1)
		return nil
	}
	tunnel := r.tunnel()
	if tunnel != packet.NoTunnel && !r.showsInside() {
		tunnel = packet.NoTunnel
		t.closedTunnels++
	} else if tunnel != packet.NoTunnel && t.options.Decap {
		if err := r.decapsulate(); err != nil {
			return err
		}
	}
	t.key = packet.Key{}
	why, addrErr := r.addresses(&t.key)
	when, err := t.times.parse(r, roleTime)
	if err != nil && t.line == t.header.line+1 && !strings.ContainsAny(strings.Join(cells, ""), "0123456789") {
		t.readUnits(r)
		return nil
	}
	if err != nil && t.key.AddrLen == 0 && t.accepted > 0 && t.unit == "line" {
		if t.footer == nil {
			t.footer, t.footerLine = fmt.Errorf("%s: %w", t.position(), err), t.line
		}
		return nil
	}
	if err = cmp.Or(err, addrErr); err == nil && why == packet.NotSkipped {
		why, err = r.transport(&t.key)
	}
	switch {
	case err != nil:
		return err
	case t.footer != nil:
		return t.footer
	case t.header.holdsRecords():
		return t.record(r, when, why)
	}
	if err = t.packet(r, when, why); err == nil && tunnel != packet.NoTunnel {
		t.out.Tunnel(tunnel)
	}
	return err
}

// readUnits reads a second line of the header, which may give the units of its columns.
func (t *table) readUnits(r row) {
	for of, unit := range map[role]*string{roleTime: &t.times.unit, roleDuration: &t.header.durationUnit} {
		if _, known := timeUnits[fold(r.cell(of))]; known {
			*unit = fold(r.cell(of))
		}
	}
}

func (t *table) packet(r row, when time.Time, why packet.Skip) error {
	if why != packet.NotSkipped {
		t.out.Skip(why, 1)
		return nil
	}
	size, err := r.size()
	if err != nil {
		return err
	}
	if t.accepted++; t.accepted == 1 && !t.user.has(packetCounts...) {
		t.unusedNumbers = r.unusedNumbers()
	}
	return t.out.Packet(when, &t.key, size)
}

// spreadsheetError is what a cell shows for a failed formula, or for a number
// that is too wide for it.
var spreadsheetError = regexp.MustCompile(`^(#{2,}$|#[A-Z/0]+[!?]($|[,;\t|]))`)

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
