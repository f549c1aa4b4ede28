package proof

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"slices"
	"testing"
	"time"

	"ovs-lru/internal/openflow"
	"ovs-lru/internal/retention"
	"ovs-lru/internal/sandbox"
	"ovs-lru/internal/sandbox/sandboxtest"
)

const (
	idleSeconds    = 5
	maxIdleSeconds = 60

	hostCount = 4
	everyone  = -1

	// Ports 1 and 2 of each switch have a host.
	trunk, standbyTrunk, sparePort = 3, 4, 5
)

type socket struct{ at, port int }

// lan is two switches behind a real controller, joined by one of two trunks.
// The test carries frames between their dummy ports.
type lan struct {
	t         *testing.T
	switches  [2]*peer
	hosts     [hostCount]socket
	trunk     int
	serial    uint32
	packetIns int
}

type starter func(testing.TB, sandbox.Options) *sandbox.Sandbox

func newLAN(t *testing.T, start starter, version openflow.Version, controller string, firstID int) *lan {
	l := &lan{t: t, hosts: [...]socket{{0, 1}, {0, 2}, {1, 1}, {1, 2}}, trunk: trunk}
	for i := range l.switches {
		p := newPeer(t, start(t, sandbox.Options{}), version, []string{
			setting(retention.KeyTables, 0), setting(retention.KeyMaxIdle, maxIdleSeconds),
			setting("datapath-id", fmt.Sprintf("%016x", firstID+i)), "controller=@c",
			"--", "--id=@c", "create", "Controller", fmt.Sprintf("target=%q", "tcp:"+controller), "inactivity_probe=0",
		})
		must(t, p.AddPort(t.Context(), bridge, sparePort))
		must(t, p.SetLink(t.Context(), bridge, standbyTrunk, false))
		l.switches[i] = p
	}
	for _, host := range l.hosts[1:3] {
		p := l.switches[host.at]
		sandboxtest.Eventually(t, "the controller to take over", func() bool {
			must(t, p.sweep(0))
			must(t, p.Inject(t.Context(), bridge, host.port, l.frame(slices.Index(l.hosts[:], host), everyone)))
			sent, err := p.Sent(bridge)
			must(t, err)
			return len(sent) > 0
		})
		p.send()
		p.packetIns = nil
	}
	return l
}

// frame returns a frame that differs from all earlier ones.
func (l *lan) frame(from, to int) []byte {
	frame := sandboxtest.Frame(l.t, from+1, to+1)
	if to == everyone {
		copy(frame, bytes.Repeat([]byte{0xff}, 6))
	}
	l.serial++
	return binary.BigEndian.AppendUint32(frame, l.serial)
}

// hop puts a frame into one switch and returns the ports by which it left.
func (l *lan) hop(in socket, frame []byte) []int {
	p := l.switches[in.at]
	must(l.t, p.Inject(l.t.Context(), bridge, in.port, frame))
	p.send()
	misses := len(p.packetIns)
	l.packetIns, p.packetIns = l.packetIns+misses, nil

	var ports []int
	left := func() bool {
		sent, err := p.Sent(bridge)
		must(l.t, err)
		for port, frames := range sent {
			if slices.ContainsFunc(frames, func(f []byte) bool { return bytes.Equal(f, frame) }) {
				ports = append(ports, port)
			}
		}
		return len(ports) > 0
	}
	if misses > 0 {
		sandboxtest.Eventually(l.t, "the controller to send the frame on", left)
		must(l.t, p.Turn(l.t.Context(), 1)) // The rest of a flood.
	}
	left()
	return ports
}

// reaches sends a frame from a host and returns the sockets at which it arrives.
func (l *lan) reaches(from, to int) []socket {
	frame, in := l.frame(from, to), l.hosts[from]
	var arrivals []socket
	for _, port := range l.hop(in, frame) {
		arrivals = append(arrivals, socket{in.at, port})
		if port == l.trunk {
			for _, far := range l.hop(socket{1 - in.at, port}, frame) {
				arrivals = append(arrivals, socket{1 - in.at, far})
			}
		}
	}
	return arrivals
}

// announce broadcasts from each host, as after a link comes up.
func (l *lan) announce() {
	for host := range hostCount {
		l.reaches(host, everyone)
	}
}

func (l *lan) wait(seconds int) {
	for _, p := range l.switches {
		must(l.t, p.sweep(time.Duration(seconds)*time.Second))
		must(l.t, p.sweep(0)) // Clears the datapath of what has just expired.
	}
}

// talk checks that every host reaches every other, and lets the entries idle out.
func (l *lan) talk(when string) {
	for from := range hostCount {
		for to := range hostCount {
			if from != to && !slices.Contains(l.reaches(from, to), l.hosts[to]) {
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

// TestControllers runs real controllers, which know nothing of retention or of
// port status, in front of unpatched and patched switches.
func TestControllers(t *testing.T) {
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
			controller := c.start(t)
			l := newLAN(t, sandboxtest.Patched, c.version, controller, 1)
			patched := l.day()
			stock := newLAN(t, sandboxtest.Stock, c.version, controller, 3).day()
			t.Logf("packet-ins: %d from stock, %d with retention", stock, patched)
			if 2*patched > stock {
				t.Error("retention should save at least half of them")
			}

			// The limit that the manual states: when a host moves between
			// switches, the other switch sees no port go down, and keeps its
			// entries for retain-max-idle.
			l.move(0, socket{1, sparePort})
			if ports := l.hop(l.hosts[2], l.frame(2, 0)); !slices.Equal(ports, []int{l.trunk}) {
				t.Errorf("a frame for the moved host left by %v, not by the old path", ports)
			}
			l.wait(idleSeconds + 1)
			l.wait(maxIdleSeconds + 1)
			l.talk("retain-max-idle after a host moved to the other switch")
		})
	}
}
