// Package trace reads recorded traffic: pcap and pcapng captures, and tables of
// packets in CSV or TSV. docs/traces.md describes the formats.
package trace

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"time"

	"ovs-lru/harness/workload"
)

// Limits of a trace.
const (
	maxRecord = 1 << 20  // bytes in a captured frame, or in a row of a table
	maxBlock  = 16 << 20 // bytes in a pcapng block that holds no frame
	maxFlows  = 50_000_000
)

const bufferSize = 128 << 10

// Options say how to read a trace.
type Options struct {
	Match workload.Match
	// Duration, unless 0, ends the trace that long after its first packet, as recorded.
	Duration time.Duration
	// TimeScale, unless 0, plays the trace that many times faster.
	TimeScale float64
}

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
	keys  []key // by flow number
	spool *spool
}

// Load reads the trace at path. The caller closes it.
func Load(ctx context.Context, path string, opts Options) (*Trace, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, fmt.Errorf("read trace: %w", err)
	}
	defer f.Close()
	t, err := Read(ctx, f, path, opts)
	if err == nil {
		t.info.Name = filepath.Base(path)
	}
	return t, err
}

// Read is Load for input that is already open. Messages call it name.
func Read(ctx context.Context, r io.Reader, name string, opts Options) (*Trace, error) {
	match, err := parseMatch(string(opts.Match))
	if err != nil {
		return nil, err
	}
	opts.Match = match
	clock, err := newClock(cmp.Or(opts.TimeScale, 1))
	if err != nil {
		return nil, err
	}
	spool, err := newSpool()
	if err != nil {
		return nil, err
	}
	b := &builder{limit: opts.Duration, clock: clock, spool: spool, flows: newFlowIndex()}

	ctx, stop := context.WithCancel(ctx)
	defer stop()
	err = parse(bufio.NewReaderSize(newUnpacker(ctx, r), bufferSize), opts, b)
	if err == nil || errors.Is(err, errLongEnough) {
		err = b.finish(match)
	}
	if err != nil {
		return nil, errors.Join(fmt.Errorf("read %s: %w", name, err), spool.close())
	}
	info := workload.Info{Name: name, Match: match, Duration: b.clock.played()}
	return &Trace{info, b.stats, b.flows.keys, spool}, nil
}

// parse tells the format from the content, and gives b every frame.
func parse(r *bufio.Reader, opts Options, b *builder) error {
	magic, err := r.Peek(4)
	switch {
	case len(magic) == 0 && errors.Is(err, io.EOF):
		return errors.New("the input is empty")
	case err != nil && !errors.Is(err, io.EOF):
		return err
	case isPcap(magic):
		b.stats.Format = "pcap"
		return readPcap(&capture{r: r, match: opts.Match, out: b})
	case string(magic) == pcapngMagic:
		b.stats.Format = "pcapng"
		return readPcapng(&capture{r: r, match: opts.Match, out: b})
	default:
		b.stats.Format = "csv"
		return readTable(r, opts, b)
	}
}

// Info implements workload.Workload.
func (t *Trace) Info() workload.Info { return t.info }

// Stats says what the input held.
func (t *Trace) Stats() Stats { return t.stats }

// Open implements workload.Workload.
func (t *Trace) Open() (workload.Stream, error) { return &stream{t.spool.reader(), t.keys}, nil }

// Close frees the temporary file. No pass may be running.
func (t *Trace) Close() error { return t.spool.close() }

type stream struct {
	*spoolReader
	keys []key
}

func (s *stream) Flow(id uint32) workload.Flow { return workload.Flow{Key: s.keys[id].expand()} }

func (s *stream) Close() error { return nil }
