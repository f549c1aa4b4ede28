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

	"ovs-lru/harness/trace/internal/packet"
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

// maxKey bounds a key together with those that it is nested in. Longer ones are passed over.
const maxKey = 256

// jsonRows reads each object as a row under a header of its own keys. Tools
// leave out the keys that have no value.
type jsonRows struct {
	*table
	decoder *json.Decoder
	shapes  map[string]header
	first   header // of the first object that was a row
	unfit   error  // why the best of those that were none was passed over
	fitness int    // the roles that it had
	// missing are the columns that the user named and no object has had so far.
	missing []string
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
		switch t.header = j.first; {
		case j.first.names == nil && j.line == 2 && j.unfit != nil: // the file is one object
			return fmt.Errorf("%w; if the rows are in an array of this object, take them out with jq -c '.KEY[]'", j.unfit)
		case j.first.names == nil:
			return j.unfit
		case len(j.missing) > 0:
			return j.first.errMissing(j.missing[0])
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
	values := map[string]string{}
	flatten(object, "", values)
	names := slices.Sorted(maps.Keys(values))
	cells := make([]string, len(names))
	for i, name := range names {
		cells[i] = values[name]
	}
	h := j.headerOf(names)
	switch {
	case h.names == nil:
		j.out.Skip(packet.NotARecord, 1)
		return nil
	case h.unexplained != nil:
		return h.errUnexplained()
	case j.first.names == nil || j.accepted == 0 && j.otherKinds > 0:
		j.first, j.times = h, newTimeColumn(h, j.times.calendar)
	case h.holdsRecords() && !j.first.holdsRecords():
		return errors.New("this is a flow record, and the objects before it were taken for packets: " + recordsAdvice)
	case j.first.holdsRecords() && (!h.holdsRecords() || h.format.oneWay != j.first.format.oneWay):
		// Events are no records, and a log with one-way and two-way records has the same traffic in both.
		j.out.Skip(packet.NotARecord, 1)
		return nil
	}
	for _, r := range []role{roleDuration, roleEnd, roleRevPackets, roleSampling} {
		j.first.at[r] = max(j.first.at[r], h.at[r]) // so that the file counts as one that has the column
	}
	j.header = h
	return j.take(cells)
}

// flatten gives each value of an object a key such as "flow.start". It leaves out arrays.
func flatten(object map[string]any, prefix string, values map[string]string) {
	for key, value := range object {
		if len(prefix)+len(key) > maxKey {
			continue
		}
		switch value := value.(type) {
		case map[string]any:
			flatten(value, prefix+key+".", values)
		case string:
			values[prefix+key] = clean(value)
		case json.Number, bool:
			values[prefix+key] = fmt.Sprint(value)
		case nil:
			values[prefix+key] = ""
		}
	}
}

// headerOf returns one without names if such an object is no row.
func (j *jsonRows) headerOf(names []string) header {
	shape := strings.Join(names, "\x00")
	h, known := j.shapes[shape]
	if known {
		return h
	}
	h = newHeader(slices.Clone(names), j.line, ',', j.user)
	h.portsAreOptional = h.has(roleProto) || h.has(roleProtoName)
	if j.line == 1 {
		j.missing = slices.Clone(h.missing)
	}
	j.missing = slices.DeleteFunc(j.missing, func(name string) bool { return !slices.Contains(h.missing, name) })
	err := h.suit(j.options.Match)
	if lacksCount := j.user.has(packetCounts...) && !h.countsPackets(); h.missing != nil && (err != nil || lacksCount) {
		err = h.errMissing(h.missing[0])
	}
	if err != nil {
		if j.unfit == nil || h.known() > j.fitness {
			j.unfit, j.fitness = fmt.Errorf("%s: %w", j.position(), err), h.known()
		}
		h = header{}
	}
	if len(j.shapes) == maxShapes {
		clear(j.shapes)
	}
	j.shapes[shape] = h
	return h
}
