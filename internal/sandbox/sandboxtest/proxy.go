package sandboxtest

import (
	"context"
	"net"
	"testing"
)

// Proxy stands between switches and a controller, as the flow cache does.
type Proxy interface {
	Serve(ctx context.Context, listener net.Listener, dial func(context.Context) (net.Conn, error)) error
}

// Serve runs p in front of the controller at an address until the test ends, and
// returns the address for switches.
func Serve(t testing.TB, p Proxy, controller string) string {
	t.Helper()
	listener, err := new(net.ListenConfig).Listen(t.Context(), "tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	served := make(chan error)
	go func() {
		served <- p.Serve(t.Context(), listener, func(ctx context.Context) (net.Conn, error) {
			return new(net.Dialer).DialContext(ctx, "tcp", controller)
		})
	}()
	t.Cleanup(func() {
		if err := <-served; err != nil {
			t.Error(err)
		}
	})
	return listener.Addr().String()
}
