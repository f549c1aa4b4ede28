package advice

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"testing"

	"ovs-lru/internal/sandbox"
	"ovs-lru/internal/sandbox/sandboxtest"
)

// A switch takes any key of other_config in silence, so its statistics must show the effect.
func TestCommandsWorkOnTheSwitch(t *testing.T) {
	sw := sandboxtest.Patched(t, sandbox.Options{})
	apply := func(commands []string) (stats struct {
		Bridges map[string]struct {
			Tables map[string]struct {
				Policy    string
				Preempt   bool
				Threshold int
			}
		}
		Datapaths map[string]struct{ Policy string }
	},
	) {
		if commands[0] != usePatch {
			t.Errorf("%q do not start by selecting the patched switch", commands)
		}
		for _, command := range commands[1:] {
			if args, found := strings.CutPrefix(command, "ovs-vsctl "); !found {
				t.Fatalf("%q is not for the switch", command)
			} else if _, err := sw.Vsctl(t.Context(), strings.Fields(args)...); err != nil {
				t.Fatal(err)
			}
		}
		text, err := sw.Appctl(t.Context(), "retention/stats")
		if err == nil {
			err = json.Unmarshal([]byte(text), &stats)
		}
		if err != nil {
			t.Fatal(err)
		}
		return stats
	}
	for _, c := range []struct {
		host    Host
		verdict Verdict
		want    string
	}{
		{Host{Bridge: "few"}, Verdict{Use: LRU, FlattensAt: 300}, fmt.Sprintf("{lru false %d}", defaultRetainMax)},
		{Host{Bridge: "many"}, Verdict{Use: LRU, FlattensAt: 16_000}, "{lru false 16000}"},
		{Host{Bridge: "br-small", TableSize: 100}, Verdict{Use: Density}, "{density true 101}"},
	} {
		if err := sw.AddBridge(t.Context(), c.host.Bridge, 0); err != nil {
			t.Fatal(err)
		}
		commands := tableCommands(c.verdict, c.host)
		if got := fmt.Sprint(apply(commands).Bridges[c.host.Bridge].Tables["0"]); got != c.want {
			t.Errorf("%q give %s, want %s", commands, got, c.want)
		}
	}
	for _, policy := range []string{defaultDatapathPolicy, density} {
		_, _, commands := chooseForDatapath(Figure{}, Figure{}, Figure{Scheme: policy, Saving: 1})
		var got []string
		for _, datapath := range apply(commands).Datapaths {
			got = append(got, datapath.Policy)
		}
		if !slices.Equal(got, []string{policy}) {
			t.Errorf("%q give the policies %q", commands, got)
		}
	}
}
