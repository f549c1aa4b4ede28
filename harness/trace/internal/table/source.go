package table

import (
	"fmt"
	"io"
)

const maxRow = 1 << 20 // bytes

// tableSource feeds the CSV or JSON reader, which would let a row grow without end.
type tableSource struct {
	r              io.Reader
	rowStart, read int64
	last           byte
	ended          bool
	// noQuotes turns " into ', for rows that hold JSON as it is.
	noQuotes bool
}

var errLongRow = fmt.Errorf("the row is longer than the limit of %d bytes; is a quote not closed?", maxRow)

func (s *tableSource) Read(p []byte) (int, error) {
	if s.read-s.rowStart > maxRow {
		return 0, errLongRow
	}
	n, err := s.r.Read(p)
	for i := 0; s.noQuotes && i < n; i++ {
		if p[i] == '"' {
			p[i] = '\''
		}
	}
	if n > 0 {
		s.read += int64(n)
		s.last = p[n-1]
	}
	s.ended = err != nil
	return n, err
}

// endsMidLine reports whether the input ends at offset, without a line end.
func (s *tableSource) endsMidLine(offset int64) bool {
	return s.ended && offset == s.read && s.last != '\n'
}
