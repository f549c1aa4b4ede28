package proof

import (
	"fmt"
	"testing"

	"ovs-lru/internal/openflow"
)

const (
	// The hosts of a story: peerHost and movingHost start on ports 1 and 2 of
	// one switch, and farHost is on the other.
	peerHost, movingHost, farHost = 0, 1, 2

	pauseSeconds = idleSeconds + 5 // long enough for stock to forget an entry
	never        = 1 << 30
)

// outage is a story in which stock recovers because an entry idles out. It
// returns the seconds that pass until frames are delivered again.
type outage struct {
	name  string
	play  func(*lan) int
	slack int // seconds by which a cache may be later than stock
}

var outages = []outage{
	{"announced move, peer pauses", func(l *lan) int { return l.announcedMove(1) }, 1},
	{"announced move, peer sends seldom", func(l *lan) int { return l.announcedMove(pauseSeconds) }, 1},
	{"move and return by unicast", (*lan).moveAndReturn, 1},
	{"unseen move, announced return", (*lan).announcedReturn, 1},
	{"temporary drop", (*lan).temporaryDrop, 1},
	{"unseen move", (*lan).unseenMove, maxStaleSeconds},
}

// secondsToDeliver sends a frame at each interval until one arrives.
func (l *lan) secondsToDeliver(from, to, interval, tries int) int {
	for try := range tries {
		if l.delivers(from, to) {
			return try * interval
		}
		l.wait(interval)
	}
	return never
}

// converse gives the two hosts on the first switch an entry in each direction.
func (l *lan) converse() {
	if !l.delivers(peerHost, movingHost) || !l.delivers(movingHost, peerHost) {
		l.t.Fatal("the hosts do not reach each other")
	}
	l.wait(2)
}

// announcedMove moves a host, whose old port stays up. It announces itself and
// keeps sending, while its peer pauses and then sends at each interval.
func (l *lan) announcedMove(interval int) int {
	l.converse()
	l.hosts[movingHost].port = sparePort
	l.reaches(movingHost, everyone)
	for range 3 {
		l.reaches(movingHost, peerHost)
		l.wait(pauseSeconds / 3)
	}
	return l.secondsToDeliver(peerHost, movingHost, interval, 3)
}

// moveAndReturn moves a host away and back, with no broadcast. Its old entry
// must not hide the return from the controller, which a new flow then asks.
func (l *lan) moveAndReturn() int {
	l.converse()
	l.hosts[movingHost].port = sparePort
	l.reaches(movingHost, peerHost)
	l.wait(pauseSeconds + 2)
	l.hosts[movingHost] = homes[movingHost]
	l.reaches(movingHost, peerHost)
	return l.secondsToDeliver(farHost, movingHost, 1, 3)
}

// moveUnseen moves a host, which then starts a new flow. That tells the
// controller, but to a cache it could as well be a second path.
func (l *lan) moveUnseen(to socket) {
	l.hosts[movingHost] = to
	l.reaches(movingHost, farHost)
}

// announcedReturn has a host broadcast from the same port as the last time, but
// in between its entries were made for another.
func (l *lan) announcedReturn() int {
	l.moveUnseen(socket{0, sparePort})
	l.converse()
	l.wait(pauseSeconds)
	l.hosts[movingHost] = homes[movingHost]
	l.reaches(movingHost, everyone)
	return l.secondsToDeliver(peerHost, movingHost, 1, 3)
}

// temporaryDrop puts two hosts behind one port, so that the controller has the
// switch discard the frames between them. One leaves, and the other retries.
func (l *lan) temporaryDrop() int {
	l.hosts[movingHost] = homes[peerHost]
	l.reaches(movingHost, everyone)
	l.wait(2)
	if ports := l.reaches(peerHost, movingHost); len(ports) > 0 {
		l.t.Fatalf("the frame was not dropped, but sent to %v", ports)
	}
	l.moveUnseen(socket{0, sparePort})
	l.wait(pauseSeconds)
	return l.secondsToDeliver(peerHost, movingHost, pauseSeconds, 3)
}

// unseenMove is the limit that the manual states: a move without a sign lasts
// until the bound on staleness, however busy the stale entry is.
func (l *lan) unseenMove() int {
	const interval = idleSeconds / 2
	l.converse()
	l.moveUnseen(socket{0, sparePort})
	l.wait(idleSeconds)
	return l.secondsToDeliver(peerHost, movingHost, interval, 2+maxStaleSeconds/interval)
}

func (l *lan) recovery(o outage) int {
	l.replaceHosts()
	l.announce()
	return o.play(l)
}

// TestOutages shows that either cache delivers again within a second of stock
// after a move or a temporary drop, and within its bound after an unseen move.
func TestOutages(t *testing.T) {
	eachController(t, func(t *testing.T, version openflow.Version, controller string) {
		var stock []int
		l := newLAN(t, nowhere, version, controller)
		for _, o := range outages {
			if stock = append(stock, l.recovery(o)); stock[len(stock)-1] == never {
				t.Fatalf("%s: stock never delivers, so the story proves nothing", o.name)
			}
		}
		for _, c := range []cache{inSwitch, inProxy} {
			t.Run(string(c), func(t *testing.T) {
				l := newLAN(t, c, version, controller)
				for i, o := range outages {
					seconds, report := l.recovery(o), t.Logf
					if seconds > stock[i]+o.slack {
						report = t.Errorf
					}
					report("%s: delivers %s, and stock %s", o.name, after(seconds), after(stock[i]))
				}
				if !l.savesMiss() {
					t.Error("an entry that idled out saved no packet-in, so the stories prove nothing")
				}
			})
		}
	})
}

func after(seconds int) string {
	if seconds == never {
		return "never"
	}
	return fmt.Sprintf("after %d s", seconds)
}

// savesMiss reports whether the cache answers for an entry that has idled out.
func (l *lan) savesMiss() bool {
	l.replaceHosts()
	l.announce()
	l.converse()
	l.wait(pauseSeconds)
	asked := func() int {
		if l.proxy == nil {
			return l.packetIns
		}
		return l.packetIns - int(l.proxy.Hits())
	}
	before := asked()
	return l.delivers(peerHost, movingHost) && asked() == before
}
