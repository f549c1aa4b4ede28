package flowcache

import (
	"context"
	"errors"
	"io"
	"net"
	"os"
	"testing"
	"time"

	. "ovs-lru/flowcache/internal/flowtest"
	of "ovs-lru/internal/openflow"
	"ovs-lru/internal/sandbox/sandboxtest"
)

// link is a switch and its controller, both played by the test.
type link struct {
	t              *testing.T
	rawSwitch      net.Conn
	sw, controller *of.Conn
	result         <-chan error
}

func newLink(t *testing.T, p *Proxy) *link {
	sw, switchSide := sockets(t)
	controllerSide, controller := sockets(t)
	l := &link{t, sw, of.NewConn(sw), of.NewConn(controller), relayed(t, p, switchSide, controllerSide)}
	greeted := make(chan error)
	go func() { greeted <- l.sw.Handshake(t.Context(), of.Version10) }()
	Check(t, errors.Join(l.controller.Handshake(t.Context(), of.Version10), <-greeted))
	return l
}

func (l *link) say(from *of.Conn, body of.Body) {
	Check(l.t, errors.Join(from.Send(body), from.Flush()))
}

// hits reports whether the proxy answers a miss.
func (l *link) hits(p *Proxy, frame []byte) bool {
	before := p.Hits()
	l.say(l.sw, Miss(frame))
	l.say(l.sw, of.EchoRequest{})
	for Must(l.controller.Read()).Type() != of.TypeEchoRequest {
	}
	return p.Hits() > before
}

func (l *link) install(f of.FlowMod) {
	l.say(l.controller, f)
	for Must(l.sw.Read()).Type() != of.TypeFlowMod {
	}
}

// timeless keeps the proxy from probing a link's controller, which would not answer.
func timeless(c *Config) { c.Clock = func() time.Duration { return 0 } }

func TestMalformedMessageClosesOnlyItsConnection(t *testing.T) {
	p := newProxy(t, timeless)
	good := newLink(t, p)
	good.install(Add(Pair(1, 2)))
	for name, send := range map[string]func(*link){
		"bad length":      func(l *link) { Must(l.rawSwitch.Write([]byte{1, 10, 0, 3, 0, 0, 0, 0})) },
		"short packet-in": func(l *link) { l.say(l.sw, of.Raw{Type: of.TypePacketIn, Payload: []byte{1}}) },
	} {
		bad := newLink(t, p)
		send(bad)
		if err := <-bad.result; !errors.Is(err, of.ErrMalformed) {
			t.Errorf("%s: %v", name, err)
		}
		if _, err := bad.controller.Read(); !errors.Is(err, io.EOF) {
			t.Errorf("%s: the controller read %v", name, err)
		}
	}
	if !good.hits(p, Frame(1, 2)) || p.metric("connection_failures_total", "malformed") != 2 {
		t.Error("the other connection suffered, or the failures were not counted")
	}
}

func TestReconnectStartsCold(t *testing.T) {
	p, f := newProxy(t, timeless), Add(Pair(1, 2), Reported)
	first := newLink(t, p)
	first.install(f)
	first.say(first.sw, Removed(f, of.RemovedIdleTimeout, 3))
	Check(t, first.rawSwitch.(*net.TCPConn).CloseWrite())
	if r, err := of.ParseFlowRemoved(Must(first.controller.Read())); err != nil || r.Packets != 3 {
		t.Errorf("the last report is %+v, %v", r, err)
	}
	if err := <-first.result; err != nil || p.budget.Used() != 0 {
		t.Errorf("%v, with %d bytes in use", err, p.budget.Used())
	}
	if newLink(t, p).hits(p, Frame(1, 2)) {
		t.Error("the new connection has the old one's entry")
	}
}

// A switch floods misses and no peer reads. Its writes must come to a stop,
// and every packet must still arrive somewhere.
func TestSlowPeersGetBackPressure(t *testing.T) {
	p := newProxy(t, func(c *Config) { c.PollInterval = time.Hour })
	l := newLink(t, p)
	l.install(Add(Pair(1, 2), Timeouts(0, 9999)))
	m := Must(of.Encode(of.Version10, 0, Miss(append(Frame(1, 2), make([]byte, 30_000)...))))
	sent, rest := 0, []byte(nil)
	for ; rest == nil; sent++ {
		if sent*len(m) > 1<<28 {
			t.Fatal("the proxy takes without end")
		}
		Check(t, l.rawSwitch.SetWriteDeadline(time.Now().Add(300*time.Millisecond)))
		if n, err := l.rawSwitch.Write(m); errors.Is(err, os.ErrDeadlineExceeded) {
			rest = m[n:]
		}
	}

	arrived := make(chan bool, sent)
	for conn, kind := range map[*of.Conn]of.Type{l.sw: of.TypePacketOut, l.controller: of.TypePacketIn} {
		go func() {
			for m, err := conn.Read(); err == nil; m, err = conn.Read() {
				if m.Type() == kind {
					arrived <- true
				}
			}
		}()
	}
	Check(t, l.rawSwitch.SetWriteDeadline(time.Time{}))
	Must(l.rawSwitch.Write(rest))
	sandboxtest.Eventually(t, "every packet", func() bool { return len(arrived) == sent })
}

func TestServeTurnsSwitchesAway(t *testing.T) {
	p, listener := newProxy(t, func(c *Config) { c.MaxSwitches = 1 }), listen(t)
	controllers := make(chan net.Conn)
	ctx, cancel := context.WithCancel(t.Context())
	served := make(chan error)
	go func() {
		served <- p.Serve(ctx, listener, func(context.Context) (net.Conn, error) {
			<-controllers
			return nil, errors.New("no controller")
		})
	}()
	waiting, extra := Must(net.Dial("tcp", listener.Addr().String())), Must(net.Dial("tcp", listener.Addr().String()))
	defer waiting.Close()
	defer extra.Close()
	Must(io.ReadAll(extra))
	close(controllers)
	Must(io.ReadAll(waiting))
	cancel()
	if err := <-served; err != nil || p.metric("connection_failures_total", "max_switches") != 1 || p.metric("connection_failures_total", "dial") != 1 {
		t.Errorf("%v, or the refusals were not counted", err)
	}
}
