package topology

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
	"unicode"
)

// A graph is the nodes and edges of a GML or GraphML file.
type graph struct {
	nodes []graphNode
	edges []graphEdge
}

type graphNode struct {
	id, label string
	line      int
	group     bool // it holds other nodes
}

type graphEdge struct {
	ends [2]string // ids
	line int
}

// topology makes each node a switch with one host. With largest, it keeps only
// the largest connected part.
func (g *graph) topology(name string, largest bool) (*Topology, error) {
	if len(g.nodes) == 0 {
		return nil, errors.New("the graph has no nodes")
	}
	links, err := g.links()
	if err != nil {
		return nil, err
	}
	names, kept := g.names(), largestPart(len(g.nodes), links)
	var switches []Switch
	index := make([]int, len(names))
	for i, name := range names {
		if index[i] = len(switches); kept[i] {
			switches = append(switches, Switch{name, 1})
		}
	}
	if cut := slices.Index(kept, false); cut >= 0 && !largest && len(switches) <= MaxSwitches {
		return nil, fmt.Errorf("line %d: the network is not connected: no links lead from switch %q to switch %q; "+
			"to use the largest part, %d of %d switches, add %q to the file's name",
			g.nodes[cut].line, names[cut], switches[0].Name, len(switches), len(names), largestSuffix)
	}
	links = slices.DeleteFunc(links, func(l Link) bool { return !kept[l[0]] })
	for i, l := range links {
		links[i] = Link{index[l[0]], index[l[1]]}
	}
	return New(name, switches, links)
}

// links returns one link for each pair of different nodes that have an edge,
// whatever its direction.
func (g *graph) links() ([]Link, error) {
	index := make(map[string]int, len(g.nodes))
	for i, n := range g.nodes {
		if n.id == "" {
			return nil, fmt.Errorf("line %d: the node has no id", n.line)
		}
		if _, taken := index[n.id]; taken {
			return nil, fmt.Errorf("line %d: a second node has the id %.40q", n.line, n.id)
		}
		index[n.id] = i
	}
	var links []Link
	seen := map[Link]bool{}
	for _, e := range g.edges {
		var l Link
		for i, id := range e.ends {
			var known bool
			if l[i], known = index[id]; id == "" {
				return nil, fmt.Errorf("line %d: the edge needs a source and a target", e.line)
			} else if !known {
				return nil, fmt.Errorf("line %d: no node has the id %.40q", e.line, id)
			}
		}
		if pair := (Link{min(l[0], l[1]), max(l[0], l[1])}); l[0] != l[1] && !seen[pair] {
			seen[pair] = true
			links = append(links, l)
		}
	}
	return links, nil
}

// names returns a different name for each node: its label, or else its id.
// Repeats are numbered: Paris, Paris (2).
func (g *graph) names() []string {
	names := make([]string, len(g.nodes))
	uses := map[string]int{}
	for i, n := range g.nodes {
		base := cmp.Or(oneLine(n.label), oneLine(n.id), "node")
		name := base
		for uses[name] > 0 {
			uses[base]++
			name = fmt.Sprintf("%s (%d)", base, uses[base])
		}
		names[i], uses[name] = name, 1
	}
	return names
}

// oneLine makes a label fit to be a name, with room left for a number.
func oneLine(label string) string {
	words := strings.FieldsFunc(label, func(r rune) bool { return unicode.IsSpace(r) || unicode.IsControl(r) })
	line := strings.Join(words, " ")
	return strings.ToValidUTF8(line[:min(len(line), maxNameBytes-10)], "")
}

// largestPart reports for each of n nodes whether it is in the largest connected
// part. Of equal parts, the one with the earliest node wins.
func largestPart(n int, links []Link) []bool {
	peers := make([][]int, n)
	for _, l := range links {
		peers[l[0]], peers[l[1]] = append(peers[l[0]], l[1]), append(peers[l[1]], l[0])
	}
	var largest []int
	seen := make([]bool, n)
	for start := range n {
		if seen[start] {
			continue
		}
		seen[start] = true
		part := []int{start}
		for i := 0; i < len(part); i++ {
			for _, peer := range peers[part[i]] {
				if !seen[peer] {
					seen[peer], part = true, append(part, peer)
				}
			}
		}
		if len(part) > len(largest) {
			largest = part
		}
	}
	kept := make([]bool, n)
	for _, node := range largest {
		kept[node] = true
	}
	return kept
}
