package table

import (
	"net/netip"
	"regexp"
	"slices"
	"strings"
)

// Unless told to, tshark does not quote the cells that hold commas. Those of a
// date, and the lists of values for a packet inside another, then spill into
// the columns that follow. Release 4.4 marks such a comma with a backslash.

// nestingLayers are the prefixes of tshark's fields that a packet may have more
// than once. All the fields of a layer list the same number of values.
var nestingLayers = []string{"eth.", "vlan.", "ip.", "ipv6.", "tcp.", "udp.", "sctp."}

const maxNesting = 3

var monthAndDay = regexp.MustCompile(`^[A-Z][a-z]{2} +\d{1,2}$`)

// rejoin returns a row that has too many cells with one for each column, if
// there is exactly one way to do that. Otherwise it returns the row as it is.
func (h *header) rejoin(cells []string) []string {
	if h.delimiter != ',' || len(cells) <= len(h.names) {
		return cells
	}
	if joined := joinEscaped(cells); len(joined) == len(h.names) {
		return joined
	}
	var found [][]string
	repeats := make([]int, len(nestingLayers))
	var try func(layer, spare int)
	try = func(layer, spare int) {
		if spare == 0 {
			if joined := h.regroup(cells, repeats); joined != nil {
				found = append(found, joined)
			}
			return
		}
		for ; layer < len(nestingLayers); layer++ {
			columns := h.columnsOf(layer)
			if columns > 0 && columns <= spare && repeats[layer] < maxNesting-1 {
				repeats[layer]++
				try(layer, spare-columns)
				repeats[layer]--
			}
		}
	}
	spare := len(cells) - len(h.names)
	for _, cell := range cells {
		if monthAndDay.MatchString(cell) {
			spare--
		}
	}
	try(0, spare)
	if len(found) != 1 {
		return cells
	}
	return found[0]
}

// joinEscaped undoes the splits at commas that follow a backslash.
func joinEscaped(cells []string) (joined []string) {
	head := ""
	for _, cell := range cells {
		// Two backslashes stand for one, and escape nothing.
		if backslashes := len(cell) - len(strings.TrimRight(cell, `\`)); backslashes%2 == 0 {
			joined, head = append(joined, head+cell), ""
		} else if cell = cell[:len(cell)-1]; monthAndDay.MatchString(cell) {
			head += cell + ", "
		} else {
			head += cell + ","
		}
	}
	if head != "" {
		return nil
	}
	return joined
}

// layerOf returns the index of a heading's layer in nestingLayers, or -1.
func layerOf(name string) int {
	return slices.IndexFunc(nestingLayers, func(prefix string) bool { return strings.HasPrefix(strings.ToLower(name), prefix) })
}

func (h *header) columnsOf(layer int) int {
	n := 0
	for _, name := range h.names {
		if layerOf(name) == layer {
			n++
		}
	}
	return n
}

// regroup gives each column of a layer as many further cells as repeats says. It
// returns nil if a cell then stands where it cannot belong.
func (h *header) regroup(cells []string, repeats []int) []string {
	repeated := slices.Max(repeats) > 0
	joined := make([]string, len(h.names))
	for column, name := range h.names {
		n, comma := 1, ","
		if layer := layerOf(name); layer >= 0 {
			n += repeats[layer]
		} else if len(cells) > 0 && strings.HasPrefix(strings.ToLower(name), "frame.time") && monthAndDay.MatchString(cells[0]) {
			n, comma = 2, ", "
		}
		if len(cells) < n {
			return nil
		}
		wantsIP := slices.Contains(h.at[roleSrcIP:roleDstIP6+1], column)
		for _, cell := range cells[:n] {
			if cell == "" && n > 1 || cell != "" && repeated && wantsIP != isIP(cell) {
				return nil
			}
		}
		joined[column], cells = strings.Join(cells[:n], comma), cells[n:]
	}
	if len(cells) > 0 || repeated && !(row{cells: joined, header: h}).nested() {
		return nil
	}
	return joined
}

func isIP(text string) bool {
	_, err := netip.ParseAddr(text)
	return err == nil
}
