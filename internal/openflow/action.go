package openflow

// ActionType is a kind of action. Except for ActionOutput and
// ActionExperimenter, the numbers differ between OpenFlow 1.0 and 1.3.
type ActionType uint16

// Action types.
const (
	ActionOutput       ActionType = 0
	ActionSetVLANPCP10 ActionType = 2
	ActionEnqueue10    ActionType = 11
	ActionPushVLAN     ActionType = 17
	ActionPopVLAN      ActionType = 18
	ActionSetQueue     ActionType = 21
	ActionGroup        ActionType = 22
	ActionSetField     ActionType = 25
	ActionMeter15      ActionType = 29
	ActionExperimenter ActionType = 0xffff
)

// WholePacket is the MaxLen that asks a switch not to buffer a packet.
const WholePacket = 0xffff

// Action is one step applied to a packet.
type Action struct {
	Type   ActionType
	Port   uint32 // ActionOutput only
	MaxLen uint16 // ActionOutput only: how much of the packet a controller gets
	Data   []byte // any other type: what follows the type and length
}

// Output returns the action that sends the whole packet to a port.
func Output(port uint32) Action {
	a := Action{Type: ActionOutput, Port: port}
	if port == PortController {
		a.MaxLen = WholePacket
	}
	return a
}

// SetField returns the OpenFlow 1.3 action that overwrites a known field.
func SetField(id FieldID, value uint64) Action {
	e := encoder{buf: make([]byte, 4, 16)}
	Exact(id, value).encode(&e)
	e.align(0)
	return Action{Type: ActionSetField, Data: e.buf[4:]}
}

func (e *encoder) actions(actions []Action) {
	for _, a := range actions {
		start := len(e.buf)
		e.u16(uint16(a.Type))
		e.pad(2)
		if a.Type == ActionOutput {
			e.port(a.Port)
			e.u16(a.MaxLen)
		} else {
			e.bytes(a.Data)
		}
		e.align(start)
		e.setLength(start+2, start)
	}
}

// element returns the type and content of an action or instruction.
func (d *decoder) element() (uint16, decoder) {
	t, n := d.u16(), int(d.u16())
	if n%8 != 0 {
		d.fail("action or instruction of length %d", n)
	}
	return t, d.sub(n - 4)
}

// actions consumes the rest of d.
func (d *decoder) actions() []Action {
	var actions []Action
	for d.more() {
		t, body := d.element()
		a := Action{Type: ActionType(t)}
		if a.Type == ActionOutput {
			a.Port, a.MaxLen = body.port(), body.u16()
		} else {
			a.Data = body.rest()
		}
		actions = append(actions, a)
	}
	return actions
}

// InstructionType is a kind of instruction.
type InstructionType uint16

// Instruction types.
const (
	InstructionGoto InstructionType = 1 + iota
	InstructionWriteMetadata
	InstructionWriteActions
	InstructionApplyActions
	InstructionClearActions
	InstructionMeter
)

// Instruction is part of what an entry does. The action list of an OpenFlow
// 1.0 entry appears as one InstructionApplyActions, or none if it is empty.
type Instruction struct {
	Type    InstructionType
	Table   uint8    // InstructionGoto only
	Actions []Action // InstructionApplyActions and InstructionWriteActions only
	Data    []byte   // any other type: what follows the type and length
}

// Apply returns the instruction that applies actions at once.
func Apply(actions ...Action) Instruction {
	return Instruction{Type: InstructionApplyActions, Actions: actions}
}

// Goto returns the instruction that continues in a later table.
func Goto(table uint8) Instruction {
	return Instruction{Type: InstructionGoto, Table: table}
}

func (e *encoder) instructions(instructions []Instruction) {
	for _, in := range instructions {
		if e.version == Version10 {
			if in.Type != InstructionApplyActions {
				e.fail("no instruction of type %d in this version", in.Type)
			}
			e.actions(in.Actions)
			continue
		}
		start := len(e.buf)
		e.u16(uint16(in.Type))
		e.pad(2)
		switch in.Type {
		case InstructionGoto:
			e.u8(in.Table)
		case InstructionApplyActions, InstructionWriteActions:
			e.pad(4)
			e.actions(in.Actions)
		default:
			e.bytes(in.Data)
		}
		e.align(start)
		e.setLength(start+2, start)
	}
}

// instructions consumes the rest of d.
func (d *decoder) instructions() []Instruction {
	if d.version == Version10 && d.more() {
		return []Instruction{Apply(d.actions()...)}
	}
	var instructions []Instruction
	for d.more() {
		t, body := d.element()
		in := Instruction{Type: InstructionType(t)}
		switch in.Type {
		case InstructionGoto:
			in.Table = body.u8()
		case InstructionApplyActions, InstructionWriteActions:
			body.skip(4)
			in.Actions = body.actions()
		default:
			in.Data = body.rest()
		}
		instructions = append(instructions, in)
	}
	return instructions
}
