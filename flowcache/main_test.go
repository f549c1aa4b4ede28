package flowcache

import (
	"net"
	"slices"
	"testing"

	"github.com/prometheus/client_golang/prometheus"
	"go.uber.org/goleak"

	. "ovs-lru/flowcache/internal/flowtest"
	"ovs-lru/internal/sandbox/sandboxtest"
)

func TestMain(m *testing.M) {
	sandboxtest.Isolate()
	goleak.VerifyTestMain(m)
}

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

// metric returns the sum of the series of a metric that have all of some label values.
func (p *Proxy) metric(name string, values ...string) (sum int64) {
	registry := prometheus.NewRegistry()
	registry.MustRegister(p.Collector())
	for _, family := range Must(registry.Gather()) {
		if family.GetName() != "ovs_flow_cache_"+name {
			continue
		}
		for _, series := range family.GetMetric() {
			found := 0
			for _, label := range series.GetLabel() {
				if slices.Contains(values, label.GetValue()) {
					found++
				}
			}
			if found == len(values) {
				sum += int64(series.GetCounter().GetValue() + series.GetGauge().GetValue())
			}
		}
	}
	return sum
}

func (p *Proxy) inactive() int64 { return p.metric("entries", "inactive") }
