package flowcache

import (
	"net"
	"testing"

	"go.uber.org/goleak"

	. "ovs-lru/flowcache/internal/flowtest"
	"ovs-lru/flowcache/internal/store"
	"ovs-lru/flowcache/internal/tally"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// sockets returns the two ends of a new loopback connection.
func sockets(t testing.TB) (near, far net.Conn) {
	t.Helper()
	listener := listen(t)
	defer listener.Close()
	near = Must(new(net.Dialer).DialContext(t.Context(), "tcp", listener.Addr().String()))
	far = Must(listener.Accept())
	t.Cleanup(func() { _, _ = near.Close(), far.Close() })
	return near, far
}

func listen(t testing.TB) net.Listener {
	t.Helper()
	listener, err := new(net.ListenConfig).Listen(t.Context(), "tcp", "127.0.0.1:0")
	Check(t, err)
	return listener
}

func newProxy(t testing.TB, edits ...func(*Config)) *Proxy {
	t.Helper()
	config := DefaultConfig()
	for _, change := range edits {
		change(&config)
	}
	p, err := New(config)
	Check(t, err)
	return p
}

func (p *Proxy) counters() *tally.Counters { return &p.relay.Counters }

func (p *Proxy) inactive() int64 {
	return p.counters().Class[store.Mouse].Inactive.Load() + p.counters().Class[store.Elephant].Inactive.Load()
}
