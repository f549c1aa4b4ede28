package action

import (
	"slices"
	"testing"

	. "ovs-lru/flowcache/internal/flowtest"
	of "ovs-lru/internal/openflow"
)

func TestEffect(t *testing.T) {
	const inTable, load, outputReg = 3, 7, 15
	const asks, extension = Standard | ToController | MayPunt, MayPunt | Rewrites
	ask, queue, rewrite := of.Output(of.PortController), of.Action{Type: of.ActionSetQueue}, of.SetField(of.EthDst, 1)
	for name, c := range map[string]struct {
		list List
		want Effect
	}{
		"drop":             {nil, Effect{Standard | Direct, 0}},
		"output":           {OutputTo(2), Effect{Standard | Direct | Forwards, 0}},
		"group":            {List{UseGroup(1)}, Effect{Standard | Direct | Forwards | MayPunt | Rewrites, 0}},
		"meter of 1.5":     {List{of.Apply(of.Action{Type: of.ActionMeter15}, of.Output(2))}, Effect{Standard | Forwards, 0}},
		"ask":              {List{of.Apply(queue, ask)}, Effect{asks | Direct | OnlyAsks, 0}},
		"ask late":         {List{Write(ask)}, Effect{asks | OnlyAsks | AsksLate, 0}},
		"ask twice":        {List{of.Apply(ask, ask)}, Effect{asks | Direct, 0}},
		"ask and forward":  {List{of.Apply(ask, of.Output(2))}, Effect{asks | Direct | Forwards, 0}},
		"rewrite and ask":  {List{of.Apply(rewrite, ask)}, Effect{asks | Direct | Rewrites, 0}},
		"goto":             {List{of.Goto(5)}, Effect{Standard | Leads | OnlyLeads, 5}},
		"rewrite and goto": {List{of.Apply(rewrite), of.Goto(5)}, Effect{Standard | Leads | Rewrites, 5}},
		"write and goto":   {List{Write(of.Output(2)), of.Goto(5)}, Effect{Standard | Leads | Forwards | Forks, 5}},
		"load, resubmit":   {List{of.Apply(Nicira(load), Resubmit(1))}, Effect{extension | Direct | Leads, 1}},
		"resubmit here":    {List{of.Apply(Resubmit(0xff))}, Effect{extension | Direct | Leads, inTable}},
		"resubmit twice":   {List{of.Apply(Resubmit(4), Resubmit(6))}, Effect{extension | Direct | Leads | Forks, 4}},
		"resubmit, output": {List{of.Apply(Resubmit(1), Nicira(outputReg))}, Effect{extension | Direct | Leads | Forwards | Forks, 1}},
	} {
		if got := c.list.Effect(of.Version15, inTable); got != c.want {
			t.Errorf("%s: %b, want %b", name, got, c.want)
		}
	}
}

func TestPortsGroupsAndMeters(t *testing.T) {
	enqueue := of.Action{Type: of.ActionEnqueue10, Data: []byte{0xff, 0xfe, 11: 0}}
	if got := (List{of.Apply(enqueue, of.Output(3))}).Ports(of.Version10); !slices.Equal(got, []uint32{3, of.PortLocal}) {
		t.Errorf("ports %v", got)
	}
	l := List{{Type: of.InstructionMeter, Data: []byte{3: 7}}, UseGroup(4)}
	if !l.UsesGroup(4) || !l.UsesGroup(of.GroupAll) || l.UsesGroup(7) || !l.UsesMeter(7) || !l.UsesMeter(of.MeterAll) || l.UsesMeter(4) {
		t.Error("want group 4 and meter 7")
	}
	if plain := List(OutputTo(2)); plain.UsesGroup(of.GroupAll) || plain.UsesMeter(of.MeterAll) {
		t.Error("an output uses a group or meter")
	}
}
