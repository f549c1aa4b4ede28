package topology

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"strings"

	"ovs-lru/internal/textfile"
	"ovs-lru/topologies"
)

// Limits of a topology file.
const (
	maxFileBytes = 16 << 20
	maxNameBytes = 100
	maxNesting   = 32
)

// largestSuffix follows the name of a GML or GraphML file to ask for the largest
// connected part of its graph.
const largestSuffix = ",largest"

// Names lists the built-in topologies.
func Names() []string {
	files, _ := fs.Glob(topologies.Files, "*.yaml") // fails only on a bad pattern
	for i, f := range files {
		files[i] = strings.TrimSuffix(f, ".yaml")
	}
	return files
}

// File returns the path of the file that Load would try for nameOrFile.
func File(nameOrFile string) string {
	if _, err := os.Stat(nameOrFile); err == nil {
		return nameOrFile
	}
	return strings.TrimSuffix(nameOrFile, largestSuffix)
}

// Load returns the built-in topology of that name, or else reads a YAML, GML or
// GraphML file, or else builds the network that Mininet's --topo would.
func Load(nameOrFile string) (*Topology, error) {
	path := File(nameOrFile)
	f, err := topologies.Files.Open(nameOrFile + ".yaml")
	if err != nil {
		if info, err := os.Stat(path); isMininetName(nameOrFile) && (err != nil || info.IsDir()) {
			return mininet(nameOrFile)
		}
		f, err = os.Open(path)
	}
	if errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("topology %q is neither a file, nor one of %s, nor a name of Mininet's such as tree,2,3 or linear,4",
			nameOrFile, strings.Join(Names(), ", "))
	} else if err != nil {
		return nil, fmt.Errorf("read topology: %w", err)
	}
	defer f.Close()
	t, err := parse(f, baseName(path), path != nameOrFile)
	if err != nil {
		return nil, fmt.Errorf("read topology %s: %w", path, err)
	}
	return t, nil
}

// baseName turns zoo/Abilene.gml.gz into Abilene.
func baseName(path string) string {
	name := strings.TrimSuffix(filepath.Base(path), ".gz")
	return strings.TrimSuffix(name, filepath.Ext(name))
}

var (
	markdownFence = regexp.MustCompile("(?m)^[ \t]*```\\w*[ \t]*$")
	xmlStart      = regexp.MustCompile(`\A\s*<`)
	gmlStart      = regexp.MustCompile(`(?im)^(?:[^#:\n]*[\s\x{a0}])?graph[\s\x{a0}]*\[`)
	yamlStart     = regexp.MustCompile(`(?im)^[^#\n]*\bswitches"?\s*:`)
)

// parse tells the format by the content, since downloads often lose their extension.
func parse(r io.Reader, name string, largest bool) (*Topology, error) {
	text, err := textfile.ReadAll(r, maxFileBytes)
	if err != nil {
		return nil, err
	}
	text = markdownFence.ReplaceAll(text, nil)
	g := &graph{}
	switch head := text[:min(len(text), 64<<10)]; {
	case xmlStart.Match(head):
		err = g.readGraphML(text)
	case startsBefore(gmlStart, yamlStart, head):
		err = g.readGML(text)
	case largest:
		return nil, fmt.Errorf("%q applies only to GML and GraphML", largestSuffix)
	default:
		return parseYAML(text, name)
	}
	if err != nil {
		return nil, err
	}
	return g.topology(name, largest)
}

// startsBefore reports whether a matches text, and earlier than b does.
func startsBefore(a, b *regexp.Regexp, text []byte) bool {
	atA, atB := a.FindIndex(text), b.FindIndex(text)
	return atA != nil && (atB == nil || atA[0] < atB[0])
}
