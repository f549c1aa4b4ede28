package topology

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"go.yaml.in/yaml/v3"
)

const (
	fileVersion  = 1
	maxYAMLBytes = 1 << 20
)

// parseYAML walks YAML nodes rather than decoding into structs, so that every
// error has a line.
func parseYAML(text []byte, name string) (*Topology, error) {
	root, err := document(text)
	if err != nil {
		return nil, err
	}
	top, err := fields(root, "version", "name", "switches", "links")
	if err != nil {
		return nil, err
	}
	if v := top["version"]; v != nil && v.Value != strconv.Itoa(fileVersion) {
		return nil, errorAt(v, "version %q is not known; this bench reads version %d", v.Value, fileVersion)
	}
	if n := top["name"]; n != nil {
		if name, err = parseName(n); err != nil {
			return nil, err
		}
	}
	switches, err := parseSwitches(top["switches"])
	if err != nil {
		return nil, err
	}
	links, err := parseLinks(top["links"], switches)
	if err != nil {
		return nil, err
	}
	return New(name, switches, links)
}

var (
	leadingBlanks = regexp.MustCompile(`(?m)^[ \t]+`)
	comment       = regexp.MustCompile(`(?:^|\s)#[^"']*$`)
)

// tidy undoes what editors and web pages do to YAML. Lines keep their numbers.
func tidy(text []byte) []byte {
	// YAML takes a no-break space for a letter, and refuses tabs as indentation.
	text = bytes.ReplaceAll(text, []byte("\u00a0"), []byte(" "))
	return leadingBlanks.ReplaceAllFunc(text, func(blanks []byte) []byte {
		return bytes.ReplaceAll(blanks, []byte("\t"), []byte("  "))
	})
}

func document(text []byte) (*yaml.Node, error) {
	if len(text) > maxYAMLBytes {
		return nil, fmt.Errorf("the text is longer than the limit of %d bytes for YAML", maxYAMLBytes)
	}
	for i, line := range bytes.Split(text, []byte("\n")) {
		if !utf8.Valid(comment.ReplaceAll(line, nil)) {
			return nil, fmt.Errorf("line %d is not UTF-8; save the file as UTF-8", i+1)
		}
	}
	text = tidy(bytes.ToValidUTF8(text, nil))
	decoder := yaml.NewDecoder(bytes.NewReader(text))
	var doc, more yaml.Node
	if err := decoder.Decode(&doc); errors.Is(err, io.EOF) {
		return nil, errors.New("the file is empty")
	} else if err != nil {
		return nil, err
	}
	if err := decoder.Decode(&more); err == nil && more.Content[0].Tag != "!!null" {
		return nil, errorAt(&more, "a second document; a file holds one topology")
	} else if err != nil && !errors.Is(err, io.EOF) {
		return nil, err
	}
	return doc.Content[0], nil
}

func parseSwitches(list *yaml.Node) ([]Switch, error) {
	nodes, err := items(list, "switches", MaxSwitches)
	if err != nil {
		return nil, err
	}
	var switches []Switch
	hosts := 0
	for _, node := range nodes {
		f, err := fields(node, "name", "hosts")
		if err != nil {
			return nil, err
		}
		if f["name"] == nil {
			return nil, errorAt(node, "the switch has no name")
		}
		var s Switch
		if s.Name, err = parseName(f["name"]); err != nil {
			return nil, err
		}
		if indexOf(switches, s.Name) >= 0 {
			return nil, errorAt(node, "a second switch is named %q", s.Name)
		}
		if h := f["hosts"]; h != nil {
			if s.Hosts, err = strconv.Atoi(h.Value); err != nil || s.Hosts < 0 {
				return nil, errorAt(h, "%q is not a number of hosts", h.Value)
			}
			if s.Hosts > MaxHosts-hosts {
				return nil, errorAt(h, "more hosts than the limit of %d in all", MaxHosts)
			}
			hosts += s.Hosts
		}
		switches = append(switches, s)
	}
	return switches, nil
}

func parseLinks(list *yaml.Node, switches []Switch) ([]Link, error) {
	nodes, err := items(list, "links", maxLinks)
	if err != nil {
		return nil, err
	}
	var links []Link
	for _, node := range nodes {
		if node = resolve(node); node.Kind != yaml.SequenceNode || len(node.Content) != 2 {
			return nil, errorAt(node, "a link is a pair of switches, such as [A, B]")
		}
		var l Link
		for i, end := range node.Content {
			if l[i] = indexOf(switches, resolve(end).Value); l[i] < 0 {
				return nil, errorAt(end, "no switch is named %q", resolve(end).Value)
			}
		}
		if l[0] == l[1] {
			return nil, errorAt(node, "switch %q is linked to itself", switches[l[0]].Name)
		}
		if slices.Contains(links, l) || slices.Contains(links, Link{l[1], l[0]}) {
			return nil, errorAt(node, "%q and %q are already linked; a link works both ways", switches[l[0]].Name, switches[l[1]].Name)
		}
		links = append(links, l)
	}
	return links, nil
}

func parseName(n *yaml.Node) (string, error) {
	if n.Value == "" || len(n.Value) > maxNameBytes || strings.ContainsFunc(n.Value, unicode.IsControl) {
		return "", errorAt(n, "a name is one line of text, of at most %d bytes", maxNameBytes)
	}
	return n.Value, nil
}

func indexOf(switches []Switch, name string) int {
	return slices.IndexFunc(switches, func(s Switch) bool { return s.Name == name })
}

// fields returns the values of a mapping that has only known keys, in any
// letter case. A key without a value counts as absent.
func fields(n *yaml.Node, known ...string) (map[string]*yaml.Node, error) {
	if n = resolve(n); n.Kind != yaml.MappingNode {
		return nil, errorAt(n, "expected a mapping with the keys %s", strings.Join(known, ", "))
	}
	values := map[string]*yaml.Node{}
	for pair := range slices.Chunk(n.Content, 2) {
		key, value := strings.ToLower(pair[0].Value), resolve(pair[1])
		if !slices.Contains(known, key) {
			return nil, errorAt(pair[0], "unknown key %q; the keys here are %s", pair[0].Value, strings.Join(known, ", "))
		}
		if values[key] != nil {
			return nil, errorAt(pair[0], "key %q is given twice", key)
		}
		if value.Tag != "!!null" {
			values[key] = value
		}
	}
	return values, nil
}

func items(list *yaml.Node, what string, limit int) ([]*yaml.Node, error) {
	switch {
	case list == nil:
		return nil, nil
	case list.Kind != yaml.SequenceNode:
		return nil, errorAt(list, "%s must be a list", what)
	case len(list.Content) > limit:
		return nil, errorAt(list.Content[limit], "more %s than the limit of %d", what, limit)
	}
	return list.Content, nil
}

func resolve(n *yaml.Node) *yaml.Node {
	if n.Kind == yaml.AliasNode {
		return n.Alias
	}
	return n
}

func errorAt(n *yaml.Node, format string, args ...any) error {
	return fmt.Errorf("line %d: %s", n.Line, fmt.Sprintf(format, args...))
}
