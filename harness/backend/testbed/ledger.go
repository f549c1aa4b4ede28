package testbed

import (
	"errors"
	"slices"
	"sync"
	"time"

	"ovs-lru/harness/backend"
	"ovs-lru/harness/workload"
)

const (
	// revalidationTime allows for the datapath, which goes on sending a flow to
	// the controller for some milliseconds after the table has its entry.
	revalidationTime = 50 * time.Millisecond
	// patience is how long a packet-in may go unanswered before the flow's
	// next one is a new miss.
	patience = time.Second
	// maxVisits is how often a packet may reach the controller from one switch,
	// on average, before it must be circling.
	maxVisits = 20
)

var errStorm = errors.New("the controller floods packets round a loop; give it a topology without one, such as single")

// ledger counts what the taps see, and tells misses from their duplicates.
type ledger struct {
	tableSize int

	mu       sync.Mutex
	sent     int64 // frames that hosts have sent, or may have
	flows    []backend.FlowCount
	switches []account
}

// account holds the counters of one switch.
type account struct {
	backend.Counts
	packetIns, tableMisses, adds int64
	resubmitted                  int64                    // packets that a packet-out sent through the table again
	installing                   map[uint32]*installation // by flow
}

// installation is the time from a flow's miss until its entry works.
type installation struct {
	until    time.Time
	counted  bool // its miss has reached the controller
	answered bool
	// The switch's counters at the miss.
	adds, refusedAdds int64
}

func newLedger(plan Plan) *ledger {
	l := &ledger{tableSize: plan.Settings.TableSize, sent: int64(plan.Network.Hosts())}
	for range plan.Network.Switches {
		l.switches = append(l.switches, account{installing: map[uint32]*installation{}})
	}
	return l
}

func (l *ledger) offer(p workload.Packet) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if int(p.Flow) == len(l.flows) {
		l.flows = append(l.flows, backend.FlowCount{})
	}
	l.flows[p.Flow].Packets++
	l.flows[p.Flow].Bytes += int64(p.Size)
	l.sent++
}

// packetIn notes that a host's frame came up from a switch. It fails if frames
// come up far more often than they were sent.
func (l *ledger) packetIn(sw int) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.switches[sw].packetIns++; l.switches[sw].packetIns > maxVisits*l.sent {
		return errStorm
	}
	return nil
}

// missed notes that a packet of a flow found no entry in a switch.
func (l *ledger) missed(sw int, flow uint32, now time.Time) {
	l.mu.Lock()
	defer l.mu.Unlock()
	a := &l.switches[sw]
	if i := a.installing[flow]; i != nil && now.Before(i.until) {
		// In a tiny table an entry can come and go within revalidationTime.
		if displaced := i.answered && a.adds-i.adds > int64(l.tableSize); !displaced {
			return
		}
	}
	a.tableMisses++
	a.installing[flow] = &installation{until: now.Add(patience), adds: a.adds, refusedAdds: a.RefusedAdds}
}

// asked notes that a packet-in, which missed has seen, reached the controller.
func (l *ledger) asked(sw int, flow uint32) {
	l.mu.Lock()
	defer l.mu.Unlock()
	a := &l.switches[sw]
	i := a.installing[flow]
	if i == nil || i.counted || int(flow) >= len(l.flows) {
		a.DuplicateMisses++
		return
	}
	i.counted = true
	a.Misses++
	l.flows[flow].Misses++
}

// installed notes that a switch has carried out the answer to a flow's miss.
// Packet-ins are still duplicates up to until, unless the add was refused.
func (l *ledger) installed(sw int, flow uint32, until time.Time) {
	l.mu.Lock()
	defer l.mu.Unlock()
	a := &l.switches[sw]
	if i := a.installing[flow]; i != nil && !i.answered {
		i.answered, i.until = true, until
		if a.RefusedAdds > i.refusedAdds {
			i.until = time.Time{}
		}
	}
}

func (l *ledger) added(sw int) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.switches[sw].adds++
}

func (l *ledger) resubmitted(sw int) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.switches[sw].resubmitted++
}

// secondLookups returns how many of a switch's lookups were of a packet that it
// had looked up before.
func (l *ledger) secondLookups(sw int) int64 {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.switches[sw].resubmitted
}

func (l *ledger) refused(sw int) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.switches[sw].RefusedAdds++
}

func (l *ledger) misses() (total int64) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, a := range l.switches {
		total += a.Misses
	}
	return total
}

func (l *ledger) totals() ([]backend.SwitchResult, []backend.FlowCount) {
	l.mu.Lock()
	defer l.mu.Unlock()
	switches := make([]backend.SwitchResult, len(l.switches))
	for i, a := range l.switches {
		switches[i].Counts = a.Counts
		switches[i].CacheAnswers = a.tableMisses - a.Misses
	}
	return switches, slices.Clone(l.flows)
}
