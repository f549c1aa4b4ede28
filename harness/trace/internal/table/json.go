package table

import (
	"bufio"
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"regexp"
	"slices"
	"strings"
)

// jsonStart matches JSON objects, one after another as Zeek writes them or in
// an array as nfdump does.
var jsonStart = regexp.MustCompile(`^\s*(\[\s*)?\{\s*"`)

func jsonHead(lines *bufio.Reader) []byte {
	head, _ := lines.Peek(64) // an error shows again in reading
	return head
}

// maxShapes bounds the headers that are kept for objects with different keys.
const maxShapes = 256

// jsonRows reads each object as a row under a header of its own keys. Tools
// leave out the keys that have no value.
type jsonRows struct {
	*table
	decoder *json.Decoder
	shapes  map[string]header
	first   header // of the first object that was a row
	unfit   error  // why the first that was none was passed over
}

func (t *table) readJSON(lines *bufio.Reader) error {
	j := jsonRows{table: t, decoder: json.NewDecoder(t.source), shapes: map[string]header{}}
	j.decoder.UseNumber()
	t.unit = "record"
	inArrays := strings.HasPrefix(strings.TrimSpace(string(jsonHead(lines))), "[")
	for {
		t.source.rowStart = j.decoder.InputOffset()
		var err error
		if inArrays && (t.line == 0 || !j.decoder.More()) {
			err = j.nextArray()
		}
		if t.line++; err == nil {
			err = j.next()
		}
		switch {
		case err == nil:
			continue
		case errors.Is(err, io.ErrUnexpectedEOF):
			t.findings.CutOff = t.position()
		case errors.As(err, new(*json.SyntaxError)) && j.onlyProseIsLeft():
			t.footer, t.footerLine = err, t.line
		case !errors.Is(err, io.EOF):
			return fmt.Errorf("%s: %w", t.position(), err)
		}
		if t.header = j.first; j.first.names == nil {
			return j.unfit
		}
		return nil
	}
}

// onlyProseIsLeft reports whether the input ends soon, with no further object.
func (j *jsonRows) onlyProseIsLeft() bool {
	rest, err := io.ReadAll(io.LimitReader(io.MultiReader(j.decoder.Buffered(), j.source), maxHeaderSize))
	return err == nil && len(rest) < maxHeaderSize && !bytes.ContainsRune(rest, '{')
}

// nextArray passes brackets up to the next object.
func (j *jsonRows) nextArray() error {
	for {
		token, err := j.decoder.Token()
		if err != nil || token == json.Delim('[') && j.decoder.More() {
			return err
		}
	}
}

func (j *jsonRows) next() error {
	var object map[string]any
	if err := j.decoder.Decode(&object); err != nil {
		return err
	}
	// Some tools nest Zeek's id.orig_h as {"id": {"orig_h": ...}}.
	if id, nested := object["id"].(map[string]any); nested {
		for name, value := range id {
			object["id."+name] = value
		}
	}
	names := slices.Sorted(maps.Keys(object))
	cells := make([]string, len(names))
	for i, name := range names {
		switch value := object[name].(type) {
		case string:
			cells[i] = clean(value)
		case json.Number:
			cells[i] = string(value)
		}
	}
	h := j.headerOf(names)
	if h.names == nil {
		j.out.Skip("not a flow record", 1)
		return nil
	}
	if j.first.names == nil {
		j.first, j.times = h, newTimeColumn(h, j.times.calendar)
	}
	if h.has(roleDuration) {
		j.first.at[roleDuration] = h.at[roleDuration] // so that the file counts as one with durations
	}
	j.header = h
	return j.take(cells)
}

// headerOf returns one without names if such an object is no row.
func (j *jsonRows) headerOf(names []string) header {
	shape := strings.Join(names, "\x00")
	h, known := j.shapes[shape]
	if known {
		return h
	}
	h = newHeader(slices.Clone(names), j.line, ',')
	h.portsAreOptional = h.has(roleProto) || h.has(roleProtoName)
	if err := h.suit(j.options.Match); err != nil {
		h = header{}
		if j.unfit == nil {
			j.unfit = fmt.Errorf("%s: %w", j.position(), err)
		}
	}
	if len(j.shapes) == maxShapes {
		clear(j.shapes)
	}
	j.shapes[shape] = h
	return h
}
