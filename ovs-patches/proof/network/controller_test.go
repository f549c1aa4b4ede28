package network

import (
	"bufio"
	"encoding/json"
	"fmt"
	"net"
	"path/filepath"
	"testing"
	"time"

	"ovs-lru/internal/sandbox/sandboxtest"
)

func TestMain(m *testing.M) {
	sandboxtest.Isolate()
	m.Run()
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// controller is os-ken with one of the applications in apps. It serves one network
// at a time.
type controller struct {
	address string // for switches
	socket  string // for the test: see apps/lockstep.py
}

func startController(t *testing.T, app string) controller {
	path, err := filepath.Abs(filepath.Join("apps", app+".py"))
	must(t, err)
	socket := filepath.Join(t.TempDir(), "s")
	t.Setenv("LOCKSTEP_SOCKET", socket)
	return controller{sandboxtest.OSKen(t, path), socket}
}

// lockstep is a controller's work for one network.
type lockstep struct {
	t       *testing.T
	conn    net.Conn
	answers *bufio.Reader
	// packetIns counts those that the controller has handled, link discovery aside.
	packetIns int
}

// briefing is what a controller is told of its network.
type briefing struct {
	Switches []uint64    `json:"switches"`
	Links    [][4]uint64 `json:"links,omitempty"`
}

func (c controller) takeOver(t *testing.T, b briefing) *lockstep {
	conn, err := new(net.Dialer).DialContext(t.Context(), "unix", c.socket)
	must(t, err)
	t.Cleanup(func() { _ = conn.Close() })
	must(t, json.NewEncoder(conn).Encode(b))
	return &lockstep{t: t, conn: conn, answers: bufio.NewReader(conn)}
}

// step returns when the switches have carried out the answers to all packet-ins so far.
func (l *lockstep) step(now time.Duration) {
	must(l.t, l.conn.SetDeadline(time.Now().Add(time.Minute)))
	_, err := fmt.Fprintln(l.conn, now.Seconds())
	must(l.t, err)
	if _, err := fmt.Fscanln(l.answers, &l.packetIns); err != nil {
		l.t.Fatalf("wait for the controller: %v", err)
	}
}
