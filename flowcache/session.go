package flowcache

import (
	"fmt"
	"log/slog"
	"sync"
	"time"

	"ovs-lru/internal/openflow"
)

// session is the cache of one switch, for the life of one connection. It is a
// state machine: messages and ticks go in, and messages come out through the two
// outboxes. It never blocks.
type session struct {
	config                 *Config
	metrics                *metrics
	clock                  func() time.Duration
	toSwitch, toController *outbox

	mu      sync.Mutex // guards all below; see lock
	now     time.Duration
	log     *slog.Logger
	version openflow.Version // 0 until the hellos have passed
	mode    mode
	store   *store

	// reactive has the tables whose misses are known to reach the controller.
	reactive  [256]bool
	downPorts []uint32 // the latest to go down or away, oldest first
	// The reasons for which the controller wants packet-ins and FLOW_REMOVED.
	packetInMask, removedMask uint32
	identified, markRefused   bool
	catchAllLogged            bool
	lastRecirculated          time.Duration

	own        ownRequests
	recent     recentAdds
	departures departures
	bundles    bundles
	dumps      dumps
	punts      punts
}

// mode says what a session does with messages.
type mode uint8

const (
	greeting mode = iota // the version is not known yet
	caching
	relaying // everything passes untouched
	closed
	modes
)

func newSession(p *Proxy, log *slog.Logger) *session {
	s := &session{
		config: &p.config, metrics: p.metrics, clock: p.config.Clock, log: log,
		toSwitch: newOutbox(), toController: newOutbox(),
		packetInMask: 1<<32 - 1, removedMask: 1<<32 - 1, lastRecirculated: -time.Hour,
		own: newOwnRequests(), punts: punts{doubted: -time.Hour, surveyed: -time.Hour},
	}
	s.store = newStore(s.config, p.budget, p.metrics, func(e *entry) {
		if e.punts {
			s.doubtPunts()
		}
		s.gone(e, causeEvicted)
	})
	s.metrics.switches[greeting].Add(1)
	return s
}

// lock begins an event, which unlocking mu ends.
func (s *session) lock() {
	s.mu.Lock()
	s.now = s.clock()
}

func (s *session) setMode(m mode) {
	s.metrics.switches[s.mode].Add(-1)
	s.metrics.switches[m].Add(1)
	s.mode = m
}

// understands reports whether the cache must look into m. The first message
// after the hellos shows which version the peers have agreed on.
func (s *session) understands(m openflow.Message) bool {
	if s.mode == greeting && m.Type() > openflow.TypeError {
		s.version = m.Version()
		s.setMode(caching)
		s.reactive[0] = s.version == openflow.Version10
		if s.version != openflow.Version10 && s.version != openflow.Version13 {
			s.stopCaching("the peers chose " + s.version.String() +
				"; limit the switch to 1.3 or 1.0, as in: ovs-vsctl set Bridge BRIDGE protocols=OpenFlow10,OpenFlow13")
		}
	}
	if s.mode == caching && m.Version() != s.version {
		s.flush(causeUnknown)
		return false
	}
	return s.mode == caching
}

// stopCaching leaves the connection to its peers for good.
func (s *session) stopCaching(why string) {
	if s.mode != caching {
		return
	}
	s.log.Warn("relaying without a cache", "why", why)
	s.release(causeUnknown)
	s.setMode(relaying)
}

// release reports what is owed, and gives back all memory.
func (s *session) release(why cause) {
	s.flush(why)
	s.forgetBundles()
	s.forgetDepartures()
	s.store.clear()
}

// close ends the session. The outboxes may still hold messages.
func (s *session) close() {
	s.lock()
	defer s.mu.Unlock()
	s.release(causeDisconnect)
	s.setMode(closed)
}

// tick does what has become due.
func (s *session) tick() {
	s.lock()
	defer s.mu.Unlock()
	if s.mode == caching {
		s.expire()
		s.tickDepartures()
		s.tickPoll()
	}
}

// fromController handles one message. An error ends the connection.
func (s *session) fromController(m openflow.Message) error {
	s.lock()
	defer s.mu.Unlock()
	understood := s.understands(m)
	s.yieldXID(m.XID())
	if understood {
		if err := s.request(m); err != nil {
			return err
		}
	}
	s.toSwitch.put(m)
	return nil
}

// request follows a message on its way to the switch.
func (s *session) request(m openflow.Message) error {
	switch m.Type() {
	case openflow.TypeHello, openflow.TypeError, openflow.TypeEchoRequest, openflow.TypeEchoReply,
		openflow.TypeFeaturesRequest, openflow.TypeGetConfigRequest, openflow.TypeSetConfig,
		openflow.TypeBarrierRequest, openflow.TypeQueueConfigRequest, openflow.TypeGetAsyncRequest:
		return nil
	case openflow.TypePacketOut:
		s.notePacketOut(m)
		return nil
	case openflow.TypeStatsRequest:
		return s.statsRequest(m)
	case openflow.TypeBundleControl:
		return s.bundleControl(m)
	case openflow.TypeBundleAdd:
		return s.bundleAdd(m)
	default:
		return s.changeInOrder(m)
	}
}

// fromSwitch handles one message. An error ends the connection.
func (s *session) fromSwitch(m openflow.Message) error {
	s.lock()
	defer s.mu.Unlock()
	understood := s.understands(m)
	if s.own.owns(m) {
		return s.ownReply(m)
	}
	if understood {
		if handled, err := s.event(m); handled || err != nil {
			return err
		}
	}
	s.toController.put(m)
	return nil
}

// event follows a message on its way to the controller, and reports whether it
// has been dealt with and must go no further.
func (s *session) event(m openflow.Message) (handled bool, err error) {
	switch m.Type() {
	case openflow.TypePacketIn:
		return s.packetIn(m)
	case openflow.TypeFlowRemoved:
		return s.flowRemoved(m)
	case openflow.TypeStatsReply:
		return s.statsReply(m)
	case openflow.TypePortStatus:
		return false, s.portStatus(m)
	case openflow.TypeFeaturesReply:
		return false, s.features(m)
	case openflow.TypeError:
		return false, s.refusal(m)
	case openflow.TypeBundleControl:
		return false, s.bundleReply(m)
	case openflow.TypeHello, openflow.TypeEchoRequest, openflow.TypeEchoReply, openflow.TypeGetConfigReply,
		openflow.TypeBarrierReply, openflow.TypeQueueConfigReply, openflow.TypeRoleReply, openflow.TypeGetAsyncReply:
		return false, nil
	default:
		s.flush(causeUnknown)
		return false, nil
	}
}

func (s *session) features(m openflow.Message) error {
	f, err := openflow.ParseFeatures(m)
	switch {
	case err != nil:
		return err
	case s.version == openflow.Version13 && f.AuxiliaryID != 0:
		s.stopCaching("this is an auxiliary connection")
	case !s.identified:
		s.identified = true
		s.log = s.log.With("datapath", fmt.Sprintf("%016x", f.DatapathID))
		s.log.Info("caching", "version", s.version.String())
		s.dumps.nextPoll = s.now // learn what the switch holds already
	}
	return nil
}

// mayAct reports whether the session can send the switch messages of its own
// now. If not, misses go to the controller.
func (s *session) mayAct() bool {
	return s.own.fence == nil && len(s.bundles.queue) == 0 && !s.toSwitch.congested()
}
