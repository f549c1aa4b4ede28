package tables

import (
	"context"
	"fmt"
	"strconv"
	"strings"
)

const (
	defaultPriority = 0x8000
	// The switch makes these entries for itself: a table for recirculation, and for in-band
	// control priorities that OpenFlow cannot name.
	internalTable = 254
	maxPriority   = 0xffff
)

// slot is what tells an entry from the others of its bridge.
type slot struct {
	Table    uint8
	Priority uint16
	Match    string
}

func (s slot) String() string {
	return strings.TrimSuffix(fmt.Sprintf("table=%d,priority=%d,%s", s.Table, s.Priority, s.Match), ",")
}

// listing holds the actions of each entry as the switch keeps them. A dump over OpenFlow has
// only a translation, and two entries that do different things can have the same one:
// "mod_vlan_vid" of OpenFlow 1.0 tags an untagged packet, but reads as "push_vlan,set_field",
// which tags every packet. The text is only ever compared, never given back to a switch.
type listing map[slot]listed

type listed struct {
	actions string // never empty
	// place is the same for the entries of a table that match the same bits, and so cannot
	// overlap. Of overlapping entries with one priority, the lowest place gets the packet.
	place int
}

func (b Bridge) list(ctx context.Context) (listing, error) {
	text, err := b.Appctl(ctx, "bridge/dump-flows", b.Name)
	if err != nil {
		return nil, err
	}
	return parseListing(text)
}

func parseListing(text string) (listing, error) {
	entries, places := listing{}, map[slot]int{}
	for line := range strings.Lines(text) {
		line = strings.TrimSuffix(line, "\n")
		rest := line
		if strings.HasPrefix(rest, "cookie=") { // Open vSwitch 3.5 prints it, and 3.1 does not.
			_, rest, _ = strings.Cut(rest, " ")
		}
		table, rest := cutNumber(rest, "table_id=", 0)
		// An unknown field at the start could hide the table's number.
		known := strings.HasPrefix(strings.TrimSpace(rest), "duration=")
		_, rest, _ = strings.Cut(rest, "n_bytes=")
		_, rest, _ = strings.Cut(rest, " ")
		priority, rest := cutNumber(rest, "priority=", defaultPriority)
		match, actions, found := strings.Cut(rest, "actions=")
		if !known || !found || table < 0 || priority < 0 {
			return nil, fmt.Errorf("bridge/dump-flows printed %q, which is no entry", line)
		}
		if table == internalTable || priority > maxPriority {
			continue
		}
		at := slot{uint8(table), uint16(priority), strings.Trim(match, ", ")}
		if _, taken := entries[at]; taken {
			return nil, fmt.Errorf("two of its flows are printed alike: %v", at)
		}
		mask := slot{Table: at.Table, Match: withoutValues(at.Match)}
		if places[mask] == 0 {
			places[mask] = len(places) + 1
		}
		entries[at] = listed{actions, places[mask]}
	}
	return entries, nil
}

// withoutValues leaves of a match the fields, their masks and flags such as "+trk".
func withoutValues(match string) string {
	inValue := false
	return strings.Map(func(r rune) rune {
		if inValue = r == '=' || inValue && !strings.ContainsRune(",/+-", r); inValue {
			return -1
		}
		return r
	}, match)
}

// cutNumber takes "NAME=N," off the start of text. It returns otherwise if the name is not
// there, and -1 if the number is not.
func cutNumber(text, name string, otherwise int) (int, string) {
	rest, found := strings.CutPrefix(text, name)
	if !found {
		return otherwise, text
	}
	digits, rest, _ := strings.Cut(rest, ",")
	n, err := strconv.Atoi(digits)
	if err != nil {
		return -1, rest
	}
	return n, rest
}
