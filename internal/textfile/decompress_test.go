package textfile

import (
	"bytes"
	"encoding/hex"
	"io"
	"strings"
	"testing"

	"github.com/klauspost/compress/zstd"
	"github.com/pierrec/lz4/v4"
	"github.com/ulikunitz/xz"
)

func packWith[W io.WriteCloser](t testing.TB, plain string, open func(io.Writer) (W, error)) string {
	t.Helper()
	var b bytes.Buffer
	w, err := open(&b)
	if err != nil {
		t.Fatal(err)
	}
	if _, err := io.WriteString(w, plain); err != nil {
		t.Fatal(err)
	}
	if err := w.Close(); err != nil {
		t.Fatal(err)
	}
	return b.String()
}

func zstdOf(t testing.TB, plain string) string {
	return packWith(t, plain, func(w io.Writer) (*zstd.Encoder, error) { return zstd.NewWriter(w) })
}

// packings returns text in each compression.
func packings(t testing.TB) map[string]string {
	bzipped, err := hex.DecodeString("425a683931415926535979acdd6200000959f48010400010102b2f0800400000408020080040002000229a641a687a9a685309a680d313846927a855081823197075e2235f17724538509079acdd62") // Go has no encoder
	if err != nil {
		t.Fatal(err)
	}
	return map[string]string{
		"gzip":  gzipped(text),
		"zstd":  zstdOf(t, text),
		"xz":    packWith(t, text, xz.NewWriter),
		"lz4":   packWith(t, text, func(w io.Writer) (*lz4.Writer, error) { return lz4.NewWriter(w), nil }),
		"bzip2": string(bzipped),
	}
}

func TestCompressions(t *testing.T) {
	for name, packed := range packings(t) {
		for saved, want := range map[string]string{packed: text, packed + packed: text + text, gzipped(packed): text} {
			if got := decode(t, saved); got != want {
				t.Errorf("%s: got %q, want %q", name, got, want)
			}
		}
	}
}

func TestDamageIsNeverSilent(t *testing.T) {
	for name, packed := range packings(t) {
		for n := len("\xfd7zXZ\x00"); n < len(packed); n++ {
			flipped := []byte(packed)
			flipped[max(n, len(packed)/2)] ^= 0x10
			for damage, saved := range map[string]string{"cut": packed[:n], "flipped": string(flipped)} {
				if got, err := ReadAll(strings.NewReader(saved), 1<<20); err == nil && string(got) != text {
					t.Errorf("%s %s at byte %d gives %q and no error", name, damage, n, got)
				}
			}
		}
	}
}

func TestLimitsOfCompression(t *testing.T) {
	for saved, want := range map[string]string{
		gzipped(gzipped(gzipped(text))):                            "limit of 2 times",
		strings.Repeat(zstdOf(t, strings.Repeat("a", 1<<20)), 200): "limit of 128 MiB and 1000 times",
		gzipped(strings.Repeat("\x00", 257) + "ustar\x0000"):       "tar archive",
	} {
		r, err := Decompress(strings.NewReader(saved))
		if err == nil {
			_, err = io.Copy(io.Discard, r)
		}
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func FuzzReadAll(f *testing.F) {
	for _, packed := range packings(f) {
		f.Add([]byte(packed))
	}
	f.Fuzz(func(t *testing.T, saved []byte) {
		if got, err := ReadAll(bytes.NewReader(saved), 1<<16); err == nil && bytes.ContainsRune(got, '\r') {
			t.Errorf("%q has a CR", got)
		}
	})
}
