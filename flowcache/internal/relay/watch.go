package relay

import (
	"errors"
	"log/slog"
	"time"

	"ovs-lru/flowcache/internal/session"
	"ovs-lru/internal/openflow"
)

// A switch takes any message as proof that its controller lives, so the proxy's
// messages would hide one that hangs. The proxy therefore probes a quiet controller
// itself, and says nothing to the switch while a probe is overdue. The switch's own
// probe and fail mode then work as they were set.

const (
	// probeAfter a silence this long, a probe is sent, and is overdue after replyTime.
	probeAfter = 1500 * time.Millisecond
	replyTime  = 1500 * time.Millisecond
	// A poll goes out only within momentTime of a message from the controller.
	momentTime = 250 * time.Millisecond
	// Probes would hide a hung switch from the controller in the same way, so they
	// stop when the switch has been quiet for switchPatience.
	switchPatience = 6 * time.Second

	probeXID = 0xf10cace0
)

var errSilent = errors.New("the controller does not answer")

// watch follows whether the peers of a link are alive.
type watch struct {
	link    *link
	log     *slog.Logger
	version openflow.Version // 0 until the hellos have passed

	switchHeard, controllerHeard time.Duration
	// awaited is since when a message of the controller is due, or 0.
	awaited time.Duration
	probes  int // without a reply
	silent  bool
}

// newWatch awaits the controller's hello.
func newWatch(l *link, log *slog.Logger, now time.Duration) watch {
	return watch{link: l, log: log, awaited: now}
}

func (w *watch) heardSwitch(m openflow.Message, now time.Duration) {
	if w.switchHeard = now; w.version == 0 && m.Type() > openflow.TypeError {
		w.version = m.Version()
	}
}

// heardController reports whether m is the reply to a probe, and goes no further.
func (w *watch) heardController(m openflow.Message, now time.Duration) (ours bool) {
	if w.awaited != 0 {
		w.link.upstream.answered()
	}
	if w.controllerHeard, w.awaited = now, 0; w.silent {
		w.setSilent(false)
		w.log.Info("the controller answers again")
	}
	if w.version == 0 && m.Type() > openflow.TypeError {
		w.version = m.Version()
	}
	if ours = w.probes > 0 && m.XID() == probeXID && (m.Type() == openflow.TypeEchoReply || m.Type() == openflow.TypeError); ours {
		w.probes--
	}
	return ours
}

func (w *watch) tick(now time.Duration, caching bool) {
	switch {
	case w.awaited != 0 && now-w.awaited >= replyTime:
		if !w.silent {
			w.setSilent(true)
			w.log.Warn("the controller does not answer; the proxy keeps quiet too, so that the switch notices")
		}
		w.link.upstream.failed(errSilent)
	case caching && now-w.controllerHeard >= probeAfter && now-w.switchHeard < switchPatience:
		w.probe(now)
	}
}

func (w *watch) justHeard(now time.Duration) bool {
	heard := now-w.controllerHeard <= momentTime
	if !heard {
		w.probe(now)
	}
	return heard
}

func (w *watch) probe(now time.Duration) {
	if w.awaited != 0 || w.version == 0 {
		return
	}
	if m, err := openflow.Encode(w.version, probeXID, openflow.EchoRequest{}); err == nil {
		w.link.outboxes[session.ToController].put(m)
		w.awaited, w.probes = now, w.probes+1
	}
}

func (w *watch) setSilent(silent bool) {
	if silent && !w.silent {
		w.link.relay.Counters.Silent.Add(1)
	} else if w.silent && !silent {
		w.link.relay.Counters.Silent.Add(-1)
	}
	w.silent = silent
}
