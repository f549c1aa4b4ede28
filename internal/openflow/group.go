package openflow

// GroupAll and MeterAll select every group and meter in a delete.
const (
	GroupAll uint32 = 0xfffffffc
	MeterAll uint32 = 0xffffffff
)

// Commands of a GroupMod and a MeterMod. OpenFlow 1.5 has more, which change
// single buckets.
const (
	ModAdd uint16 = iota
	ModModify
	ModDelete
)

// GroupFastFailover is the type of a group that uses its first live bucket.
const GroupFastFailover = 3

// GroupMod adds, changes or deletes a group. Of each bucket it has only the actions.
type GroupMod struct {
	Command uint16
	Type    uint8
	Group   uint32
	Buckets [][]Action
}

// ParseGroupMod parses a group-mod.
func ParseGroupMod(m Message) (GroupMod, error) {
	return decode(m, TypeGroupMod, "group-mod", func(d decoder) GroupMod { return d.group(d.u16()) })
}

// group reads what follows the command of a group-mod, or the length of a description.
func (d *decoder) group(command uint16) GroupMod {
	g := GroupMod{Command: command, Type: d.u8()}
	d.skip(1)
	g.Group = d.u32()
	if d.version == Version15 {
		n := int(d.u16())
		d.skip(6)
		*d = d.sub(n)
	}
	for d.more() {
		bucket := d.sub(int(d.u16()) - 2)
		if d.version == Version15 {
			n := int(bucket.u16())
			bucket.skip(4)
			bucket = bucket.sub(n)
		} else {
			bucket.skip(14)
		}
		g.Buckets = append(g.Buckets, bucket.actions())
	}
	return g
}

// GroupListRequest asks for the groups of a switch, from OpenFlow 1.3 on.
type GroupListRequest struct{}

func (GroupListRequest) encode(e *encoder) { e.listRequest(statsGroupDesc, GroupAll) }

// GroupList is one part of the list of a switch's groups, each as an add.
type GroupList struct {
	More   bool
	Groups []GroupMod
}

// ParseGroupList parses the reply to a GroupListRequest.
func ParseGroupList(m Message) (GroupList, error) {
	return decode(m, TypeStatsReply, "group list", func(d decoder) GroupList {
		list := GroupList{More: d.statsOf(statsGroupDesc)}
		for d.more() {
			description := d.sub(int(d.u16()) - 2)
			list.Groups = append(list.Groups, description.group(ModAdd))
		}
		return list
	})
}

// MeterMod adds, changes or deletes a meter. Its bands are left out.
type MeterMod struct {
	Command, Flags uint16
	Meter          uint32
}

// ParseMeterMod parses a meter-mod.
func ParseMeterMod(m Message) (MeterMod, error) {
	return decode(m, TypeMeterMod, "meter-mod", func(d decoder) MeterMod { return MeterMod{d.u16(), d.u16(), d.u32()} })
}
