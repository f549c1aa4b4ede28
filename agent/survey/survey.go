// Package survey watches the datapath flows of any Open vSwitch, and says what
// would save upcalls and where one-off flows come from. It changes nothing.
package survey

import (
	"context"
	"errors"
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"

	"ovs-lru/agent/internal/database"
	"ovs-lru/agent/internal/vswitch"
	"ovs-lru/internal/target"
	"ovs-lru/internal/unixctl"
)

// Config says what to watch.
type Config struct {
	RunDir   string
	Control  string // ovs-vswitchd's socket; empty to follow the pid file
	DB       string // empty for db.sock in RunDir
	TLS      target.TLSFiles
	Timeout  time.Duration // for each answer
	Duration time.Duration
	// Progress, if set, is called several times a second.
	Progress func(done time.Duration)
}

// The survey's commands run in the switch's main thread. It spaces its dumps so
// that they hold the thread for this share of the time. Sending the replies
// takes a little more, which cannot be timed from outside.
const mainThreadShare = 0.04

// watcher reads a switch from time to time.
type watcher struct {
	Config
	client  *unixctl.Client
	reader  *dumpReader
	history *history
	seen    observation

	now      func() time.Duration // since the first dump
	held     time.Duration        // the main thread, in all
	counters map[string]vswitch.Counters
	growth   []growthPoint
}

type growthPoint struct {
	at             time.Duration
	flows, oneOffs int
}

// Run watches the switch. If ctx ends after the first dump, it reports on the time until then.
func Run(ctx context.Context, config Config) (Report, error) {
	w := &watcher{Config: config, reader: newDumpReader()}
	if err := w.connect(ctx); err != nil {
		return Report{}, err
	}
	defer w.client.Close()
	if err := w.watch(ctx); err != nil && (ctx.Err() == nil || w.history.dumps == 0) {
		return Report{}, err
	}
	// What is left takes a moment, and the report is of little use without it.
	return w.conclude(context.WithoutCancel(ctx)), nil
}

func (w *watcher) readSettings(ctx context.Context) (vswitch.Settings, error) {
	servers, err := database.New(w.DB, w.RunDir, w.TLS, w.Timeout)
	if err != nil {
		return vswitch.Settings{}, err
	}
	conn, err := servers.Open(ctx, nil)
	if err != nil {
		return vswitch.Settings{}, err
	}
	defer conn.Close()
	return vswitch.ReadSettings(ctx, conn)
}

func (w *watcher) connect(ctx context.Context) (err error) {
	limited, cancel := context.WithTimeout(ctx, w.Timeout)
	defer cancel()
	if w.client, err = vswitch.Dial(limited, w.RunDir, w.Control); err != nil {
		return err
	}
	if w.seen.state, err = vswitch.Read(limited, w.client); err == nil {
		w.seen.settings, err = w.readSettings(ctx)
	}
	if err == nil && len(w.seen.state.Datapaths) == 0 {
		err = errors.New("the switch has no bridge, and so no flows to watch")
	}
	if err != nil {
		_ = w.client.Close()
		return err
	}
	w.history = newHistory(w.seen.settings.MaxIdle())
	return nil
}

func (w *watcher) watch(ctx context.Context) error {
	// A flow lives for max-idle at least, so each is in several dumps.
	interval := min(max(w.history.maxIdle/5, 50*time.Millisecond), time.Second)
	changes := w.tableChanges(ctx)
	start := time.Now()
	w.now = func() time.Duration { return time.Since(start) }
	for lastCost := time.Duration(math.MaxInt64); ; {
		before := w.held
		if err := w.sample(ctx); err != nil {
			return err
		}
		w.seen.tableChanges = max(w.seen.tableChanges, w.tableChanges(ctx)-changes)
		// A switch that is busy with something else answers late, so one slow dump says little of the next.
		now, cost := w.history.now, min(w.held-before, lastCost)
		lastCost = w.held - before
		// The next dump must fit the share too. One that follows a quiet time may use up what was saved.
		earliest := max(time.Duration(float64(w.held+cost)/mainThreadShare), now+20*cost)
		w.seen.dumpCost = cost
		if now >= w.Duration {
			return nil
		}
		if earliest > w.Duration+interval {
			if err := w.sleepUntil(ctx, w.Duration); err != nil {
				return err
			}
			_, err := w.readCounters(ctx)
			return err
		}
		if err := w.sleepUntil(ctx, max(earliest, min(now+interval, w.Duration))); err != nil {
			return err
		}
	}
}

func (w *watcher) sleepUntil(ctx context.Context, at time.Duration) error {
	for now := w.now(); now < at; now = w.now() {
		if w.Progress != nil {
			w.Progress(now)
		}
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-time.After(min(at-now, 250*time.Millisecond)):
		}
	}
	return nil
}

func (w *watcher) caller(ctx context.Context) caller {
	return func(command unixctl.Command, each func(string)) error {
		ctx, cancel := context.WithTimeout(ctx, w.Timeout)
		defer cancel()
		held, err := w.client.CallLines(ctx, command, each)
		w.held += held
		return err
	}
}

// tableChanges counts the revalidations that changes to OpenFlow tables have
// caused. It only sharpens the advice, so a switch that does not say gives 0.
func (w *watcher) tableChanges(ctx context.Context) (count int) {
	_ = w.caller(ctx)(unixctl.Command{"coverage/read-counter", "rev_flow_table"}, func(line string) { count, _ = strconv.Atoi(strings.TrimSpace(line)) })
	return count
}

// sample reads the counters and the flows once.
func (w *watcher) sample(ctx context.Context) error {
	datapaths, err := w.readCounters(ctx)
	if err != nil {
		return err
	}
	at, call := w.seen.watched, w.caller(ctx)
	w.reader.start()
	for _, d := range datapaths {
		// With names, a port is not taken for an earlier one that had its number.
		if err := call(unixctl.Command{"dpctl/dump-flows", "--names", d.Name}, func(line string) { w.reader.read(d.Name, line) }); err != nil {
			return fmt.Errorf("dump the flows of %s: %w; check that ovs-vswitchd runs, or raise --timeout", d.Name, err)
		}
	}
	dump, err := w.reader.finish(at)
	if err != nil {
		return fmt.Errorf("read \"ovs-appctl dpctl/dump-flows\": %w; %w", err, vswitch.ErrUnreadable)
	}
	w.history.add(at, w.lifetime(datapaths), dump)
	point := growthPoint{at: at, flows: w.history.flows}
	for _, count := range w.history.oneOffs {
		point.oneOffs += count
	}
	w.growth, w.seen.flows = append(w.growth, point), len(dump)

	// A recirculation id lasts only as long as its flows, so a storm is traced while it rages.
	for _, s := range w.reader.sources.storms(w.history) {
		if s.exampleNew && s.oneOffs >= s.traceAt {
			if s.cause, err = findCause(call, s.mask); err != nil {
				return err
			}
			s.traceAt = 2 * s.oneOffs
		}
	}
	return nil
}

// readCounters adds what the counters have gained. They start again if a datapath is made anew.
func (w *watcher) readCounters(ctx context.Context) ([]vswitch.Datapath, error) {
	ctx, cancel := context.WithTimeout(ctx, w.Timeout)
	defer cancel()
	began := time.Now()
	datapaths, err := vswitch.ReadDatapaths(ctx, w.client, nil)
	if err != nil {
		return nil, err
	}
	w.held += time.Since(began)
	counters := map[string]vswitch.Counters{}
	for _, d := range datapaths {
		counters[d.Name] = d.Counters
		before := w.counters[d.Name]
		if before.Upcalls > d.Upcalls || before.Lost > d.Lost {
			before = vswitch.Counters{}
		}
		if w.counters != nil {
			w.seen.upcalls += int(d.Upcalls - before.Upcalls)
			w.seen.lost += int(d.Lost - before.Lost)
		}
	}
	w.counters, w.seen.state.Datapaths, w.seen.watched = counters, datapaths, w.now()
	return datapaths, nil
}

// lifetime returns the longest that an idle flow can stay: until the round after max-idle.
func (w *watcher) lifetime(datapaths []vswitch.Datapath) time.Duration {
	if w.seen.state.Retains() {
		return math.MaxInt64
	}
	var round time.Duration
	for _, d := range datapaths {
		round = max(round, d.DumpDuration)
	}
	return w.history.maxIdle + time.Second + 2*round
}

func (w *watcher) conclude(ctx context.Context) Report {
	// An interruption may have closed the connection. Without one, causes stay as they are.
	limited, cancel := context.WithTimeout(ctx, w.Timeout)
	defer cancel()
	storms := w.reader.sources.storms(w.history)
	if client, err := vswitch.Dial(limited, w.RunDir, w.Control); err == nil {
		defer client.Close()
		w.client = client
		// Dumping the rules holds the main thread too, so only the worst storm gets it.
		if len(storms) > 0 && storms[0].cause != nil {
			storms[0].cause.findMissedRule(w.caller(ctx))
		}
	}
	if settings, err := w.readSettings(ctx); err == nil {
		w.seen.maxIdleChanged = settings.MaxIdle() != w.history.maxIdle
	}
	w.seen.storms = storms
	w.seen.summarise(w.history, w.growth)
	return w.seen.report()
}
