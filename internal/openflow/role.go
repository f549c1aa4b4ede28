package openflow

// Role is what a controller may do on a switch that has several.
type Role uint32

// Roles. RoleUnchanged only asks for the present one.
const (
	RoleUnchanged Role = iota
	RoleEqual
	RoleMaster
	RoleSlave
)

// Nicira's extension for roles. It has no RoleUnchanged, and numbers the others from 0.
const (
	experimenterNicira = 0x2320
	niciraRoleRequest  = 10
	niciraRoleReply    = 11
)

func (m Message) isNicira() bool {
	return Type(m[1]) == TypeExperimenter && len(m) >= 16 && be.Uint32(m[8:]) == experimenterNicira
}

// ParseRole returns the role in a role request, reply or status.
func ParseRole(m Message) (Role, error) {
	t := m.Type()
	if t != TypeRoleReply && t != TypeRoleStatus {
		t = TypeRoleRequest
	}
	return decode(m, t, "role", func(d decoder) Role {
		if d.onfHeader(m); m.isNicira() {
			return RoleEqual + Role(d.u32())
		}
		return Role(d.u32())
	})
}

// Reasons has a bit for each reason for which a controller is sent a message.
type Reasons struct{ PacketIn, FlowRemoved uint32 }

// Async says which messages a controller wants in each role. An equal one gets
// those of a master.
type Async struct{ Master, Slave Reasons }

// DefaultAsync returns what holds on a new connection.
func DefaultAsync() Async { return Async{Master: Reasons{1<<32 - 1, 1<<32 - 1}} }

// ParseSetAsync returns what holds after a set-async message. From OpenFlow 1.4
// on, that keeps of before whatever the message leaves out.
func ParseSetAsync(m Message, before Async) (Async, error) {
	return decode(m, TypeSetAsync, "set-async", func(d decoder) Async {
		a := before
		if d.version == Version13 {
			a.Master.PacketIn, a.Slave.PacketIn = d.u32(), d.u32()
			d.skip(8)
			a.Master.FlowRemoved, a.Slave.FlowRemoved = d.u32(), d.u32()
			return a
		}
		masks := map[uint16]*uint32{0: &a.Slave.PacketIn, 1: &a.Master.PacketIn, 4: &a.Slave.FlowRemoved, 5: &a.Master.FlowRemoved}
		for d.more() {
			property, n := d.u16(), int(d.u16())
			value := d.sub(n - 4)
			d.skip(padding(n))
			if mask := masks[property]; mask != nil {
				*mask = value.u32()
			}
		}
		return a
	})
}
