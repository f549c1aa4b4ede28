package proof

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"ovs-lru/internal/openflow"
)

// layout is a pipeline that random ones seldom come to. Its script has a flow or
// an ovs-ofctl command on each line. The flow with an idle timeout idles out at
// "wait", or else at the end. "down" takes port 4 down.
type layout struct {
	name   string
	kept   bool // whether that flow must still be there in the end, or must be gone
	script string
}

var layouts = []layout{
	{"register read after a resubmit", false, `
		0 5 ip load:2->reg0,resubmit(,1),output:reg0
		1 0 - controller
		1 idle udp,nw_dst=10.0.0.1 load:3->reg0`},
	{"action set", false, `
		0 5 ip write_actions(output:2),goto_table:1
		1 0 - controller
		1 idle ip,nw_dst=10.0.0.1 output:3,clear_actions`},
	{"action set two tables back", false, `
		0 5 ip write_actions(output:2),goto_table:1
		1 0 - goto_table:2
		2 0 - controller
		2 idle ip,nw_dst=10.0.0.1 output:3`},
	{"action set written later", false, `
		0 5 ip goto_table:1
		1 0 - controller
		1 idle ip,nw_dst=10.0.0.1 output:3
		wait
		0 5 ip write_actions(output:2),goto_table:1`},
	{"resubmit to a table without a miss entry", false, `
		0 5 ip resubmit(,1)
		1 idle ip,nw_dst=10.0.0.1 output:3`},
	{"resubmit from a group that also outputs", false, `
		add-group br0 group_id=1,type=all,bucket=resubmit(,1)
		0 5 ip group:1
		1 0 - controller
		1 idle ip,nw_dst=10.0.0.1 output:3
		wait
		mod-group br0 group_id=1,type=all,bucket=resubmit(,1),bucket=output:2`},
	{"miss entry deleted", false, `
		0 0 - controller
		0 idle ip,nw_dst=10.0.0.1 output:3
		wait
		--strict del-flows br0 table=0,priority=0`},
	{"asking entry above a drop deleted", false, `
		0 0 - drop
		0 5 ip controller
		0 idle ip,nw_dst=10.0.0.1 output:3
		wait
		--strict del-flows br0 table=0,priority=5,ip`},
	{"asking entry covers only part", false, `
		0 0 - drop
		0 5 udp,tp_dst=80 controller
		0 idle ip,nw_dst=10.0.0.1 output:3`},
	{"later table starts to forward", false, `
		0 0 - goto_table:1
		1 0 - controller
		0 idle ip,nw_dst=10.0.0.1 output:3
		wait
		1 5 udp,tp_dst=80 output:2`},
	{"rewrite before a later table that forwards", false, `
		0 5 ip set_field:10.0.0.2->nw_dst,goto_table:1
		1 0 - controller
		1 5 ip,nw_dst=10.0.0.2 output:2
		0 idle ip,nw_dst=10.0.0.1 output:3`},
	{"two conjunctions", false, `
		0 0 - controller
		0 30 ip,nw_src=10.0.0.2 conjunction(1,1/2),conjunction(2,1/2)
		0 30 ip,nw_dst=10.0.0.1 conjunction(1,2/2),conjunction(2,2/2)
		0 30 ip,conj_id=2 output:2
		0 idle ip,conj_id=1 output:3`},
	{"group changed to a port that is down", false, `
		down
		add-group br0 group_id=1,type=indirect,bucket=output:3
		0 0 - controller
		0 idle ip,nw_dst=10.0.0.1 group:1
		wait
		mod-group br0 group_id=1,type=indirect,bucket=output:4`},

	{"standby port is down", true, `
		down
		add-group br0 group_id=1,type=ff,bucket=watch_port:3,output:3,bucket=watch_port:4,output:4
		0 0 - controller
		0 idle ip,nw_dst=10.0.0.1 group:1`},
	{"goto from a plain first table", true, `
		0 0 - goto_table:1
		1 0 - controller
		1 idle ip,nw_dst=10.0.0.1 output:3`},
	{"default sets a queue", true, `
		0 0 - set_queue:1,controller
		0 idle ip,nw_dst=10.0.0.1 output:3`},
	{"default goes to a miss entry", true, `
		0 0 - goto_table:1
		1 0 - controller
		0 idle ip,nw_dst=10.0.0.1 output:3`},
	{"default asks above a drop", true, `
		0 0 - drop
		0 5 ip controller
		0 idle ip,nw_dst=10.0.0.1 output:3`},

	// Last, since a table's miss setting outlasts its entries.
	{"table set to drop", false, `
		-O OpenFlow11 mod-table br0 0 controller
		0 idle ip,nw_dst=10.0.0.1 output:3
		wait
		-O OpenFlow11 mod-table br0 0 drop`},
}

// ruleOf reads a table, a priority or "idle", a match or "-", and actions.
func (r *trial) ruleOf(words []string) *rule {
	p, idle := place{priority: 20, match: strings.Trim(words[2], "-")}, 1
	_, err := fmt.Sscan(words[0], &p.table)
	must(r.t, err)
	if words[1] != "idle" {
		_, err = fmt.Sscan(words[1], &p.priority)
		must(r.t, err)
		idle = 0
	}
	return r.newRule(p, behavior{actions: words[3]}, idle)
}

func (r *trial) playLayout(l layout) error {
	script := l.script
	if !strings.Contains(script, "wait") {
		script += "\nwait"
	}
	for line := range strings.Lines(strings.TrimSpace(script)) {
		var err error
		switch words := strings.Fields(line); {
		case words[0] == "wait":
			err = r.tick(2 * time.Second)
		case words[0] == "down":
			err = r.setLink(portCount, false)
		case len(words[0]) == 1:
			err = r.add(r.ruleOf(words))
		default:
			err = r.ofctl(change{deletes: true}, words...)
		}
		if err != nil {
			return err
		}
	}
	if kept := len(r.kept) > 0; kept != l.kept {
		return fmt.Errorf("the idle entry is kept: %t; want %t", kept, l.kept)
	}
	return nil
}

// TestLayouts checks guarantees 5 and 7 in chosen pipelines, and that they are not
// kept by retaining nothing.
func TestLayouts(t *testing.T) {
	t.Parallel()
	r := newTrial(t, pipeline{version: openflow.Version13, maxStale: time.Minute}, 0, "")
	for _, l := range layouts {
		if err := r.playLayout(l); err != nil {
			t.Errorf("%s: %v", l.name, err)
		}
		must(t, r.ofctl(change{deletes: true}, "del-flows", bridge))
		must(t, r.ofctl(change{}, "del-groups", bridge))
		must(t, r.setLink(portCount, true))
	}
}

// TestSeveralPaths shows that a source whose flows arrive on different ports,
// as they do where a network has several paths, is not taken to have moved.
func TestSeveralPaths(t *testing.T) {
	t.Parallel()
	r := newTrial(t, pipeline{version: openflow.Version13, maxStale: time.Minute}, 0, "")
	must(t, r.playLayout(layout{kept: true, script: "0 0 - controller\n0 idle ip,dl_dst=" + mac(0) + " output:1"}))
	for _, p := range slices.Repeat([]probe{
		{to: everyone, inPort: 1}, {to: 1, inPort: 1, udpPort: 80}, {to: 2, inPort: 2, udpPort: 80}, {to: 2, inPort: 4, udpPort: 81},
	}, 2) {
		asked, err := r.send(p)
		must(t, errors.Join(err, r.tick(0)))
		if !asked || len(r.kept) == 0 {
			t.Fatalf("after %v, the controller was asked: %t; %d entries are kept", p, asked, len(r.kept))
		}
	}
}
