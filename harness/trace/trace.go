// Package trace reads recorded traffic: captures, tables of packets, and flow
// records. docs/traces.md describes the formats.
//
// The packages below it read them. This one puts their packets on one clock,
// numbers the flows, and keeps the result for replay.
package trace

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"time"

	"ovs-lru/harness/trace/internal/packet"
	"ovs-lru/harness/trace/internal/table"
	"ovs-lru/harness/workload"
)

// Limits of a trace.
const (
	maxFlows  = 50_000_000
	maxInputs = 100_000
)

const bufferSize = 128 << 10

// Options say how to read a trace.
type Options struct {
	Match workload.Match
	// Duration, unless 0, ends the trace that long after its first packet, as recorded.
	Duration time.Duration
	// TimeScale, unless 0, plays the trace that many times faster.
	TimeScale float64
	// Decap takes flows from the innermost headers of a tunnel, not the outermost.
	Decap bool
	// Columns says what the columns of a table hold, as in "time=When,src=From,dst=To".
	Columns string
}

// ColumnFields lists the names that Options.Columns can give a column.
func ColumnFields() string { return table.Fields() }

// parseMatch looks a match up by name, in any letter case.
func parseMatch(name string) (workload.Match, error) {
	switch match := workload.Match(strings.ToLower(name)); match {
	case workload.MACPair, workload.IPPair, workload.FiveTuple:
		return match, nil
	}
	return "", fmt.Errorf("unknown match %q: choose %s, %s or %s", name, workload.MACPair, workload.IPPair, workload.FiveTuple)
}

// Trace is a recorded workload. The input is parsed once. Its flows stay in
// memory and its packets go to a nameless temporary file, which every pass
// reads, so even a pipe can be replayed.
type Trace struct {
	info  workload.Info
	stats Stats
	keys  []packet.Key // by flow number
	spool *spool
}

// Input is one of the files that make a trace.
type Input struct {
	path string // for messages
	name string // for reports
	open func() (io.ReadCloser, error)
}

// File is the input at path. It is open only while it is read.
func File(path string) Input {
	return Input{path, filepath.Base(path), func() (io.ReadCloser, error) { return os.Open(path) }}
}

// Stream is input that is already open. Messages call it name.
func Stream(r io.Reader, name string) Input {
	return Input{name, name, func() (io.ReadCloser, error) { return io.NopCloser(r), nil }}
}

// Load reads the trace at path. The caller closes it.
func Load(ctx context.Context, path string, opts Options) (*Trace, error) {
	return Merge(ctx, []Input{File(path)}, opts)
}

// Read is Load for input that is already open. Messages call it name.
func Read(ctx context.Context, r io.Reader, name string, opts Options) (*Trace, error) {
	return Merge(ctx, []Input{Stream(r, name)}, opts)
}

// Merge is Load for several inputs, of any formats and in any order. It merges
// their packets by time.
func Merge(ctx context.Context, inputs []Input, opts Options) (_ *Trace, err error) {
	if len(inputs) == 0 || len(inputs) > maxInputs {
		return nil, fmt.Errorf("a trace has 1 to %d files, not %d", maxInputs, len(inputs))
	}
	if opts.Match, err = parseMatch(string(opts.Match)); err != nil {
		return nil, err
	}
	clock, err := newClock(cmp.Or(opts.TimeScale, 1))
	if err != nil {
		return nil, err
	}
	spool, err := newSpool()
	if err != nil {
		return nil, err
	}
	b := &builder{limit: opts.Duration, clock: clock, spool: spool, flows: newFlowIndex(), stats: &Stats{Decap: opts.Decap}}
	if err := load(ctx, inputs, opts, b); err != nil {
		return nil, errors.Join(err, spool.close())
	}
	info := workload.Info{Name: inputs[0].name + andMore(inputs), Match: opts.Match, Duration: b.clock.played()}
	return &Trace{info, *b.stats, b.flows.keys, spool}, nil
}

// andMore follows the name of the first input, to make that of all.
func andMore(inputs []Input) string {
	if len(inputs) == 1 {
		return ""
	}
	return fmt.Sprintf(" and %d more", len(inputs)-1)
}

// Info implements workload.Workload.
func (t *Trace) Info() workload.Info { return t.info }

// Stats says what the input held.
func (t *Trace) Stats() Stats { return t.stats }

// Open implements workload.Workload.
func (t *Trace) Open() (workload.Stream, error) {
	return &stream{t.spool.reader(0, t.spool.size, bufferSize), t.keys}, nil
}

// Close frees the temporary file. No pass may be running.
func (t *Trace) Close() error { return t.spool.close() }

type stream struct {
	*spoolReader
	keys []packet.Key
}

func (s *stream) Flow(id uint32) workload.Flow { return workload.Flow{Key: s.keys[id].Expand()} }

func (s *stream) Close() error { return nil }
