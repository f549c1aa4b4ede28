// Package agent runs beside one Open vSwitch. It reads the retention counters
// from ovs-vswitchd, tunes each table's threshold through the database, and
// exports both as Prometheus metrics.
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

// The modes. Only Tune connects to the database.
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
	return &Agent{
		mode: config.Mode, keep: keep, headroom: headroom, log: log,
		vswitch: &daemon{
			runDir: runDir, socket: config.Control, timeout: timeout,
			health: &health{peer: "switch", log: log},
		},
		database: db, databaseKnown: config.DB == "",
		dbHealth: &health{peer: "database", log: log},
		tables:   map[tableID]*tunedTable{},
		summary:  summary{decisions: map[tuner.Reason]int{}},
	}, nil
}

// Run calls Step every interval of real time until ctx ends. It outlasts every
// fault of the switch and the database.
func (a *Agent) Run(ctx context.Context, interval time.Duration) {
	ticker := time.NewTicker(interval)
	defer ticker.Stop()
	for start := time.Now(); ctx.Err() == nil; {
		_ = a.Step(ctx, time.Since(start)) // a fault is logged, and the next step tries again
		select {
		case <-ctx.Done():
		case <-ticker.C:
		}
	}
}

// Step samples the switch once, decides, and returns when the switch has
// applied any new targets. now is the time on the caller's clock, which need not
// be the real one. Step logs a lasting fault once, and returns it every time.
func (a *Agent) Step(ctx context.Context, now time.Duration) error {
	stats, err := a.vswitch.read(ctx)
	if err == nil {
		a.databaseUUID, a.databaseKnown = stats.DatabaseUUID, true
		a.checkGoals(stats)
	}
	switch a.mode {
	case Tune:
		// The database is read even without the switch, to learn of its health
		// and of keys that an earlier agent left.
		dbErr := a.tune(ctx, now, stats, err == nil)
		a.dbHealth.report(ctx, dbErr)
		return errors.Join(err, dbErr)
	case DryRun:
		if err == nil {
			a.commit(a.decide(now, stats, a.pretendedTarget))
		}
	case NoTune:
	}
	return err
}

// Ready returns an error unless the switch answers now and, if the agent tunes,
// the database did at the last step.
func (a *Agent) Ready(ctx context.Context) error {
	if _, err := a.vswitch.read(ctx); err != nil || a.mode != Tune {
		return err
	}
	return a.dbHealth.state()
}

// Writes returns the number of transactions that have changed the database.
func (a *Agent) Writes() int {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.summary.writes
}

// Close removes the agent's keys, which gives each table its full threshold
// again. It leaves alone a database that may be another switch's.
func (a *Agent) Close() error {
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
