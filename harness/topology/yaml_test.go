package topology

import (
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"
)

const twoSwitches = `version: 1
switches:
  - {name: Zürich, hosts: 2}
  - name: 7
    hosts: 1
links:
  - [Zürich, 7]
`

func loadText(t *testing.T, text string) (*Topology, error) {
	t.Helper()
	path := filepath.Join(t.TempDir(), "office.yaml")
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return Load(path)
}

func TestLoadFilesAsPeopleSaveThem(t *testing.T) {
	want, err := New("office", []Switch{{"Zürich", 2}, {"7", 1}}, []Link{{0, 1}})
	if err != nil {
		t.Fatal(err)
	}
	utf16, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(twoSwitches)
	if err != nil {
		t.Fatal(err)
	}
	for name, text := range map[string]string{
		"clean":           twoSwitches,
		"BOM and CRLF":    "\ufeff" + strings.ReplaceAll(twoSwitches, "\n", "\r\n"),
		"UTF-16":          utf16,
		"capitals":        strings.ReplaceAll(twoSwitches, "hosts", "Hosts"),
		"no-break spaces": strings.ReplaceAll(twoSwitches, ": ", ":\u00a0"),
		"no version":      strings.TrimPrefix(twoSwitches, "version: 1\n"),
		"Markdown fence":  "```yaml\n" + twoSwitches + "```\n",
		"tabs":            strings.ReplaceAll(twoSwitches, "  ", "\t"),
		"Latin-1 comment": "# Gen\xe8ve\n" + twoSwitches,
		"document marks":  "---\n" + twoSwitches + "---\n",
	} {
		if got, err := loadText(t, text); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%s: got %+v, %v", name, got, err)
		}
	}
}

func TestLoadNamesTheFault(t *testing.T) {
	edit := func(old, with string) string { return strings.Replace(twoSwitches, old, with, 1) }
	for want, text := range map[string]string{
		"is empty":                         "",
		`line 1: version "2"`:              edit("1", "2"),
		`line 3: unknown key "host"`:       edit("hosts", "host"),
		`line 3: "2.5" is not a number`:    edit("2}", "2.5}"),
		`line 3: "-2" is not a number`:     edit("2}", "-2}"),
		"line 5: more hosts than":          edit("2}", "1000}"),
		"line 3 is not UTF-8":              edit("ü", "\xfc"),
		"line 4: a second switch":          edit("name: 7", "name: Zürich"),
		"line 4: a name is one line":       edit("name: 7", `name: "\e[2J"`),
		`line 7: no switch is named "8"`:   edit("7]", "8]"),
		"line 7: a link is a pair":         edit("7]", "7, 7]"),
		"linked to itself":                 edit("[Zürich", "[7"),
		"line 8: \"7\" and \"Zürich\" are": twoSwitches + "  - [7, Zürich]\n",
		"line 8: a second document":        twoSwitches + "---\n" + twoSwitches,
		`no links lead from switch "7"`:    edit("  - [Zürich, 7]\n", ""),
		"at least 2 hosts":                 edit("2}", "0}"),
		"has no switches":                  "name: x\n",
		"line 257: more switches than":     "switches:\n" + strings.Repeat("- {name: a}\n", 5000),
		"limit":                            strings.Repeat("#\n", maxYAMLBytes),
	} {
		if _, err := loadText(t, text); err == nil || !strings.Contains(err.Error(), want) || !strings.Contains(err.Error(), "office.yaml") {
			t.Errorf("got %v, want %q", err, want)
		}
	}
	if _, err := Load("fattree"); err == nil || !strings.Contains(err.Error(), "fat-tree, paper, single") {
		t.Errorf("an unknown name gives %v", err)
	}
}
