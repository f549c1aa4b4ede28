package agent

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"strings"
	"sync"
	"time"

	"ovs-lru/agent/internal/database"
	"ovs-lru/agent/internal/fault"
	"ovs-lru/agent/internal/lease"
	"ovs-lru/agent/internal/vswitch"
	"ovs-lru/internal/maxidle"
)

// MaxIdleConfig holds the settings of the tuning of max-idle.
type MaxIdleConfig struct {
	MaxFlows int      // datapath flows to stay under; 0 for no bound but the switch's own
	Accept   []string // hazards to tune in spite of, by name, or AllHazards
	// StoppedClock says that the times given to Step stand still while the switch
	// lists its flows, so the real time that this takes does not put off the next list.
	StoppedClock bool
}

// AllHazards accepts every hazard.
const AllHazards = "all"

func (c MaxIdleConfig) check() error {
	if c.MaxFlows < 0 {
		return fmt.Errorf("--max-flows is %d; give a number of flows, or 0 for no bound", c.MaxFlows)
	}
	for _, name := range c.Accept {
		if name != AllHazards && !slices.Contains(vswitch.HazardNames, name) {
			return fmt.Errorf("--accept-hazard: no hazard %q; there are %s and %s", name, strings.Join(vswitch.HazardNames, ", "), AllHazards)
		}
	}
	return nil
}

// idleState is what the tuner of max-idle is doing.
type idleState string

const (
	idleTuning  idleState = "tuning"
	idleAside   idleState = "aside"   // retain-datapath does the job
	idleRefused idleState = "refused" // the switch has a hazard
	idleYielded idleState = "yielded" // somebody else has set the key
	idleFailing idleState = "failing" // the switch or the database cannot be used
)

// The reasons for giving max-idle back, beside the tuner's own.
const (
	idleStopped maxidle.Reason = "stopped" // in any state but idleTuning
	idleExit    maxidle.Reason = "exit"
)

const (
	// blindFor is how long the operator's max-idle is withheld while the switch
	// cannot be read. Nobody would shorten it ahead of the flow limit.
	blindFor = 10 * time.Second
	// censusRetry follows a census that failed, since it may have held the switch for long.
	censusRetry = time.Minute
	// censusTimeouts is a census's deadline, in those of an ordinary request.
	censusTimeouts = 5
	// A dry run repeats its advice, which nothing follows, at most this often.
	dryRunRepeat = time.Minute
	// raceTries bounds the writes at exit that lose to edits of other keys.
	raceTries = 5
)

// idleTuner applies maxidle.Tuner to the switch. The database, not its memory,
// says what is in force, so a new agent carries on where a killed one stopped.
type idleTuner struct {
	MaxIdleConfig
	dryRun   bool
	log      *slog.Logger
	vswitch  *daemon
	database *database.Servers
	health   *health

	tuner        *maxidle.Tuner // nil unless it is tuning
	row, own     string         // the database's root row, and the operator's value in it
	switchRow    string         // the root row that a patched switch names as its own
	borrowed     bool           // the database may hold a value of ours
	yielded      error
	blind        bool
	blindSince   time.Duration
	censusErr    error
	censusFailed time.Duration
	advice       maxidle.Decision // the latest of a dry run
	advised      time.Duration

	mu      sync.Mutex
	summary idleSummary
}

// idleSummary is what scrapes see of the tuning of max-idle.
type idleSummary struct {
	state     idleState
	decisions map[maxidle.Reason]int
	writes    int
}

func (t *idleTuner) snapshot() idleSummary {
	t.mu.Lock()
	defer t.mu.Unlock()
	summary := t.summary
	summary.decisions = maps.Clone(summary.decisions)
	return summary
}

// step returns an error unless max-idle is being tuned, or needs no tuning.
func (t *idleTuner) step(ctx context.Context, now time.Duration, r reading) error {
	state, err := t.tune(ctx, now, r)
	if r.err == nil || state != idleFailing {
		t.health.report(ctx, err) // a fault of the switch has been logged already
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	if state == idleAside && t.summary.state != idleAside {
		t.log.Info("max-idle is left alone, since retain-datapath is on")
	}
	t.summary.state = state
	return err
}

func (t *idleTuner) tune(ctx context.Context, now time.Duration, r reading) (idleState, error) {
	if r.Retention != nil {
		t.switchRow = r.Retention.DatabaseUUID
	}
	conn, settings, err := t.open(ctx)
	if err != nil {
		return idleFailing, err
	}
	defer conn.Close()
	l := lease.Of(settings)
	t.watchKey(settings.UUID, l)

	state, err := t.judge(ctx, now, r, settings, l)
	wasBlind := t.blind
	if t.blind = state == idleFailing; t.blind && !wasBlind {
		t.blindSince = now
	}
	switch {
	case state == idleTuning:
		if d, ok := t.tuner.Step(now, settings.MaxIdle(), sample(r.Datapaths, settings)); ok {
			err = t.apply(ctx, now, conn, l, settings.MaxIdle(), d)
		}
		if err != nil && !errors.Is(err, lease.ErrRaced) { // after a race the next step decides again
			return idleFailing, err
		}
		return state, nil
	case t.blind && now-t.blindSince < blindFor:
		return state, err
	}
	t.tuner = nil
	return state, errors.Join(err, t.giveBack(ctx, conn, settings, idleStopped, "the tuner's state is "+string(state)))
}

// open connects to the first server that has the switch's database and, unless
// this is a dry run, takes writes. The caller closes the connection.
func (t *idleTuner) open(ctx context.Context) (conn *database.Conn, settings vswitch.Settings, err error) {
	conn, err = t.database.Open(ctx, func(conn *database.Conn) (err error) {
		switch settings, err = vswitch.ReadSettings(ctx, conn); {
		case err != nil:
			return err
		case t.switchRow != "" && settings.UUID != t.switchRow:
			return foreignDatabase(conn)
		case t.dryRun:
			return nil
		}
		return lease.Of(settings).CheckWritable(ctx, conn)
	})
	return conn, settings, err
}

// watchKey yields for good once somebody else has set or removed max-idle.
func (t *idleTuner) watchKey(row string, l lease.Lease) {
	if row != t.row { // a new database, as some containers make at each start
		t.row, t.own, t.tuner = row, l.Own, nil
		if l.Recorded && !l.Broken && !t.dryRun {
			t.log.Info("max-idle taken over", "own", l.Own)
		}
	}
	t.borrowed = l.Recorded && !l.Broken
	if t.yielded == nil && (l.Broken || l.Own != t.own) {
		t.yielded = fault.Errorf("somebody else has set max-idle",
			"other_config:max-idle is now %s, so the agent leaves it alone; restart the agent to tune from that value", l.Own)
	}
}

// judge says whether to tune at this step, and then has the tuner's evidence up to date.
func (t *idleTuner) judge(ctx context.Context, now time.Duration, r reading, settings vswitch.Settings, l lease.Lease) (idleState, error) {
	switch {
	case t.yielded != nil:
		return idleYielded, t.yielded
	case r.err != nil:
		return idleFailing, r.err
	case r.Retains():
		return idleAside, nil
	}
	var reasons, names []string
	for _, h := range vswitch.Hazards(r.State, settings) {
		if !slices.Contains(t.Accept, h.Name) && !slices.Contains(t.Accept, AllHazards) {
			reasons, names = append(reasons, h.Reason), append(names, h.Name)
		}
	}
	if len(names) > 0 {
		return idleRefused, fault.Errorf("a long max-idle is unsafe here: "+strings.Join(names, ", "),
			"the agent leaves max-idle alone: %s; to tune it all the same, give --accept-hazard %s",
			strings.Join(reasons, "; "), strings.Join(names, ","))
	}
	if t.tuner == nil {
		t.tuner = maxidle.New(l.OwnMaxIdle(), t.MaxFlows)
	}
	if t.censusErr != nil && now-t.censusFailed < censusRetry {
		return idleFailing, t.censusErr
	}
	if t.censusErr = nil; t.tuner.WantsCensus(now, sample(r.Datapaths, settings).Flows) {
		flows, held, err := t.vswitch.census(ctx, r.Datapaths)
		if err != nil {
			t.censusErr, t.censusFailed = err, now
			return idleFailing, err
		}
		if t.StoppedClock {
			held = 0
		}
		t.tuner.Census(now, held, flows)
	}
	return idleTuning, nil
}

// sample adds the datapaths up, since one max-idle serves them all. Their vacancy
// is that of the fullest.
func sample(datapaths []vswitch.Datapath, settings vswitch.Settings) maxidle.Sample {
	var s maxidle.Sample
	vacancy := settings.FlowLimit()
	for _, d := range datapaths {
		s.Flows += d.Flows
		s.Installs += d.Upcalls - d.Lost
		s.Slow = s.Slow || d.DumpDuration >= settings.SlowDump()
		vacancy = min(vacancy, d.FlowLimit-d.Flows)
	}
	s.Limit = s.Flows + vacancy
	return s
}

func (t *idleTuner) apply(ctx context.Context, now time.Duration, conn *database.Conn, l lease.Lease, from time.Duration, d maxidle.Decision) error {
	message, writes := "max-idle changed", 1
	if t.dryRun {
		if d.Reason == t.advice.Reason && (d.MaxIdle == t.advice.MaxIdle || now-t.advised < dryRunRepeat) {
			return nil
		}
		message, writes, t.advice, t.advised = "max-idle would change", 0, d, now
	} else if err := l.Set(ctx, conn, d.MaxIdle); err != nil {
		// A write that timed out may have been made.
		_, refused := errors.AsType[*database.Refusal](err)
		t.borrowed = t.borrowed || !refused
		return err
	} else {
		t.borrowed = d.MaxIdle != l.OwnMaxIdle()
	}
	t.log.Info(message, "from", from, "to", d.MaxIdle, "reason", string(d.Reason), "detail", d.Detail)
	t.mu.Lock()
	defer t.mu.Unlock()
	t.summary.decisions[d.Reason]++
	t.summary.writes += writes
	return nil
}

// giveBack puts the operator's value back, or only drops the record of a loan
// that somebody else has ended.
func (t *idleTuner) giveBack(ctx context.Context, conn *database.Conn, settings vswitch.Settings, reason maxidle.Reason, detail string) error {
	l := lease.Of(settings)
	switch {
	case t.dryRun || !l.Recorded:
		return nil
	case l.Broken:
		return l.Set(ctx, conn, l.OwnMaxIdle())
	}
	return t.apply(ctx, 0, conn, l, settings.MaxIdle(), maxidle.Decision{MaxIdle: l.OwnMaxIdle(), Reason: reason, Detail: detail})
}

func (t *idleTuner) close(ctx context.Context) error {
	if t.dryRun {
		return nil
	}
	err := lease.ErrRaced
	for try := 0; try < raceTries && errors.Is(err, lease.ErrRaced); try++ {
		conn, settings, openErr := t.open(ctx)
		if err = openErr; err == nil {
			err = t.giveBack(ctx, conn, settings, idleExit, "the agent is stopping")
			conn.Close()
		}
	}
	// An agent that has borrowed nothing loses nothing if the database is down.
	if err != nil && t.borrowed {
		return fmt.Errorf("put max-idle back to %s: %w; the tuned value stays in force until an agent with --tune-max-idle takes it over",
			t.own, err)
	}
	return nil
}
