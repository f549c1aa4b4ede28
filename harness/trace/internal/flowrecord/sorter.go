package flowrecord

import (
	"bufio"
	"cmp"
	"encoding/binary"
	"fmt"
	"io"
	"slices"
	"time"

	"ovs-lru/harness/trace/internal/queue"
)

// MaxPackets is the most that the records of one trace may stand for.
const MaxPackets = 500_000_000

// runLength is how many trains are sorted in memory.
const runLength = 1 << 15

var errTooMany = fmt.Errorf("the flow records count more packets than the limit of %d: take their start with --duration", MaxPackets)

// Scratch is an empty temporary file.
type Scratch interface {
	io.Writer
	io.ReaderAt
}

// Sorter takes records in any order. Tools write a record when its flow ends,
// so a long flow may stand any distance after those that began with it. The
// records therefore go to a file in sorted runs, which are then merged.
type Sorter struct {
	file    Scratch
	window  time.Duration
	packets uint64
	pending []train
	runs    []*run
	size    int64 // of file
}

// NewSorter returns one for a trace of which only the first window will be
// read, or all if that is 0.
func NewSorter(file Scratch, window time.Duration) *Sorter {
	return &Sorter{file: file, window: window}
}

// Add takes a record.
func (s *Sorter) Add(r *Record) error {
	if s.packets += r.Forward.Packets + r.Reverse.Packets; s.window == 0 && s.packets > MaxPackets {
		return errTooMany
	}
	if s.pending = r.appendTrains(s.pending); len(s.pending) < runLength {
		return nil
	}
	return s.flush()
}

func (s *Sorter) flush() error {
	slices.SortStableFunc(s.pending, func(a, b train) int {
		return cmp.Or(cmp.Compare(a.Seconds, b.Seconds), cmp.Compare(a.Nanos, b.Nanos))
	})
	if err := binary.Write(s.file, binary.LittleEndian, s.pending); err != nil {
		return err
	}
	size := int64(binary.Size(s.pending))
	s.runs = append(s.runs, &run{r: bufio.NewReader(io.NewSectionReader(s.file, s.size, size)), left: len(s.pending)})
	s.size, s.pending = s.size+size, s.pending[:0]
	return nil
}

// run reads trains that are sorted by their start.
type run struct {
	r     io.Reader
	left  int
	train train // the one last read
}

func (r *run) read() error {
	r.left--
	return binary.Read(r.r, binary.LittleEndian, &r.train)
}

// Packets ends the sorting.
func (s *Sorter) Packets() (*Packets, error) {
	if len(s.pending) > 0 {
		if err := s.flush(); err != nil {
			return nil, err
		}
	}
	var waiting queue.Queue[*run]
	for _, r := range s.runs {
		if err := r.read(); err != nil {
			return nil, err
		}
		waiting.Push(r.train.start(), r)
	}
	return &Packets{waiting: waiting, window: s.window}, nil
}
