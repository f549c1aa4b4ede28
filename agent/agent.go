// Package agent runs beside one Open vSwitch, patched or not, and exports its
// state as Prometheus metrics. Through the database it tunes the threshold of
// each table that has retention and, if asked to, the datapath's max-idle.
package agent

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"path/filepath"
	"sync"
	"time"

	"ovs-lru/agent/internal/database"
	"ovs-lru/agent/internal/tuner"
	"ovs-lru/internal/maxidle"
	"ovs-lru/internal/target"
)

// Defaults of the agent's settings.
const (
	DefaultInterval = 5 * time.Second
	DefaultTimeout  = 3 * time.Second
	DefaultKeep     = 0.99
)

// Mode says how far the agent goes.
type Mode int

// The modes. Only Tune writes to the database.
const (
	Tune   Mode = iota // decide, and write the decisions
	DryRun             // decide, and only log and export the decisions
	NoTune             // only export the switch's counters
)

// Config holds the agent's settings. Only RunDir is required.
type Config struct {
	RunDir   string          // Open vSwitch's directory of sockets and pid files
	Control  string          // ovs-vswitchd's control socket; by default its pid file tells
	DB       string          // unix:, tcp: or ssl: address, or a list of them; by default db.sock in RunDir
	TLS      target.TLSFiles // for an ssl: DB
	Timeout  time.Duration   // for each request to the switch or the database
	Mode     Mode
	Keep     float64  // share of the achievable reactivations to keep
	Headroom []string // goals for free slots, each [BRIDGE[/TABLE]=]SLOTS[%]
	Log      *slog.Logger

	// TuneMaxIdle, unless nil, has the agent tune the datapath's max-idle too.
	TuneMaxIdle *MaxIdleConfig
}

// Agent tunes and exports one switch. Step, Run and Close must not overlap;
// the other methods may be called at any time.
type Agent struct {
	mode     Mode
	keep     float64
	headroom headroomGoals
	log      *slog.Logger
	vswitch  *daemon
	database *database.Servers
	dbHealth *health
	maxIdle  *idleTuner // nil unless it was asked for

	// databaseUUID is the switch's name for its database, once it has told.
	databaseUUID string
	// databaseKnown is false while a --db could still be another switch's.
	databaseKnown bool

	tables        map[tableID]*tunedTable
	ownsKeys      bool     // the database may hold a key of ours
	unwritten     []change // of a write that failed
	standingFault error    // of that write, or of a switch that ignores the database

	mu      sync.Mutex
	summary summary
}

// summary is what scrapes see of the tuning.
type summary struct {
	targets   map[tableID]int // replaced at each step, never changed
	decisions map[tuner.Reason]int
	writes    int
	idleGoals map[string]string // --headroom goals that cover no table, with the reason; never changed
}

// New checks config and returns an agent. It connects to nothing yet, so Open
// vSwitch need not be running.
func New(config Config) (*Agent, error) {
	timeout, keep := cmp.Or(config.Timeout, DefaultTimeout), cmp.Or(config.Keep, DefaultKeep)
	if config.RunDir == "" {
		return nil, errors.New("--ovs-rundir is empty; give the directory that holds ovs-vswitchd.pid")
	}
	if !(keep >= 0.5 && keep < 1) {
		return nil, fmt.Errorf("--keep is %v; give a share of at least 0.5 and below 1, such as %v", keep, DefaultKeep)
	}
	headroom, err := parseHeadroom(config.Headroom)
	if err != nil {
		return nil, err
	}
	runDir, err := filepath.Abs(config.RunDir)
	if err != nil {
		return nil, fmt.Errorf("--ovs-rundir %s: %w; give an absolute path", config.RunDir, err)
	}
	db, err := database.New(config.DB, runDir, config.TLS, timeout)
	if err != nil {
		return nil, err
	}
	log := cmp.Or(config.Log, slog.New(slog.DiscardHandler))
	a := &Agent{
		mode: config.Mode, keep: keep, headroom: headroom, log: log,
		vswitch: &daemon{
			runDir: runDir, socket: config.Control, timeout: timeout,
			health: &health{peer: "switch", log: log},
		},
		database: db, databaseKnown: config.DB == "",
		dbHealth: &health{peer: "database", log: log},
		tables:   map[tableID]*tunedTable{},
		summary:  summary{decisions: map[tuner.Reason]int{}},
	}
	if c := config.TuneMaxIdle; c != nil {
		if config.Mode == NoTune {
			return nil, errors.New("--no-tune makes no decisions; leave out --tune-max-idle")
		}
		if err := c.check(); err != nil {
			return nil, err
		}
		a.maxIdle = &idleTuner{
			MaxIdleConfig: *c, dryRun: config.Mode == DryRun, log: log, vswitch: a.vswitch, database: db,
			health:  &health{peer: "tuner of max-idle", log: log},
			summary: idleSummary{decisions: map[maxidle.Reason]int{}},
		}
	}
	return a, nil
}

// Run steps every interval of real time until ctx ends, and for max-idle at
// least every second. It outlasts every fault of the switch and the database.
func (a *Agent) Run(ctx context.Context, interval time.Duration) {
	parts := 1
	if a.maxIdle != nil {
		parts = int((interval + maxidle.Period - 1) / maxidle.Period)
	}
	ticker := time.NewTicker(interval / time.Duration(parts))
	defer ticker.Stop()
	for i, start := 0, time.Now(); ctx.Err() == nil; i++ {
		_ = a.step(ctx, time.Since(start), i%parts == 0) // a fault is logged, and the next step tries again
		select {
		case <-ctx.Done():
		case <-ticker.C:
		}
	}
}

// Step samples the switch once, decides, and returns when the switch has
// applied any new targets. now is the time on the caller's clock, which need not
// be the real one. Step logs a lasting fault once, and returns it every time.
func (a *Agent) Step(ctx context.Context, now time.Duration) error { return a.step(ctx, now, true) }

func (a *Agent) step(ctx context.Context, now time.Duration, tablesToo bool) error {
	r := a.vswitch.read(ctx)
	err := r.err
	if a.maxIdle != nil {
		err = cmp.Or(a.maxIdle.step(ctx, now, r), err)
	}
	if tablesToo {
		err = errors.Join(err, a.stepTables(ctx, now, r))
	}
	return err
}

func (a *Agent) stepTables(ctx context.Context, now time.Duration, r reading) error {
	patched := r.Retention != nil
	if patched {
		a.databaseUUID, a.databaseKnown = r.Retention.DatabaseUUID, true
	}
	if patched || r.err == nil {
		a.checkGoals(r.stats())
	}
	switch {
	case a.mode == Tune:
		// The database is read even without the switch, to learn of its health
		// and of keys that an earlier agent left.
		err := a.tune(ctx, now, r.stats(), patched)
		a.dbHealth.report(ctx, err)
		return err
	case a.mode == DryRun && patched:
		a.commit(a.decide(now, r.stats(), a.pretendedTarget))
	}
	return nil
}

// Ready returns an error unless the agent can do all that it was asked to. The
// switch must answer now, and any tuning must have worked at the last step.
func (a *Agent) Ready(ctx context.Context) error {
	r := a.vswitch.read(ctx)
	switch {
	case r.err != nil:
		return r.err
	case r.Retention == nil && len(a.headroom) > 0:
		return errors.New(`--headroom needs a switch with the ovs-lru patches; select it with "ovs-lru-switch use", or leave the flag out`)
	case r.Retention != nil && a.mode == Tune && a.dbHealth.state() != nil:
		return a.dbHealth.state()
	case a.maxIdle != nil:
		return a.maxIdle.health.state()
	}
	return nil
}

// Writes returns the number of transactions that have changed the database.
func (a *Agent) Writes() int {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.maxIdle != nil {
		return a.summary.writes + a.maxIdle.snapshot().writes
	}
	return a.summary.writes
}

// Close puts the operator's max-idle back, and removes the agent's keys, which
// gives each table its full threshold again.
func (a *Agent) Close() error {
	var err error
	if a.maxIdle != nil {
		err = a.maxIdle.close(context.Background())
	}
	return errors.Join(err, a.closeTables())
}

// closeTables leaves alone a database that may be another switch's.
func (a *Agent) closeTables() error {
	if a.mode != Tune || !a.databaseKnown {
		return nil
	}
	// An agent that knows of no key loses nothing if the database is down.
	if err := a.removeKeys(context.Background()); err != nil && a.ownsKeys {
		return fmt.Errorf("remove the retain-target-N keys: %w; they stay in force until an agent takes them over, "+
			"or you remove them with ovs-vsctl", err)
	}
	return nil
}
