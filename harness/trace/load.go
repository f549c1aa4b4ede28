package trace

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"

	"ovs-lru/harness/trace/internal/capture"
	"ovs-lru/harness/trace/internal/flowrecord"
	"ovs-lru/harness/trace/internal/packet"
	"ovs-lru/harness/trace/internal/table"
)

// loader reads the inputs of one trace. The packets of a single input go
// straight to the trace. Those of several, and flow records, are set aside and
// then merged.
type loader struct {
	opts   Options
	trace  *builder
	tables table.Reader

	parts       *parts // nil for a single input
	records     *flowrecord.Sorter
	recordsFile *scratchFile
}

// load fills b.
func load(ctx context.Context, inputs []Input, opts Options, b *builder) (err error) {
	l := &loader{opts: opts, trace: b, tables: table.Reader{Options: packet.Options{Match: opts.Match, Decap: opts.Decap}}}
	if l.tables.Columns, err = table.ParseColumns(opts.Columns); err != nil {
		return err
	}
	defer func() {
		if l.records != nil {
			_ = l.recordsFile.Close()
		}
	}()
	if len(inputs) > 1 {
		if l.parts, err = newParts(); err != nil {
			return err
		}
		defer l.parts.spool.close()
		b.stats.Files = len(inputs)
	}
	for _, in := range inputs {
		r, err := in.open()
		if err != nil {
			return fmt.Errorf("read trace: %w", err)
		}
		err = l.read(ctx, r, in.name)
		if _ = r.Close(); err != nil {
			return fmt.Errorf("read %s: %w", in.path, err)
		}
	}
	if err = l.merge(ctx); err == nil || errors.Is(err, errLongEnough) {
		err = b.finish(opts.Match)
	}
	if err != nil {
		return fmt.Errorf("read %s%s: %w", inputs[0].path, andMore(inputs), err)
	}
	return nil
}

var errEmpty = errors.New("the input is empty")

func (l *loader) read(ctx context.Context, r io.Reader, name string) error {
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	b := l.trace
	if l.parts != nil {
		b = l.parts.builder(l.opts.Duration, l.trace.stats)
	} else {
		name = ""
	}
	findings, err := l.parse(bufio.NewReaderSize(newUnpacker(ctx, r), bufferSize), b)
	// A capture that rotates leaves an empty file when it is stopped in time.
	if err != nil && !errors.Is(err, errLongEnough) && (!errors.Is(err, errEmpty) || l.parts == nil) {
		return err
	}
	b.stats.add(findings, name)
	if l.parts != nil {
		return l.parts.add(b)
	}
	return nil
}

// parse tells the format from the content, and gives b every frame.
func (l *loader) parse(r *bufio.Reader, b *builder) (packet.Findings, error) {
	head, err := r.Peek(4) // after some bytes, an error shows again where they end
	switch {
	case len(head) == 0 && errors.Is(err, io.EOF):
		return packet.Findings{}, errEmpty
	case len(head) == 0:
		return packet.Findings{}, err
	}
	if err := refuseBinaryRecords(r); err != nil {
		return packet.Findings{}, err
	}
	if format, isCapture := capture.Detect(r); isCapture {
		return format.Read(r, l.tables.Options, b)
	}
	return l.tables.Read(r, rowSink{b, l})
}

// rowSink sets a table's flow records aside.
type rowSink struct {
	*builder
	loader *loader
}

func (s rowSink) Record(r *flowrecord.Record) (err error) {
	l := s.loader
	if l.records == nil {
		if l.recordsFile, err = newScratchFile(); err != nil {
			return err
		}
		l.records = flowrecord.NewSorter(l.recordsFile, l.opts.Duration)
	}
	s.stats.addRecord()
	return l.records.Add(r)
}

// merge gives the trace the packets that were set aside.
func (l *loader) merge(ctx context.Context) error {
	var sources []source
	if l.parts != nil {
		sources = l.parts.sources(l.trace.stats)
	}
	if l.records != nil {
		packets, err := l.records.Packets()
		if err != nil {
			return err
		}
		sources = append(sources, packets)
	}
	return mergeByTime(ctx, sources, l.trace)
}
