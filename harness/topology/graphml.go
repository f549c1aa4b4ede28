package topology

import (
	"bytes"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
)

// A graphMLReader follows the elements of a GraphML file.
type graphMLReader struct {
	*graph
	open      []element
	labelKeys map[string]bool // ids of the <key> elements that declare a node's label
	graphs    int
}

// An element is one that has begun and not ended.
type element struct {
	name  string
	node  int  // index of the nearest <node> around or at it, or -1
	label bool // its text is that node's label
}

// readGraphML reads nodes and edges at any depth, so that the groups of a
// drawing program do not hide their members.
func (g *graph) readGraphML(text []byte) error {
	decoder := xml.NewDecoder(bytes.NewReader(asUTF8(bytes.ReplaceAll(text, []byte("\u00a0"), []byte(" ")))))
	decoder.Entity = xml.HTMLEntity
	// The text is UTF-8 by now, whatever its first line declares.
	decoder.CharsetReader = func(_ string, r io.Reader) (io.Reader, error) { return r, nil }
	r := graphMLReader{graph: g, open: []element{{node: -1}}, labelKeys: map[string]bool{}}
	for {
		line, _ := decoder.InputPos()
		token, err := decoder.Token()
		if errors.Is(err, io.EOF) {
			g.dropGroups()
			return nil
		} else if err != nil {
			return err
		}
		switch token := token.(type) {
		case xml.StartElement:
			if err := r.start(token, line); err != nil {
				return fmt.Errorf("line %d: %w", line, err)
			}
		case xml.EndElement:
			r.open = r.open[:len(r.open)-1]
		case xml.CharData:
			if e := r.open[len(r.open)-1]; e.label && g.nodes[e.node].label == "" {
				g.nodes[e.node].label = strings.TrimSpace(string(token))
			}
		}
	}
}

func (r *graphMLReader) start(tag xml.StartElement, line int) error {
	attribute := func(name string) string {
		if i := slices.IndexFunc(tag.Attr, func(a xml.Attr) bool { return strings.EqualFold(a.Name.Local, name) }); i >= 0 {
			return strings.TrimSpace(tag.Attr[i].Value)
		}
		return ""
	}
	parent := r.open[len(r.open)-1]
	e := element{name: strings.ToLower(tag.Name.Local), node: parent.node}
	switch path := parent.name + "/" + e.name; {
	case len(r.open) > maxNesting:
		return fmt.Errorf("elements nest deeper than the limit of %d", maxNesting)
	case path == "/html":
		return errors.New("this is a web page; download the raw file")
	case parent.name == "" && e.name != "graphml":
		return fmt.Errorf("the XML starts with <%.40s>, and GraphML with <graphml>", e.name)
	case path == "graphml/key":
		r.labelKeys[attribute("id")] = slices.Contains([]string{"label", "name"}, strings.ToLower(attribute("attr.name")))
	case path == "graphml/graph":
		if r.graphs++; r.graphs > 1 {
			return errors.New("a second graph; a file holds one topology")
		}
	case path == "node/graph" && e.node >= 0:
		r.nodes[e.node].group = true
	case path == "graph/node":
		e.node = len(r.nodes)
		r.nodes = append(r.nodes, graphNode{id: attribute("id"), line: line})
	case path == "graph/edge":
		r.edges = append(r.edges, graphEdge{[2]string{attribute("source"), attribute("target")}, line})
	case path == "graph/hyperedge":
		return errors.New("a hyperedge is not a link; draw it as a node with edges")
	case path == "node/data":
		e.label = e.node >= 0 && r.labelKeys[attribute("key")]
	case e.name == "nodelabel": // yEd's
		e.label = e.node >= 0
	}
	r.open = append(r.open, e)
	return nil
}

// dropGroups removes the nodes that only hold others, and have no edge themselves.
func (g *graph) dropGroups() {
	linked := map[string]bool{}
	for _, e := range g.edges {
		linked[e.ends[0]], linked[e.ends[1]] = true, true
	}
	g.nodes = slices.DeleteFunc(g.nodes, func(n graphNode) bool { return n.group && !linked[n.id] })
}
