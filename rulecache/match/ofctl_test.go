package match

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"ovs-lru/internal/sandbox"
	"ovs-lru/internal/sandbox/sandboxtest"
)

// asOfctlReads returns each match as ovs-ofctl prints it after a trip through
// OpenFlow.
func asOfctlReads(t *testing.T, matches []string) []string {
	t.Helper()
	prefix, err := sandbox.FindStock()
	if err != nil {
		sandboxtest.Missing(t, err)
	}
	cmd := exec.Command(filepath.Join(prefix, "bin", "ovs-ofctl"), "-F", "NXM", "parse-flows", "-")
	cmd.Stdin = strings.NewReader(strings.Join(matches, " actions=drop\n") + " actions=drop\n")
	out, err := cmd.CombinedOutput()
	var read []string
	for line := range strings.Lines(string(out)) {
		if _, flow, found := strings.Cut(line, " ADD "); found {
			read = append(read, strings.TrimSuffix(strings.TrimSpace(flow), "actions=drop"))
		}
	}
	if err != nil || len(read) != len(matches) {
		t.Fatalf("ovs-ofctl: %v\n%s", err, out)
	}
	return read
}

func ordinarySpellings(t testing.TB) []string {
	text, err := os.ReadFile("testdata/spellings.txt")
	if err != nil {
		t.Fatal(err)
	}
	return strings.Split(strings.TrimSpace(string(text)), "\n")[1:]
}

func TestMatchesMeanWhatTheyDoToOfctl(t *testing.T) {
	spellings := ordinarySpellings(t)
	var written []string
	for _, text := range spellings {
		m, err := parse(text)
		if err != nil {
			t.Fatalf("%s: %v", text, err)
		}
		written = append(written, m.String())
	}
	want, got := asOfctlReads(t, spellings), asOfctlReads(t, written)
	for i, text := range spellings {
		if got[i] != want[i] {
			t.Errorf("%s is written as %s, which ovs-ofctl reads as %s and not %s", text, written[i], got[i], want[i])
		}
		if _, err := parse(want[i]); err != nil {
			t.Errorf("ovs-ofctl prints %s as %s: %v", text, want[i], err)
		}
	}
}

func TestSpansSelectTheirBits(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		first := rapid.IntRange(0, 127).Draw(t, "first")
		last := rapid.IntRange(first, min(127, first+63)).Draw(t, "last")
		value := rapid.Uint64().Draw(t, "value") >> (63 - (last - first))
		var want Match
		for bit := first; bit <= last; bit++ {
			want = want.With(reg0+7-Field(bit/32), value>>(bit-first)<<(bit%32), 1<<(bit%32))
		}
		if got, err := parse(fmt.Sprintf("xxreg1[%d..%d]=%d", first, last, value)); err != nil || !slices.Equal(got, want) {
			t.Fatalf("got %v, %v; want %v", got, err, want)
		}
	})
}
