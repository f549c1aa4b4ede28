package action

import "ovs-lru/internal/openflow"

// Trait is one thing that may be true of an entry.
type Trait uint16

// Traits.
const (
	// Standard entries use no extension. Those of Open vSwitch, such as learn and
	// fin_timeout, change entries behind the controller's back.
	Standard Trait = 1 << iota
	// Direct entries do just what a packet-out with their Applied actions does.
	Direct
	// Forwards is for an entry that may send a packet anywhere but to the controller.
	Forwards
	// ToController is for an entry that names the controller port.
	ToController
	// MayPunt is for an entry whose packets may reach the controller in any way.
	MayPunt
	// Rewrites is for an entry that may change a packet.
	Rewrites
	// Leads is for an entry that goes on in the table Effect.Next.
	Leads
	// Forks is for an entry that Leads and also does something with the packet that
	// a miss in the next table does not stop.
	Forks
	// OnlyLeads is for an entry that is a goto-table and nothing else.
	OnlyLeads
	// OnlyAsks is for an entry that sends the unchanged packet to the controller
	// and nowhere else.
	OnlyAsks
	// AsksLate is for an entry that does so from the action set.
	AsksLate
)

// Effect sums up what an entry does.
type Effect struct {
	traits Trait
	Next   uint8 // the lowest table that it Leads to
}

// Is reports whether the entry has one of some traits.
func (e Effect) Is(t Trait) bool { return e.traits&t != 0 }

// Effect returns what the instructions do in a table.
func (l List) Effect(v openflow.Version, table uint8) Effect {
	r := effectReader{version: v, table: table, Effect: Effect{traits: Standard}}
	if len(l) == 0 || len(l) == 1 && l[0].Type == openflow.InstructionApplyActions {
		r.traits |= Direct
	}
	for _, in := range l {
		r.instruction(in)
	}
	if r.Is(Leads) && r.Is(Forwards) {
		r.traits |= Forks
	}
	if len(l) == 1 && l[0].Type == openflow.InstructionGoto {
		r.traits |= OnlyLeads
	}
	if r.asks == 1 && r.Is(Standard) && !r.Is(Forwards|Rewrites|Leads) {
		r.traits |= OnlyAsks
	}
	return r.Effect
}

type effectReader struct {
	Effect
	version openflow.Version
	table   uint8
	asks    int // outputs to the controller
}

func (r *effectReader) instruction(in openflow.Instruction) {
	switch {
	case in.Type == openflow.InstructionGoto:
		r.leadTo(in.Table)
	case in.Type > openflow.InstructionMeter:
		r.extension()
	}
	asks := r.asks
	for _, a := range in.Actions {
		r.action(a)
	}
	if r.asks > asks && in.Type == openflow.InstructionWriteActions {
		r.traits |= AsksLate
	}
}

func (r *effectReader) action(a openflow.Action) {
	port, outputs := portOf(r.version, a)
	switch {
	case outputs && port == openflow.PortController:
		r.traits |= ToController | MayPunt
		r.asks++
	case outputs:
		r.traits |= Forwards
	case a.Type == openflow.ActionGroup:
		r.traits |= Forwards | MayPunt | Rewrites
	case a.Type == openflow.ActionSetQueue:
	case a.Type == openflow.ActionMeter15:
		r.traits &^= Direct
	case a.Type < openflow.ActionMeter15:
		r.traits |= Rewrites
	default:
		r.extension()
		r.nicira(a)
	}
}

func (r *effectReader) extension() { r.traits = r.traits&^Standard | MayPunt | Rewrites }

func (r *effectReader) leadTo(table uint8) {
	if r.Is(Leads) { // a second lookup follows the first, whatever that found
		r.traits, table = r.traits|Forks, min(table, r.Next)
	}
	r.traits, r.Next = r.traits|Leads, table
}

// nicira follows the extensions of Open vSwitch that look up a table. It takes
// any that it does not know to forward the packet.
func (r *effectReader) nicira(a openflow.Action) {
	const (
		vendor                                     = 0x2320
		resubmit, resubmitTable                    = 1, 14
		move, load, note, learn, finTimeout, load2 = 6, 7, 8, 16, 19, 33
		thisTable                                  = 0xff
	)
	if a.Type != openflow.ActionExperimenter || len(a.Data) < 12 || be.Uint32(a.Data) != vendor {
		r.traits |= Forwards
		return
	}
	switch subtype := be.Uint16(a.Data[4:]); subtype {
	case resubmit, resubmitTable:
		if table := a.Data[8]; subtype == resubmitTable && table != thisTable {
			r.leadTo(table)
		} else {
			r.leadTo(r.table)
		}
	case move, load, note, learn, finTimeout, load2:
	default:
		r.traits |= Forwards
	}
}
