package datapath

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"reflect"
	"slices"
	"strings"
	"testing"

	"ovs-lru/internal/sandbox"
)

var mutantPrefix = flag.String("mutant", "", "`prefix` of a switch that wrongly takes some changes not to affect a retained flow")

// trial changes the tables of a patched switch and of an unpatched one that caches
// no flows, mostly while the patched one's flows are retained.
type trial struct {
	t                  *testing.T
	tables             tables
	reference, patched *subject
	frames             []arrival
	log                []string
}

type arrival struct {
	port  int
	frame string // a datapath flow key
}

func (tr *trial) both(f func(*subject)) {
	f(tr.reference)
	f(tr.patched)
}

func newTrial(t *testing.T, seed uint64, prefix string, audit bool) *trial {
	tr := &trial{
		t: t, tables: tables{Rand: rand.New(rand.NewPCG(seed, 2)), actionSets: seed%5 == 0},
		reference: newSubject(t, stock, sandbox.Options{NoFlowCache: true}),
		patched:   newSubject(t, ours, sandbox.Options{Prefix: prefix}, fmt.Sprint("n-revalidator-threads=", 1+seed%2)),
	}
	tr.both(func(s *subject) {
		for _, pair := range [][2]string{{bridge, peerBridge}, {peerBridge, bridge}} {
			must(t, s.AddBridge(t.Context(), pair[0], ports))
			s.vsctl("add-port", pair[0], "to-"+pair[1], "--", "set", "Interface", "to-"+pair[1],
				"type=patch", "options:peer=to-"+pair[0], fmt.Sprint("ofport_request=", patchPort))
		}
		must(t, s.HoldSweeps(t.Context(), true))
	})
	if audit {
		tr.patched.appctl("retention/audit", "on")
	}
	random := tr.tables.Rand
	for range 60 {
		protocol := pick(random, "17", "17", "6")
		payload := fmt.Sprintf("eth_type(0x0800),ipv4(src=%s,dst=%s,proto=%s,tos=%d,ttl=64,frag=no),%s(src=1000,dst=%d)",
			pick(random, addresses...), pick(random, addresses...), protocol, 4*random.IntN(2),
			map[string]string{"17": "udp", "6": "tcp"}[protocol], random.IntN(4))
		switch random.IntN(10) {
		case 0:
			payload = "eth_type(0x88b5)"
		case 1:
			payload = "eth_type(0x8100),vlan(vid=1,pcp=0),encap(" + payload + ")"
		}
		tr.frames = append(tr.frames, arrival{1 + random.IntN(3), fmt.Sprintf("eth(src=%s,dst=%s),%s", pick(random, macs...), pick(random, macs...), payload)})
	}
	tr.apply(tr.tables.initial())
	return tr
}

func (tr *trial) apply(changes []change) {
	for _, c := range changes {
		tr.log = append(tr.log, c.bridge+": "+strings.Join(c.lines[:min(len(c.lines), 100)], "\n     "))
		tr.both(func(s *subject) { s.ofctlFile("bundle", c.bridge, c.lines...) })
		// At times, so that one round meets several changes.
		if tr.tables.IntN(5) > 0 {
			tr.patched.round()
		}
	}
}

// agree sends frames, and reports whether the same ones leave both switches.
func (tr *trial) agree(frames []arrival) bool {
	byPort := make([][]string, 1+ports)
	for _, a := range frames {
		byPort[a.port] = append(byPort[a.port], a.frame)
	}
	var sent []map[int][][]byte
	tr.both(func(s *subject) {
		for port, frames := range byPort {
			if len(frames) > 0 {
				s.appctl("netdev-dummy/receive", append([]string{sandbox.PortName(bridge, port)}, frames...)...)
				must(tr.t, s.Turn(tr.t.Context(), len(frames)+1))
			}
		}
		for _, name := range []string{bridge, peerBridge} {
			frames, err := s.Sent(name)
			must(tr.t, err)
			sent = append(sent, frames)
		}
	})
	return reflect.DeepEqual(sent[:2], sent[2:])
}

// exchange sends most of the frames, and says how the switches' output differs, if it does.
func (tr *trial) exchange() string {
	tr.log = append(tr.log, "send packets")
	tr.patched.round()
	frames := slices.DeleteFunc(slices.Clone(tr.frames), func(arrival) bool { return tr.tables.IntN(4) == 0 })
	if tr.agree(frames) {
		return ""
	}
	for _, a := range frames {
		if !tr.agree([]arrival{a}) {
			key := fmt.Sprintf("in_port(%s),%s", sandbox.PortName(bridge, a.port), a.frame)
			return fmt.Sprintf("the switches do not treat %s alike. Stock's trace:\n%s\nOur flows:\n%s", key,
				tr.reference.appctl("ofproto/trace", key), tr.patched.appctl("dpctl/dump-flows", "--names"))
		}
	}
	return "the switches sent different frames, but not at the second try"
}

func (tr *trial) idleOut() {
	tr.log = append(tr.log, "wait")
	tr.patched.idleOut()
	tr.reference.advance(idleOutTime)
	// Rules expire after a round, and the next one sees it. It is also a quick one:
	// see subject.change.
	tr.both((*subject).round)
	tr.patched.round()
}

// run makes at least the given number of changes. It stops at the first fault, and describes it.
func (tr *trial) run(changes int) (fault string) {
	for made := 0; made < changes && fault == ""; {
		// Retained flows are counted on to return, so most pauses are followed by packets.
		if tr.tables.IntN(6) > 0 {
			tr.idleOut()
		}
		for range 1 + tr.tables.IntN(5) {
			tr.apply(tr.tables.next())
			made++
		}
		if tr.tables.IntN(20) == 0 {
			args := []string{"mod-port", bridge, fmt.Sprint(1 + tr.tables.IntN(ports)), pick(tr.tables.Rand, "no-forward", "forward", "forward")}
			tr.log = append(tr.log, strings.Join(args, " "))
			tr.both(func(s *subject) { s.ofctl(args...) })
		}
		fault = tr.exchange()
		if tr.patched.stats().AuditDifferences > 0 {
			fault = "the audit found a difference:\n"
			for line := range strings.Lines(tr.patched.Log(sandbox.Switch)) {
				if strings.Contains(line, "audit") {
					fault += line
				}
			}
		}
	}
	return fault
}

func (tr *trial) history() string {
	return fmt.Sprintf("after:\n%s\nwith:\n%s%s%s%s", strings.Join(tr.log[max(0, len(tr.log)-20):], "\n"),
		tr.reference.ofctl("--no-stats", "dump-flows", bridge), tr.reference.ofctl("-O", "OpenFlow15", "dump-groups", bridge),
		tr.reference.ofctl("--no-stats", "dump-flows", peerBridge), tr.reference.ofctl("-O", "OpenFlow15", "dump-groups", peerBridge))
}

// TestDifferentialTables checks that a retained flow obeys every change to the
// tables, although it is translated again only for those that may affect it.
func TestDifferentialTables(t *testing.T) {
	t.Parallel()
	for seed := *firstSeed; seed < *firstSeed+*seedCount; seed++ {
		atOnce(t, []string{fmt.Sprint("audit=off,seed=", seed), fmt.Sprint("audit=on,seed=", seed)}, func(t *testing.T, audit int) {
			tr := newTrial(t, 2*seed+uint64(audit), "", audit == 1)
			if fault := tr.run(*stepCount / 5); fault != "" {
				t.Fatalf("%s\n%s", fault, tr.history())
			}
			skipped, avoided := tr.patched.stats().TranslationsSkipped, tr.patched.stats().UpcallsAvoided
			t.Logf("%d translations skipped, %d upcalls avoided", skipped, avoided)
			if skipped == 0 || avoided == 0 {
				t.Error("the run proved too little")
			}
		})
	}
}

func TestAuditCatchesMutant(t *testing.T) {
	if *mutantPrefix == "" {
		t.Skip("needs -mutant; see 'make check-mutant'")
	}
	for seed := *firstSeed; seed < *firstSeed+*seedCount; seed++ {
		tr := newTrial(t, seed, *mutantPrefix, true)
		fault := tr.run(*stepCount)
		if tr.patched.stats().AuditDifferences == 0 {
			t.Fatalf("seed %d: the audit found nothing. %s", seed, fault)
		}
		t.Logf("seed %d, step %d: %.600s", seed, len(tr.log), fault)
	}
}
