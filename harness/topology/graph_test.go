package topology

import (
	"fmt"
	"html"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"
	"pgregory.net/rapid"
)

const triangleGML = `Creator "a [drawing] program"
graph [
  multigraph 1
  label "switches: three"
  # a comment with a ] and a "
  edge [ source 7 target 3 LinkLabel "1 Gb/s [leased]" ]
  node [ id 7 label "Zürich" graphics [ x -1.5e3 id 99 ] ]
  node [ id 3 label "A &amp; B" ]
  node [
    id 5
    label "Zürich"
  ]
  edge [ source 3 target 7 ]
  edge [ source 3 target 3 ]
  edge [ target 5 source 3 ]
]
`

const triangleGraphML = `<?xml version="1.0" encoding="utf-8"?>
<graphml xmlns="http://graphml.graphdrawing.org/xmlns" xmlns:y="y">
  <key attr.name="label" for="node" id="d1"/><key attr.name="Country" for="node" id="d2"/>
  <graph edgedefault="directed">
    <edge source="n7" target="n3"><data key="d1">leased</data></edge>
    <node id="n7"><data key="d2">CH</data><data key="d1">Zürich</data></node>
    <node id="group"><graph>
      <node id="n3"><data key="d9"><y:ShapeNode><y:NodeLabel>A &amp; B</y:NodeLabel></y:ShapeNode></data></node>
    </graph></node>
    <node id="n5"><data key="d1"><![CDATA[Zürich]]></data></node>
    <edge source="n3" target="n7"/><edge source="n3" target="n3"/><edge source="n3" target="n5"/>
  </graph>
</graphml>
`

func TestGraphFilesAsPeopleSaveThem(t *testing.T) {
	want, err := New("office", []Switch{{"Zürich", 1}, {"A & B", 1}, {"Zürich (2)", 1}}, []Link{{0, 1}, {1, 2}})
	if err != nil {
		t.Fatal(err)
	}
	for _, clean := range []string{triangleGML, triangleGraphML} {
		utf16, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(strings.Replace(clean, "utf-8", "UTF-16", 1))
		if err != nil {
			t.Fatal(err)
		}
		for name, text := range map[string]string{
			"clean":        clean,
			"BOM and CRLF": "\ufeff" + strings.ReplaceAll(clean, "\n", "\r\n"),
			"UTF-16":       utf16,
			"Latin-1":      strings.NewReplacer("ü", "\xfc", "utf-8", "ISO-8859-1").Replace(clean),
			"capitals":     strings.NewReplacer("node", "Node", "source", "SOURCE").Replace(clean),
			"fenced":       "```\n" + clean + "```\n",
		} {
			if got, err := loadText(t, text); err != nil || !reflect.DeepEqual(got, want) {
				t.Errorf("%s, %.9q: got %+v, %v", name, clean, got, err)
			}
		}
	}
}

func TestGraphFaultsAreNamed(t *testing.T) {
	gml := func(old, with string) string { return strings.Replace(triangleGML, old, with, 1) }
	graphML := func(old, with string) string { return strings.Replace(triangleGraphML, old, with, 1) }
	var chain strings.Builder
	for i := range MaxSwitches + 1 {
		fmt.Fprintf(&chain, "node [ id %d ] edge [ source 0 target %[1]d ]\n", i)
	}
	for want, text := range map[string]string{
		`line 15: no node has the id "6"`:      gml("target 5", "target 6"),
		"line 15: the edge needs a source":     gml("target 5", ""),
		`line 9: a second node has the id "3"`: gml("id 5", "id 3"),
		"line 9: the node has no id":           gml("id 5", ""),
		"line 9: the network is not connected": gml("target 5", "target 7"),
		"cut off":                              strings.TrimSuffix(triangleGML, "]\n"),
		"a second graph follows":               triangleGML + triangleGML,
		"no nodes":                             "graph [ ]",
		"lists nest deeper than the limit":     "graph [" + strings.Repeat("a [", 1e5),
		"256 switches; the limit is 255":       "graph [" + chain.String() + "]",
		`line 11: no node has the id "n6"`:     graphML(`target="n5"`, `target="n6"`),
		"line 11: a hyperedge":                 graphML(`<edge source="n3"`, `<hyperedge source="n3"`),
		"line 13: a second graph":              graphML("</graphml>", "<graph/></graphml>"),
		"unexpected EOF":                       graphML("</graphml>", ""),
		"elements nest deeper than the limit":  "<graphml>" + strings.Repeat("<a>", 1e5),
		"a web page":                           "<!DOCTYPE html><html>",
		"entity &big;":                         `<!DOCTYPE graphml [<!ENTITY big "x">]><graphml>&big;</graphml>`,
	} {
		if _, err := loadText(t, text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestLargestPart(t *testing.T) {
	path := filepath.Join(t.TempDir(), "net.gml")
	text := "graph [ node [ id 1 ] node [ id 2 ] node [ id 3 ] node [ id 4 ] node [ id 5 ]" +
		"edge [ source 1 target 3 ] edge [ source 5 target 2 ] edge [ source 4 target 5 ] ]"
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	got := mustLoad(t, path+",largest")
	if !slices.Equal(got.Switches, []Switch{{"2", 1}, {"4", 1}, {"5", 1}}) || !slices.Equal(got.Links, []Link{{2, 0}, {1, 2}}) {
		t.Errorf("got %+v", got)
	}
}

func TestWrittenGraphsReadBack(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		labels := rapid.SliceOfN(rapid.StringMatching(`[a-c"<&#\[\]é ]{0,3}( \(2\))?`), 2, 12).Draw(t, "labels")
		node := rapid.IntRange(0, len(labels)-1)
		var edges []Link
		for i := 1; i < len(labels); i++ {
			edges = append(edges, Link{i, rapid.IntRange(0, i-1).Draw(t, "peer")})
		}
		for range rapid.IntRange(0, 20).Draw(t, "more edges") {
			edges = append(edges, Link{node.Draw(t, "source"), node.Draw(t, "target")})
		}
		gml, graphML := "graph [", `<graphml><key id="k" attr.name="label"/><graph>`
		for i, label := range labels {
			gml += fmt.Sprintf("node[id %d label \"%s\"]", 3*i, html.EscapeString(label))
			graphML += fmt.Sprintf(`<node id="%d"><data key="k">%s</data></node>`, 3*i, html.EscapeString(label))
		}
		var want []Link
		for _, e := range edges {
			gml += fmt.Sprintf("edge\n[\nsource %d\ttarget %d\n]\n", 3*e[0], 3*e[1])
			graphML += fmt.Sprintf(`<edge source="%d" target="%d"/>`, 3*e[0], 3*e[1])
			if e[0] != e[1] && !slices.Contains(want, e) && !slices.Contains(want, Link{e[1], e[0]}) {
				want = append(want, e)
			}
		}
		a, errA := parse(strings.NewReader(gml+"]"), "net", false)
		b, errB := parse(strings.NewReader(graphML+"</graph></graphml>"), "net", false)
		if errA != nil || errB != nil || !reflect.DeepEqual(a, b) || !slices.Equal(a.Links, want) || a.Hosts() != len(labels) {
			t.Fatalf("GML gives %+v, %v and GraphML %+v, %v; want links %v", a, errA, b, errB, want)
		}
		checkSound(t, a)
	})
}

// checkSound fails the test if names repeat or a link is a loop.
func checkSound(t rapid.TB, topo *Topology) {
	for i, s := range topo.Switches {
		if indexOf(topo.Switches, s.Name) != i || s.Name == "" || len(s.Name) > maxNameBytes || slices.Contains(topo.peers[i], i) {
			t.Fatalf("switch %d of %+v", i, topo)
		}
	}
}

func FuzzParse(f *testing.F) {
	for _, text := range []string{twoSwitches, triangleGML, triangleGraphML} {
		f.Add(text, false)
	}
	f.Fuzz(func(t *testing.T, text string, largest bool) {
		if topo, err := parse(strings.NewReader(text), "net", largest); err == nil {
			checkSound(t, topo)
		}
	})
}
