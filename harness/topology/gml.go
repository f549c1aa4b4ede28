package topology

import (
	"cmp"
	"errors"
	"fmt"
	"html"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/encoding/charmap"
)

// readGML reads the Graph Modelling Language: lists of KEY VALUE, where a value
// is a word, a string in quotes or a list in brackets.
func (g *graph) readGML(text []byte) error {
	text = asUTF8(text)
	// What stands before the graph, such as Creator "yFiles", says nothing about it.
	start := gmlStart.FindIndex(text)
	if start == nil {
		return errors.New(`there is no "graph ["`)
	}
	s := &gmlScanner{rest: string(text[start[1]:]), line: 1 + strings.Count(string(text[:start[1]]), "\n")}
	err := s.list(1, func(key string) gmlFields {
		switch key {
		case "node":
			g.nodes = append(g.nodes, graphNode{line: s.line})
			n := &g.nodes[len(g.nodes)-1]
			return gmlFields{"id": &n.id, "label": &n.label}
		case "edge":
			g.edges = append(g.edges, graphEdge{line: s.line})
			e := &g.edges[len(g.edges)-1]
			return gmlFields{"source": &e.ends[0], "target": &e.ends[1]}
		}
		return nil
	}, nil)
	if err == nil && gmlStart.MatchString(s.rest) {
		err = errors.New("a second graph follows; a file holds one topology")
	}
	if err != nil {
		return fmt.Errorf("line %d: %w", s.line, err)
	}
	return nil
}

// asUTF8 reads text that is not UTF-8 as Latin-1, the encoding of GML's standard.
// A wrong guess changes only how labels look.
func asUTF8(text []byte) []byte {
	if !utf8.Valid(text) {
		text, _ = charmap.Windows1252.NewDecoder().Bytes(text) // every byte has a character
	}
	return text
}

// gmlFields say where the values of some keys of a list go.
type gmlFields map[string]*string

type gmlScanner struct {
	rest string
	line int
}

// list reads up to the bracket that closes a list. It stores the values that
// fields asks for. For each list within, open, if given, returns its fields.
func (s *gmlScanner) list(depth int, open func(key string) gmlFields, fields gmlFields) error {
	if depth > maxNesting {
		return fmt.Errorf("lists nest deeper than the limit of %d", maxNesting)
	}
	for {
		key, err := s.next()
		if err != nil || key == "]" {
			return err
		}
		if first, _ := utf8.DecodeRuneInString(key); !unicode.IsLetter(first) && first != '_' {
			return fmt.Errorf("%.40q stands where a key should; is a quote missing or doubled?", key)
		}
		value, err := s.next()
		switch key = strings.ToLower(key); {
		case err != nil:
		case value == "]":
			err = fmt.Errorf("key %.40q has no value", key)
		case value == "[" && open != nil:
			err = s.list(depth+1, nil, open(key))
		case value == "[":
			err = s.list(depth+1, nil, nil)
		case fields[key] != nil:
			*fields[key] = cmp.Or(*fields[key], html.UnescapeString(strings.Trim(value, `"“”`)))
		}
		if err != nil {
			return err
		}
	}
}

func (s *gmlScanner) take(n int) string {
	taken := s.rest[:n]
	s.rest, s.line = s.rest[n:], s.line+strings.Count(taken, "\n")
	return taken
}

// until returns how many bytes precede the first character for which stop is true.
func (s *gmlScanner) until(stop func(rune) bool) int {
	if i := strings.IndexFunc(s.rest, stop); i >= 0 {
		return i
	}
	return len(s.rest)
}

// next returns a bracket, a word, or a string with its quotes.
func (s *gmlScanner) next() (string, error) {
	for {
		s.take(s.until(func(r rune) bool { return !unicode.IsSpace(r) }))
		switch first, size := utf8.DecodeRuneInString(s.rest); {
		case s.rest == "":
			return "", errors.New(`the file is cut off: a "[" has no "]"`)
		case first == '#':
			s.take(s.until(func(r rune) bool { return r == '\n' }))
		case first == '[' || first == ']':
			return s.take(1), nil
		case first == '"' || first == '“':
			closing := map[rune]string{'"': `"`, '“': "”"}[first]
			end := strings.Index(s.rest[size:], closing)
			if end < 0 {
				return "", errors.New("a string has no closing quote")
			}
			return s.take(size + end + len(closing)), nil
		default:
			return s.take(s.until(func(r rune) bool { return unicode.IsSpace(r) || strings.ContainsRune(`[]"`, r) })), nil
		}
	}
}
