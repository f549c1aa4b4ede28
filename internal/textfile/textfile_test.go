package textfile

import (
	"bytes"
	"compress/gzip"
	"io"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"testing/iotest"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

const text = "name: café 😀\n\nlinks: 2\n"

func gzipped(plain string) string {
	var b bytes.Buffer
	w := gzip.NewWriter(&b)
	_, _ = io.WriteString(w, plain) // a Buffer takes everything
	_ = w.Close()
	return b.String()
}

func decode(t *testing.T, saved string) string {
	t.Helper()
	got, err := ReadAll(iotest.OneByteReader(strings.NewReader(saved)), 1<<20)
	if err != nil {
		t.Fatal(err)
	}
	return string(got)
}

func TestEveryFormGivesTheSameText(t *testing.T) {
	for name, enc := range map[string]encoding.Encoding{
		"UTF-8":             unicode.UTF8,
		"UTF-8 with a mark": unicode.UTF8BOM,
		"UTF-16LE":          unicode.UTF16(unicode.LittleEndian, unicode.UseBOM),
		"UTF-16BE":          unicode.UTF16(unicode.BigEndian, unicode.UseBOM),
		"UTF-16LE, no mark": unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM),
		"UTF-16BE, no mark": unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM),
		"UTF-32LE":          utf32.UTF32(utf32.LittleEndian, utf32.UseBOM),
		"UTF-32BE":          utf32.UTF32(utf32.BigEndian, utf32.UseBOM),
	} {
		for _, end := range []string{"\n", "\r\n", "\r", "\r\r\n"} {
			saved, err := enc.NewEncoder().String(strings.ReplaceAll(text, "\n", end) + "\x1a")
			if err != nil {
				t.Fatal(err)
			}
			if plain, packed := decode(t, saved), decode(t, gzipped(saved)); plain != text || packed != text {
				t.Errorf("%s with %q: got %q, and from gzip %q", name, end, plain, packed)
			}
		}
	}
}

func TestOtherBytesPass(t *testing.T) {
	for _, saved := range []string{"", "a", "caf\xe9\n", "a\x1ab\n"} {
		if got := decode(t, saved); got != saved {
			t.Errorf("got %q, want %q", got, saved)
		}
	}
}

func TestLineEndsAcrossBuffers(t *testing.T) {
	lineEnd := regexp.MustCompile(`\r\r\n|\r\n|\r`)
	for shift := range 13 {
		saved := strings.Repeat("x", shift) + strings.Repeat("a\r\nb\r\rc\r\r\n\r\n", 1000)
		if decode(t, saved) != lineEnd.ReplaceAllString(saved, "\n") {
			t.Errorf("wrong after %d more bytes", shift)
		}
	}
}

func TestReadFileErrors(t *testing.T) {
	packed := gzipped(text)
	for saved, want := range map[string]string{
		gzipped(strings.Repeat("123456789\n", 1e5)): "line 11: the text is longer than the limit of 100 bytes",
		packed[:len(packed)-3]:                      "cut off after line 3",
		"\x1f\x8bnot really gzip":                   "gzip header",
		"PK\x03\x04":                                "save the sheet as CSV",
	} {
		path := filepath.Join(t.TempDir(), "file")
		if err := os.WriteFile(path, []byte(saved), 0o600); err != nil {
			t.Fatal(err)
		}
		if _, err := ReadFile(path, 100); err == nil || !strings.Contains(err.Error(), want) || !strings.Contains(err.Error(), path) {
			t.Errorf("got %v, want the path and %q", err, want)
		}
	}
}
