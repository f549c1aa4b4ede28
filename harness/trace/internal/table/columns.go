package table

import (
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
)

// Columns is what a user says that a table's columns hold.
type Columns map[role]string

// fields are our names for the roles that a user can assign.
var fields = []struct {
	name string
	role role
}{
	{"time", roleTime}, {"date", roleDate}, {"start", roleStart}, {"end", roleEnd}, {"duration", roleDuration},
	{"src", roleSrc}, {"dst", roleDst}, {"src_mac", roleSrcMAC}, {"dst_mac", roleDstMAC},
	{"proto", roleProto}, {"src_port", roleSrcPort}, {"dst_port", roleDstPort}, {"length", roleLength},
	{"packets", roleFwdPackets}, {"reverse_packets", roleRevPackets}, {"two_way_packets", roleBothPackets},
	{"bytes", roleFwdBytes}, {"reverse_bytes", roleRevBytes},
}

// noColumn as a user's heading says that the table has no such column.
const noColumn = "none"

// Fields lists the names that ParseColumns takes.
func Fields() string {
	names := make([]string, len(fields))
	for i, f := range fields {
		names[i] = f.name
	}
	return strings.Join(names, ", ")
}

func fieldNamed(name string) (role, bool) {
	for _, f := range fields {
		if fold(f.name) == fold(name) {
			return f.role, true
		}
	}
	return 0, false
}

// ParseColumns reads a list such as "time=When,src=From". A pair may be the other
// way round, if only its second half is a name of ours.
func ParseColumns(list string) (Columns, error) {
	user := Columns{}
	for pair := range strings.SplitSeq(list, ",") {
		if strings.TrimSpace(pair) == "" {
			continue
		}
		field, heading, _ := strings.Cut(pair, "=")
		r, known := fieldNamed(field)
		if !known {
			r, known = fieldNamed(heading)
			heading = field
		}
		switch heading = strings.TrimSpace(heading); {
		case !known || heading == "":
			return nil, fmt.Errorf("--columns takes FIELD=COLUMN, not %s; the fields are %s", quote(pair), Fields())
		case user[r] != "":
			return nil, fmt.Errorf("--columns has two columns for one field: %s and %s", quote(user[r]), quote(heading))
		}
		user[r] = heading
	}
	return user, nil
}

// sorted returns the roles in a fixed order, so that messages do not vary.
func (c Columns) sorted() []role { return slices.Sorted(maps.Keys(c)) }

func (c Columns) has(any ...role) bool {
	return slices.ContainsFunc(any, func(r role) bool { return c[r] != "" })
}

// byNumber reports whether the table needs no header.
func (c Columns) byNumber() bool {
	for _, heading := range c {
		name, _ := cutUnit(heading)
		if _, err := strconv.Atoi(name); err != nil && heading != noColumn {
			return false
		}
	}
	return c.has(roleSrc, roleSrcMAC)
}

// cutUnit parts "start:ms". The unit is "" or a key of timeUnits.
func cutUnit(heading string) (name, unit string) {
	if i := strings.LastIndexByte(heading, ':'); i > 0 {
		if _, known := timeUnits[heading[i+1:]]; known {
			return heading[:i], heading[i+1:]
		}
	}
	return heading, ""
}
