package textfile

import (
	"bytes"
	"encoding/hex"
	"flag"
	"io"
	"strings"
	"testing"

	"github.com/klauspost/compress/zstd"
	"github.com/pierrec/lz4/v4"
	"github.com/ulikunitz/xz"
	"pgregory.net/rapid"
)

func TestMain(m *testing.M) {
	_ = flag.Set("rapid.seed", "1") // a flag on the command line overrides it
	m.Run()
}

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

func xzOf(t testing.TB, plain string) string {
	return packWith(t, plain, xz.WriterConfig{DictCap: 1 << 16}.NewWriter)
}

func lz4Of(t testing.TB, plain string) string {
	return packWith(t, plain, func(w io.Writer) (*lz4.Writer, error) { return lz4.NewWriter(w), nil })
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
		"xz":    xzOf(t, text),
		"lz4":   lz4Of(t, text),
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

// Joined files need not end at the end of a line, and may be empty.
func TestUnpackingUndoesPacking(t *testing.T) {
	packers := []func(testing.TB, string) string{
		func(_ testing.TB, plain string) string { return gzipped(plain) }, zstdOf, xzOf, lz4Of,
	}
	rapid.Check(t, func(r *rapid.T) {
		pack := packers[rapid.IntRange(0, len(packers)-1).Draw(r, "compression")]
		want := "#" // so that it is no compression's magic number
		saved := pack(t, want)
		for _, part := range rapid.SliceOfN(rapid.SliceOf(rapid.Byte()), 0, 2).Draw(r, "parts") {
			saved, want = saved+pack(t, string(part)), want+string(part)
		}
		plain, err := Decompress(strings.NewReader(saved))
		if err != nil {
			r.Fatal(err)
		}
		if got, err := io.ReadAll(plain); err != nil || string(got) != want {
			r.Fatalf("got %q and %v, want %q", got, err, want)
		}
	})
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
