package trace

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"os"
	"time"

	"ovs-lru/harness/workload"
)

const spooledSize = 16 // bytes to a packet

// scratchFile has no name, and so cannot be left behind.
type scratchFile struct{ *os.File }

func newScratchFile() (*scratchFile, error) {
	f, err := os.CreateTemp("", "ovs-lru-trace-")
	if err != nil {
		return nil, scratchError(err)
	}
	if err := os.Remove(f.Name()); err != nil {
		return nil, errors.Join(scratchError(err), f.Close())
	}
	return &scratchFile{f}, nil
}

func (f *scratchFile) Write(p []byte) (int, error) {
	n, err := f.File.Write(p)
	if err != nil {
		err = scratchError(err)
	}
	return n, err
}

func scratchError(err error) error {
	return fmt.Errorf("keep the trace's packets: %w; set TMPDIR to a directory with room for %d bytes a packet", err, spooledSize)
}

// spool keeps packets in a file.
type spool struct {
	file    *scratchFile
	size    int64
	pending []byte // holds the last packet written, until flush
}

func newSpool() (*spool, error) {
	f, err := newScratchFile()
	return &spool{file: f, pending: make([]byte, 0, bufferSize)}, err
}

func (s *spool) write(p workload.Packet) error {
	if len(s.pending) == cap(s.pending) {
		if err := s.flush(); err != nil {
			return err
		}
	}
	s.pending = binary.LittleEndian.AppendUint64(s.pending, uint64(p.At))
	s.pending = binary.LittleEndian.AppendUint32(s.pending, p.Flow)
	s.pending = binary.LittleEndian.AppendUint32(s.pending, p.Size)
	return nil
}

func (s *spool) retimeLast(at time.Duration) {
	binary.LittleEndian.PutUint64(s.pending[len(s.pending)-spooledSize:], uint64(at))
}

func (s *spool) flush() error {
	n, err := s.file.Write(s.pending)
	if err != nil {
		return err
	}
	s.size += int64(n)
	s.pending = s.pending[:0]
	return nil
}

func (s *spool) close() error { return s.file.Close() }

// reader starts a pass between two offsets, which is independent of any other.
func (s *spool) reader(from, to int64, buffered int) *spoolReader {
	return &spoolReader{r: io.NewSectionReader(s.file, from, to-from), buf: make([]byte, buffered)}
}

type spoolReader struct {
	r           *io.SectionReader
	buf, unread []byte
}

func (s *spoolReader) Read(packets []workload.Packet) (int, error) {
	if len(s.unread) == 0 {
		n, err := s.r.Read(s.buf)
		if err != nil {
			return 0, err
		}
		s.unread = s.buf[:n]
	}
	packets = packets[:min(len(packets), len(s.unread)/spooledSize)]
	for i := range packets {
		b := s.unread[i*spooledSize:][:spooledSize]
		packets[i] = workload.Packet{
			At:   time.Duration(binary.LittleEndian.Uint64(b)),
			Flow: binary.LittleEndian.Uint32(b[8:]),
			Size: binary.LittleEndian.Uint32(b[12:]),
		}
	}
	s.unread = s.unread[len(packets)*spooledSize:]
	return len(packets), nil
}
