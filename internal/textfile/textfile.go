// Package textfile reads text as users' tools save it, and hands it on as
// UTF-8 with LF line ends.
package textfile

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
	"golang.org/x/text/transform"
)

const (
	bufferSize = 64 << 10
	sniffSize  = 64
)

// ReadFile returns the decoded text of a file, or an error if that is longer
// than limit bytes.
func ReadFile(path string, limit int64) ([]byte, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	text, err := ReadAll(f, limit)
	if pathErr := new(os.PathError); err != nil && !errors.As(err, &pathErr) {
		err = fmt.Errorf("read %s: %w", path, err)
	}
	return text, err
}

// ReadAll is ReadFile for an open file.
func ReadAll(r io.Reader, limit int64) ([]byte, error) {
	decoded, err := NewReader(r)
	if err != nil {
		return nil, err
	}
	text, err := io.ReadAll(io.LimitReader(decoded, limit+1))
	switch {
	case errors.Is(err, io.ErrUnexpectedEOF):
		return nil, fmt.Errorf("the file is cut off after line %d: %w", bytes.Count(text, []byte("\n")), err)
	case err != nil:
		return nil, err
	case int64(len(text)) > limit:
		return nil, fmt.Errorf("line %d: the text is longer than the limit of %d bytes", bytes.Count(text[:limit], []byte("\n"))+1, limit)
	}
	return text, nil
}

// NewReader decodes r as it is read. It undoes compression, UTF-16 with or without a
// byte-order mark, and UTF-32 with one. It drops the mark and a final Ctrl-Z,
// and turns CR, CRLF and CRCRLF into LF. Other bytes, those of a legacy code
// page included, pass unchanged.
func NewReader(r io.Reader) (io.Reader, error) {
	plain, err := Decompress(r)
	if err != nil {
		return nil, err
	}
	head, err := peek(plain, sniffSize)
	if err != nil {
		return nil, err
	}
	var text io.Reader = plain
	if bom := []byte("\uFEFF"); bytes.HasPrefix(head, bom) {
		_, _ = plain.Discard(len(bom)) // they are in the buffer
	} else if enc := wideEncoding(head); enc != nil {
		text = transform.NewReader(plain, enc.NewDecoder())
	}
	return transform.NewReader(text, &lineEnds{}), nil
}

// wideEncoding returns the encoding of text that starts with head, or nil if it
// has one byte to an ASCII character.
func wideEncoding(head []byte) encoding.Encoding {
	starts := func(mark string) bool { return bytes.HasPrefix(head, []byte(mark)) }
	// Without a mark, UTF-16 shows as ASCII with a zero beside each character.
	var zeros [2]int
	for i, b := range head {
		if b == 0 {
			zeros[i%2]++
		}
	}
	most, few := len(head)/4, len(head)/16
	switch {
	case starts("\xff\xfe\x00\x00"):
		return utf32.UTF32(utf32.LittleEndian, utf32.UseBOM)
	case starts("\x00\x00\xfe\xff"):
		return utf32.UTF32(utf32.BigEndian, utf32.UseBOM)
	case starts("\xff\xfe"), zeros[0] <= few && zeros[1] > most:
		return unicode.UTF16(unicode.LittleEndian, unicode.UseBOM)
	case starts("\xfe\xff"), zeros[1] <= few && zeros[0] > most:
		return unicode.UTF16(unicode.BigEndian, unicode.UseBOM)
	}
	return nil
}

// peek returns up to n bytes. An early end shows again when they are read.
func peek(r *bufio.Reader, n int) ([]byte, error) {
	head, err := r.Peek(n)
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		err = nil
	}
	return head, err
}
