package table

import (
	"cmp"
	"maps"
	"slices"
	"strconv"
	"strings"
	"unicode"
)

// A role goes to the column that the user names for it, or else to the one that
// the format has, or else to one with a usual heading.

// fold keeps a heading's letters and digits, in lower case.
func fold(name string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsLetter(r) || unicode.IsDigit(r) {
			return unicode.ToLower(r)
		}
		return -1
	}, name)
}

// splitUnit parts a heading such as "Time (ms)" or "ts_us" into folded halves.
func splitUnit(name string) (base, unit string) {
	if i := strings.IndexAny(name, "(["); i > 0 {
		base, unit = fold(name[:i]), fold(name[i:])
	} else if i := strings.LastIndexAny(name, "_ -."); i > 0 {
		base, unit = fold(name[:i]), fold(name[i:])
	}
	if _, isTime := timeUnits[unit]; isTime || unit == "utc" || unit == "epoch" || unit == "bytes" {
		return base, unit
	}
	return fold(name), ""
}

// index finds columns by their folded headings.
type index struct {
	whole, bases []string // with and without their units
	units        []string
}

func newIndex(names []string) index {
	x := index{make([]string, len(names)), make([]string, len(names)), make([]string, len(names))}
	for i, name := range names {
		x.whole[i] = fold(name)
		x.bases[i], x.units[i] = splitUnit(name)
	}
	return x
}

// find returns the column of a heading, which may have one of the prefixes, or -1.
// It also says whether another column has that heading too.
func (x index) find(r role, heading string, prefixes []string) (column int, twice bool) {
	for _, prefix := range append([]string{""}, prefixes...) {
		name, folded := fold(prefix+heading), x.whole
		if r.hasUnit() && !slices.Contains(folded, name) {
			folded = x.bases
		}
		if column = slices.Index(folded, name); column >= 0 && heading != "" {
			return column, slices.Contains(folded[column+1:], name)
		}
	}
	return -1, false
}

// formatOf returns the first format of which the headings show a sign.
func (x index) formatOf() format {
	for _, f := range formats {
		lacks := func(heading string) bool {
			column, _ := x.find(roles, heading, f.within)
			return column < 0
		}
		if slices.ContainsFunc(f.signs, func(sign string) bool { return !slices.ContainsFunc(strings.Split(sign, "+"), lacks) }) {
			return f
		}
	}
	return format{}
}

// assignment is a header whose roles are being given out.
type assignment struct {
	*header
	index
	unit  [roles]string // as the user or the format gives it
	twice [roles]bool
}

// assign fills in what h.names hold, and their format unless that is set.
func (h *header) assign(user Columns) {
	a := assignment{header: h, index: newIndex(h.names)}
	if h.format.name == "" {
		h.format = a.formatOf()
	}
	for r := range roles {
		a.at[r] = -1
		a.byHeadings(r, strings.Split(h.format.columns[r], "|"), h.format.within, nil)
	}
	taken := a.at
	for r := range roles {
		a.byHeadings(r, headings[r], nil, taken[:])
	}
	a.byUser(user)

	if h.format.name == "" && (h.countsPackets() || user[roleFwdPackets] == noColumn && user.has(roleEnd, roleDuration)) {
		h.format = otherRecords
	}
	for r := range roles {
		if a.twice[r] && h.has(r) && r != roleInfo && (r < roleStart || h.holdsRecords()) {
			h.twice = h.names[h.at[r]]
		}
	}
	from := roleTime
	if h.has(roleStart) && (h.holdsRecords() || !h.has(roleTime)) {
		from = roleStart
	} else if !h.has(roleTime) {
		from = roleDate
	}
	h.timeUnit, h.durationUnit = a.unitOf(from), a.unitOf(roleDuration)
	h.sinceEpoch = h.format.columns.has(roleStart) && !h.format.columns.has(roleUptime) && !user.has(roleTime, roleStart)
	if h.at[roleTime] = h.at[from]; from == roleDate {
		h.at[roleDate] = -1
	}
	if !user.has(packetCounts...) {
		h.unexplained = h.signOfRecords()
	}
}

// byHeadings gives a role that has no column yet the first of these that is not taken.
func (a *assignment) byHeadings(r role, headings, prefixes []string, taken []int) {
	for _, heading := range headings {
		name, unit := cutUnit(heading)
		if column, twice := a.find(r, name, prefixes); !a.has(r) && column >= 0 && !slices.Contains(taken, column) {
			a.at[r], a.twice[r], a.unit[r] = column, twice, unit
		}
	}
}

// rivals are the roles that tell the same thing. If the user names a column for one, the others go.
var rivals = [][]role{{roleTime, roleStart, roleUptime}, {roleEnd, roleDuration}, append([]role{roleFwdSoFar, roleRevSoFar}, packetCounts...)}

func (a *assignment) byUser(user Columns) {
	for _, group := range rivals {
		for _, r := range group {
			if user.has(group...) {
				a.at[r] = -1
			}
		}
	}
	for end := range role(2) {
		if user.has(roleSrc, roleDst) { // the two ends must be a pair of one kind
			a.at[roleSrc+end] = max(a.at[roleSrc+end], a.at[roleSrcIP+end])
			a.at[roleSrcIP+end], a.at[roleSrcIP6+end] = -1, -1
		}
	}
	for _, r := range slices.Sorted(maps.Keys(user)) {
		name, unit := cutUnit(user[r])
		a.at[r], a.twice[r] = a.find(r, name, nil)
		a.unit[r] = unit
		if exact := slices.Index(a.names, name); exact >= 0 {
			a.at[r], a.twice[r] = exact, slices.Contains(a.names[exact+1:], name)
		} else if n, err := strconv.Atoi(name); err == nil && n >= 1 && n <= len(a.names) {
			a.at[r] = n - 1
		}
		if !a.has(r) && name != noColumn {
			a.missing = append(a.missing, name)
		}
	}
}

// unitOf prefers a unit in the heading to one that is only known to be usual.
func (a *assignment) unitOf(r role) string {
	if !a.has(r) {
		return ""
	}
	var written string
	if _, known := timeUnits[a.units[a.at[r]]]; known {
		written = a.units[a.at[r]]
	} else if strings.HasPrefix(a.whole[a.at[r]], "frametime") {
		written = "s"
	}
	return cmp.Or(written, a.unit[r])
}
