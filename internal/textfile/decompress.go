package textfile

import (
	"bufio"
	"compress/bzip2"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/klauspost/compress/gzip" // a third faster than the standard one
	"github.com/klauspost/compress/zstd"
	"github.com/pierrec/lz4/v4"
)

// Limits of compressed input.
const (
	maxLayers = 2 // a web server may compress a compressed file again
	// Past freeSize, input may unpack to at most maxRatio times its own size.
	// Real files stay far below that, and a decompression bomb does not.
	freeSize      = 128 << 20
	maxRatio      = 1000
	maxZstdWindow = 128 << 20 // the most that the zstd command takes by default
)

type compression struct {
	name   string
	magics []string
	open   func(io.Reader) (io.Reader, error)
}

var compressions = []compression{
	{"gzip", []string{"\x1f\x8b"}, func(r io.Reader) (io.Reader, error) { return gzip.NewReader(r) }},
	{"xz", []string{"\xfd7zXZ\x00"}, openXZ},
	// pzstd starts its files with a skippable frame.
	{"zstd", []string{"\x28\xb5\x2f\xfd", "\x50\x2a\x4d\x18"}, func(r io.Reader) (io.Reader, error) {
		// Without concurrency the decoder has no goroutine, and needs no Close.
		return zstd.NewReader(r, zstd.WithDecoderConcurrency(1), zstd.WithDecoderMaxWindow(maxZstdWindow))
	}},
	{"lz4", []string{"\x04\x22\x4d\x18", "\x02\x21\x4c\x18"}, func(r io.Reader) (io.Reader, error) { return lz4.NewReader(r), nil }},
	{"bzip2", []string{"BZh1", "BZh2", "BZh3", "BZh4", "BZh5", "BZh6", "BZh7", "BZh8", "BZh9"},
		func(r io.Reader) (io.Reader, error) { return bzip2.NewReader(r), nil }},
}

// archives are recognised only to say what to do about them.
var archives = []struct {
	at                  int
	magic, name, advice string
}{
	{0, "PK\x03\x04", "a zip archive or a workbook", "unpack it, or save the sheet as CSV"},
	{0, "\xd0\xcf\x11\xe0", "an Office document", "save it as CSV or plain text"},
	{0, "7z\xbc\xaf\x27\x1c", "a 7-Zip archive", "unpack it"},
	{0, "Rar!\x1a\x07", "a RAR archive", "unpack it"},
	{0, "\x89LZO\x00", "compressed with lzop", "unpack it with lzop -dc"},
	{257, "ustar\x00", "a tar archive", "unpack it"},
	{257, "ustar  \x00", "a tar archive", "unpack it"},
}

// Decompress undoes gzip, zstd, xz, bzip2 and lz4 if r starts with one of them,
// and otherwise only buffers r. The content need not be text.
func Decompress(r io.Reader) (*bufio.Reader, error) {
	packed := &countingReader{r: r}
	buffered := bufio.NewReaderSize(packed, bufferSize)
	for layer := 0; ; layer++ {
		if _, err := peek(buffered, sniffSize); err != nil {
			return nil, err
		}
		head, _ := buffered.Peek(buffered.Buffered()) // a live pipe may be slow to give more
		c, err := compressionOf(string(head))
		switch {
		case err != nil:
			return nil, err
		case c == nil:
			return buffered, nil
		case layer == maxLayers:
			return nil, fmt.Errorf("the file is compressed more often than the limit of %d times: unpack it first", maxLayers)
		}
		plain, err := c.open(buffered)
		if err != nil {
			return nil, fmt.Errorf("%s header: %w", c.name, err)
		}
		buffered = bufio.NewReaderSize(&unpacked{r: plain, name: c.name, packed: packed}, bufferSize)
	}
}

// compressionOf returns that of a file that starts with head, or nil.
func compressionOf(head string) (*compression, error) {
	for i, c := range compressions {
		if slices.ContainsFunc(c.magics, func(magic string) bool { return strings.HasPrefix(head, magic) }) {
			return &compressions[i], nil
		}
	}
	for _, a := range archives {
		if strings.HasPrefix(head[min(a.at, len(head)):], a.magic) {
			return nil, fmt.Errorf("the file is %s: %s", a.name, a.advice)
		}
	}
	return nil, nil
}

// countingReader counts the bytes read. Its first error stays, so that a peek
// cannot swallow it.
type countingReader struct {
	r    io.Reader
	size int64
	err  error
}

func (c *countingReader) Read(p []byte) (n int, err error) {
	if c.err == nil {
		n, c.err = c.r.Read(p)
		c.size += int64(n)
	}
	return n, c.err
}

// unpacked enforces the limit on size, and names the format in its errors. The
// first error stays, since not every decoder can be read after one.
type unpacked struct {
	r      io.Reader
	name   string
	packed *countingReader
	size   int64
	err    error
}

func (u *unpacked) Read(p []byte) (int, error) {
	if u.err != nil {
		return 0, u.err
	}
	n, err := u.r.Read(p)
	u.size += int64(n)
	switch {
	case u.size > max(freeSize, maxRatio*u.packed.size):
		u.err = fmt.Errorf("the file unpacks to more than the limit of %d MiB and %d times its size: if it is genuine, unpack it first",
			freeSize>>20, maxRatio)
	case err == nil:
	case errors.Is(err, io.ErrUnexpectedEOF):
		u.err = io.ErrUnexpectedEOF
	case errors.Is(err, io.EOF):
		u.err = io.EOF
	default:
		u.err = fmt.Errorf("unpack %s: %w", u.name, err)
	}
	return n, u.err
}
