package proof

import (
	"fmt"
	"testing"

	"ovs-lru/internal/openflow"
	"ovs-lru/internal/sandbox/sandboxtest"
)

func TestMain(m *testing.M) {
	sandboxtest.Isolate()
	m.Run()
}

// talk checks that every host reaches every other, and lets the entries idle out.
func (l *lan) talk(when string) {
	for from := range hostCount {
		for to := range hostCount {
			if from != to && !l.delivers(from, to) {
				l.t.Fatalf("%s, host %d does not reach host %d", when, from+1, to+1)
			}
		}
	}
	l.wait(1)
	l.wait(idleSeconds + 1)
}

func (l *lan) setLink(s socket, up bool) {
	must(l.t, l.switches[s.at].SetLink(l.t.Context(), bridge, s.port, up))
	must(l.t, l.switches[s.at].sweep(0))
}

func (l *lan) move(host int, to socket) {
	l.setLink(l.hosts[host], false)
	l.hosts[host] = to
	l.announce()
}

// day is the same story for either kind of switch. It returns the packet-ins.
func (l *lan) day() int {
	l.announce()
	for range 4 {
		l.talk("before any change")
	}

	l.move(1, socket{0, sparePort})
	l.talk("after a host moved to another port")

	for at := range l.switches {
		l.setLink(socket{at, trunk}, false)
		l.setLink(socket{at, standbyTrunk}, true)
	}
	l.trunk = standbyTrunk
	l.announce()
	l.talk("after the trunk failed")
	return l.packetIns
}

// eachController runs a test behind each of the real controllers, which know
// nothing of retention or of port status.
func eachController(t *testing.T, test func(t *testing.T, version openflow.Version, address string)) {
	testController := func(protocol string) func(testing.TB) string {
		return func(t testing.TB) string {
			return sandboxtest.TestController(t, "-O", protocol, fmt.Sprint("--max-idle=", idleSeconds))
		}
	}
	for _, c := range []struct {
		name    string
		version openflow.Version
		start   func(testing.TB) string
	}{
		{"os-ken", openflow.Version13, func(t testing.TB) string { return sandboxtest.OSKenLearningSwitch(t, idleSeconds) }},
		{"ovs-testcontroller-1.0", openflow.Version10, testController("OpenFlow10")},
		{"ovs-testcontroller-1.3", openflow.Version13, testController("OpenFlow13")},
	} {
		t.Run(c.name, func(t *testing.T) {
			t.Parallel()
			test(t, c.version, c.start(t))
		})
	}
}

// TestControllers counts packet-ins through a day of moves and a link failure.
func TestControllers(t *testing.T) {
	eachController(t, func(t *testing.T, version openflow.Version, controller string) {
		l := newLAN(t, inSwitch, version, controller)
		patched := l.day()
		stock := newLAN(t, nowhere, version, controller).day()
		t.Logf("packet-ins: %d from stock, %d with retention", stock, patched)
		if 2*patched > stock {
			t.Error("retention should save at least half of them")
		}

		// The new switch sees no port go down: only the broadcast tells it.
		l.move(0, socket{1, sparePort})
		l.talk("after a host moved to the other switch")
	})
}
