// Package live keeps the small table of a running bridge filled with the rules
// that its traffic hits.
//
// Each step reads both tables, chooses the rules, and sends the difference as
// one atomic bundle. The switch therefore always holds a whole, correct pair of
// tables, whenever this process dies; and a restart of either side, or an edit
// by someone else, needs no handling of its own.
package live

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math"
	"net"
	"os"
	"sync"
	"time"

	"ovs-lru/internal/openflow"
	"ovs-lru/rulecache/action"
	"ovs-lru/rulecache/depgraph"
	"ovs-lru/rulecache/ruleset"
	"ovs-lru/rulecache/selection"
)

// Config describes a Keeper. Only MaxEdges and AfterStep may be left out.
type Config struct {
	Dial      func(context.Context) (net.Conn, error)
	Load      func() (*ruleset.Policy, ruleset.Weights, error) // the policy, and its expected traffic
	Capacity  int
	MaxEdges  int // depgraph.Options.Budget
	Algorithm selection.Algorithm
	Interval  time.Duration // between steps
	HalfLife  time.Duration // of a packet's part in its rule's weight
	Log       *slog.Logger
	AfterStep func(Status) // called on Run's goroutine
}

// A Keeper programs one bridge.
type Keeper struct {
	config Config

	// Only Run's goroutine uses these.
	program *program
	pending *program        // reloaded, and not yet in the switch
	table   *depgraph.Table // of program; nil until the switch has accepted one
	session *session        // nil while disconnected
	mirror  mirror
	events  Events

	mu     sync.Mutex
	status Status
}

// New loads the policy. It does not contact the switch.
func New(config Config) (*Keeper, error) {
	k := &Keeper{config: config}
	var err error
	if k.program, err = k.load(); err != nil {
		return nil, err
	}
	k.publish(errors.New("not yet connected"))
	return k, nil
}

func (k *Keeper) load() (*program, error) {
	policy, weights, err := k.config.Load()
	if err != nil {
		return nil, err
	}
	if err := policy.Sendable(); err != nil {
		return nil, err
	}
	for _, note := range policy.Notes {
		k.config.Log.Warn(note)
	}
	p := newProgram(policy, weights, depgraph.Options{Capacity: k.config.Capacity, Budget: k.config.MaxEdges}, k.program)
	if note := p.graph.Note(); note != "" {
		k.config.Log.Warn(note + "; raise --max-edges to keep them")
	}
	return p, nil
}

// keepAlive is how often the connection is read between steps, so that the
// switch's probes are answered, and how often a lost one is dialled.
const keepAlive = time.Second

// Run works until ctx ends, and leaves the tables as they then are. It loads
// the policy again for each value from reload. It fails only if the switch
// refuses the first policy.
func (k *Keeper) Run(ctx context.Context, reload <-chan os.Signal) error {
	defer k.disconnect()
	for {
		err := k.step(ctx)
		if ctx.Err() != nil {
			return nil
		}
		if _, refused := errors.AsType[*refusal](err); refused && k.table == nil {
			return err
		}
		k.report(err)
		if !k.wait(ctx, reload) {
			return nil
		}
	}
}

// report logs a change in health, and publishes the outcome of a step.
func (k *Keeper) report(err error) {
	switch before := k.Status().Err; {
	case err != nil && (before == nil || before.Error() != err.Error()):
		k.config.Log.Error("cannot update the switch; will try again", "error", err)
	case err == nil && before != nil:
		k.config.Log.Info("the switch is in step", "rules", len(k.program.policy.Rules), "entries", k.table.Used())
	}
	k.publish(err)
	if k.config.AfterStep != nil {
		k.config.AfterStep(k.Status())
	}
}

// wait returns true when the next step is due, and false if ctx ends first.
func (k *Keeper) wait(ctx context.Context, reload <-chan os.Signal) bool {
	due := time.After(k.config.Interval)
	for {
		select {
		case <-ctx.Done():
			return false
		case <-due:
			return true
		case <-reload:
			k.reload()
			return true
		case <-time.After(keepAlive):
			if k.session == nil || k.session.barrier(ctx) != nil {
				k.disconnect()
				return true
			}
		}
	}
}

func (k *Keeper) reload() {
	p, err := k.load()
	if err != nil {
		k.failReload(err)
		return
	}
	k.pending = p
}

func (k *Keeper) failReload(err error) {
	k.pending = nil
	k.events.FailedReloads++
	k.config.Log.Error("reload failed; the old policy stays", "error", err)
}

func (k *Keeper) disconnect() {
	if k.session != nil {
		k.session.conn.Close()
		k.session = nil
	}
}

func (k *Keeper) step(ctx context.Context) error {
	err := k.poll(ctx)
	if err == nil {
		err = k.update(ctx)
	}
	if _, refused := errors.AsType[*refusal](err); err != nil && !refused {
		k.disconnect()
	}
	return err
}

// poll brings the mirror and the tallies up to date.
func (k *Keeper) poll(ctx context.Context) (err error) {
	if k.session == nil {
		if k.session, err = openSession(ctx, k.config.Dial); err != nil {
			return fmt.Errorf("connect to the switch, which must speak OpenFlow 1.3 or 1.4: %w", err)
		}
		k.mirror.leaving = map[key][]*entry{}
		k.events.Connections++
	}
	var dump []openflow.FlowStats
	for _, table := range []uint8{action.CacheTable, action.PolicyTable} {
		flows, err := k.session.dump(ctx, table)
		if err != nil {
			return err
		}
		dump = append(dump, flows...)
	}
	k.mirror.countRemoved(k.session.removed)
	k.session.removed = nil
	k.mirror.observe(dump, k.program)
	return nil
}

// update chooses the rules and installs them, with a reloaded policy if there is one.
func (k *Keeper) update(ctx context.Context) error {
	if p := k.pending; p != nil {
		err := k.install(ctx, p, p.choose(k.config.Algorithm, k.config.Capacity, nil))
		if _, refused := errors.AsType[*refusal](err); !refused {
			return err
		}
		k.failReload(err)
	}
	table := k.table
	// Weights stand still while no packet comes, so a quiet night forgets nothing.
	if table == nil || k.mirror.fresh > 0 {
		table = k.program.choose(k.config.Algorithm, k.config.Capacity, table)
		k.program.fade(math.Exp2(-k.config.Interval.Seconds() / k.config.HalfLife.Seconds()))
		k.mirror.fresh = 0
	}
	return k.install(ctx, k.program, table)
}

func (k *Keeper) install(ctx context.Context, p *program, table *depgraph.Table) error {
	c := k.mirror.diff(p, table.Flows(p.policy))
	if mods := k.mirror.flowMods(c); len(mods) > 0 {
		if err := k.session.commit(ctx, mods); err != nil {
			if r, refused := errors.AsType[*refusal](err); refused {
				k.events.RefusedUpdates++
				return k.explain(r, c, p)
			}
			return fmt.Errorf("update the tables: %w", err)
		}
		k.mirror.apply(c, p)
		k.events.Updates++
		k.events.Added += uint64(len(c.adds))
		k.events.Deleted += uint64(len(c.deletes))
		if k.table == nil {
			k.config.Log.Info("took over tables 0 and 1", "added", len(c.adds), "deleted", len(c.deletes))
		}
	}
	if p == k.pending {
		k.mirror.adopt(p)
		k.pending = nil
		k.events.Reloads++
		k.config.Log.Info("reloaded the policy", "rules", len(p.policy.Rules))
	}
	k.program, k.table = p, table
	return nil
}

// explain names the rule or the table that the switch refused.
func (k *Keeper) explain(r *refusal, c change, p *program) error {
	i := r.change - len(c.deletes)
	switch {
	case i >= 0 && r.reason.TableFull():
		return fmt.Errorf("the switch refused the update and changed nothing: table %d: %w; table %d needs a flow_limit of %d, and table %d of %d",
			c.adds[i].Table, r, action.CacheTable, k.config.Capacity, action.PolicyTable, len(p.flows))
	case i >= 0 && c.adds[i].Cookie != 0:
		return fmt.Errorf("the switch refused the rule on line %d and changed nothing: %w", p.policy.Rules[c.adds[i].Cookie-1].Line, r)
	}
	return fmt.Errorf("the switch refused the update and changed nothing: %w", r)
}
