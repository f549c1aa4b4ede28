package released

import (
	"encoding/json"
	"fmt"
	"os"
	"strings"
	"testing"

	"ovs-lru/internal/retention"
	"ovs-lru/internal/sandbox"
	"ovs-lru/internal/sandbox/sandboxtest"
)

// conf.db.records is a database that an operator set up under a release, with
// every retention key. It lacks only the first record, Open vSwitch's schema.
// retention-show.txt holds lines that the release's switch then showed.
func TestStoredDatabase(t *testing.T) {
	t.Parallel()
	for _, path := range stored(t, "conf.db.records") {
		ctx := t.Context()
		ovs := sandboxtest.Patched(t, sandbox.Options{})
		ovs.Kill(sandbox.Switch)
		ovs.Kill(sandbox.Database)
		schema := strings.SplitAfterN(contentOf(t, ovs.DBFile()), "\n", 3)
		check(t, os.WriteFile(ovs.DBFile(), []byte(schema[0]+schema[1]+contentOf(t, path)), 0o600))
		check(t, ovs.Restart(ctx, sandbox.Database))
		check(t, ovs.Restart(ctx, sandbox.Switch))

		shown, err := ovs.Appctl(ctx, "retention/show")
		check(t, err)
		today := settingsIn(shown)
		for setting := range settingsIn(contentOf(t, strings.Replace(path, "conf.db.records", "retention-show.txt", 1))) {
			if !today[setting] {
				t.Errorf("%s: the switch lost %s:\n%s", path, setting, shown)
			}
		}
		if log := ovs.Log(sandbox.Switch); strings.Contains(log, "retain-") {
			t.Errorf("%s: the switch objects to a key:\n%s", path, log)
		}
	}
}

// settingsIn returns each setting of retention/show, after the name of its table.
func settingsIn(shown string) map[string]bool {
	settings := map[string]bool{}
	var table string
	for line := range strings.Lines(shown) {
		if list, ok := strings.CutPrefix(line, "  settings:"); ok {
			for _, setting := range strings.Fields(list) {
				settings[table+" "+setting] = true
			}
		} else if !strings.HasPrefix(line, " ") {
			table = strings.TrimSpace(line)
		}
	}
	return settings
}

func retainDatapath(t *testing.T, ovs *sandbox.Sandbox) {
	t.Helper()
	_, err := ovs.Vsctl(t.Context(), "set", "Open_vSwitch", ".", "other_config:retain-datapath=true")
	check(t, err)
	check(t, ovs.Sweep(t.Context()))
}

func TestSwitchCommandsAndStatistics(t *testing.T) {
	t.Parallel()
	ctx := t.Context()
	ovs := sandboxtest.Patched(t, sandbox.Options{})
	check(t, ovs.AddBridge(ctx, "br0", 0, "other_config:retain-tables=0", "other_config:retain-target-0=5"))
	check(t, ovs.LimitTable(ctx, "br0", 0, 100, true))
	retainDatapath(t, ovs)
	replies := map[string]string{}
	for _, command := range []string{"list-commands", retention.StatsCommand} {
		var err error
		replies[command], err = ovs.Appctl(ctx, command)
		check(t, err)
	}
	var stats any
	check(t, json.Unmarshal([]byte(replies[retention.StatsCommand]), &stats))
	lines := fieldsOf(retention.StatsCommand+" ", stats)
	for _, word := range strings.Fields(replies["list-commands"]) {
		if strings.HasPrefix(word, "retention/") {
			lines = append(lines, word)
		}
	}
	wantKept(t, "switch.txt", lines)
}

func TestStoredStatistics(t *testing.T) {
	for _, path := range stored(t, "retention-stats.json") {
		stats, err := retention.ParseStats(contentOf(t, path))
		check(t, err)
		var was, is any
		check(t, json.Unmarshal([]byte(contentOf(t, path)), &was))
		again, err := json.Marshal(stats)
		check(t, err)
		check(t, json.Unmarshal(again, &is))
		wantValues(t, path+": ", is, was)
	}
}

// wantValues checks that got has every field of want, with the same value.
func wantValues(t *testing.T, path string, got, want any) {
	t.Helper()
	object, isObject := want.(map[string]any)
	if !isObject && fmt.Sprint(got) != fmt.Sprint(want) {
		t.Errorf("%s is %v, and was %v", path, got, want)
	}
	members, _ := got.(map[string]any)
	for key, member := range object {
		wantValues(t, path+"."+key, members[key], member)
	}
}
