package table

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
)

// Columns gives roles their headings. That of a time may end in its unit, as in "start:ms".
type Columns map[role]string

// fields are our names for the roles that a user can assign.
var fields = [roles]string{
	roleTime: "time", roleDate: "date", roleStart: "start", roleEnd: "end", roleDuration: "duration",
	roleSrc: "src", roleDst: "dst", roleSrcMAC: "src_mac", roleDstMAC: "dst_mac",
	roleProto: "proto", roleSrcPort: "src_port", roleDstPort: "dst_port", roleLength: "length",
	roleFwdPackets: "packets", roleRevPackets: "reverse_packets", roleBothPackets: "two_way_packets",
	roleFwdBytes: "bytes", roleRevBytes: "reverse_bytes",
}

// noColumn as a user's heading says that the table has no such column.
const noColumn = "none"

// Fields lists the names that ParseColumns takes.
func Fields() string { return strings.Join(strings.Fields(strings.Join(fields[:], " ")), ", ") }

func fieldNamed(name string) (role, bool) {
	i := slices.IndexFunc(fields[:], func(field string) bool { return field != "" && fold(field) == fold(name) })
	return role(i), i >= 0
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
