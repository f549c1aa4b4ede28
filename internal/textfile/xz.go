package textfile

import (
	"bufio"
	"bytes"
	"errors"
	"io"

	"github.com/ulikunitz/xz"
)

// xzReader reports a file that is cut off in or before a block's header, which
// the library takes for a proper end.
type xzReader struct {
	*xz.Reader
	packed *tailReader
}

func openXZ(r io.Reader) (io.Reader, error) {
	packed := &tailReader{r: r}
	plain, err := xz.NewReader(bufio.NewReader(packed))
	return xzReader{plain, packed}, err
}

func (x xzReader) Read(p []byte) (int, error) {
	const footerMagic = "YZ"
	n, err := x.Reader.Read(p)
	if errors.Is(err, io.EOF) && string(x.packed.tail[:]) != footerMagic {
		err = io.ErrUnexpectedEOF
	}
	return n, err
}

// tailReader remembers the last bytes that it read, zero padding aside.
type tailReader struct {
	r    io.Reader
	tail [2]byte
}

func (t *tailReader) Read(p []byte) (int, error) {
	n, err := t.r.Read(p)
	read := bytes.TrimRight(p[:n], "\x00")
	for _, b := range read[max(0, len(read)-len(t.tail)):] {
		t.tail = [2]byte{t.tail[1], b}
	}
	return n, err
}
