// Package target dials and listens on connection methods written as Open
// vSwitch writes them: tcp:HOST:PORT, ssl:HOST:PORT and unix:PATH.
package target

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"strconv"
	"strings"
	"syscall"
)

// Default ports of the protocols.
const (
	OpenFlowPort = 6653
	OVSDBPort    = 6640
)

// Target is the address of a socket.
type Target struct {
	Method  string // "tcp", "ssl" or "unix"
	Address string // HOST:PORT, or the path
}

// Parse reads a target. An IPv6 address goes in brackets. A missing port is
// defaultPort, and a missing host is loopback. The passive forms ptcp:PORT[:HOST],
// pssl:PORT[:HOST] and punix:PATH are read as their active counterparts.
func Parse(s string, defaultPort int) (Target, error) {
	method, rest, _ := strings.Cut(strings.TrimSpace(s), ":")
	var host, port string
	switch method {
	case "unix", "punix":
		if rest == "" {
			return Target{}, fmt.Errorf("%q has no path; write unix:PATH", s)
		}
		return Target{"unix", rest}, nil
	case "ptcp", "pssl":
		method = method[1:]
		port, host, _ = strings.Cut(rest, ":")
	case "tcp", "ssl":
		host = rest
		if i := strings.LastIndexByte(rest, ':'); i > strings.LastIndexByte(rest, ']') {
			host, port = rest[:i], rest[i+1:]
		}
	default:
		return Target{}, fmt.Errorf("%q is not a target; write tcp:HOST:PORT, ssl:HOST:PORT or unix:PATH", s)
	}
	if strings.HasPrefix(host, "[") && strings.HasSuffix(host, "]") {
		host = host[1 : len(host)-1]
	} else if strings.ContainsAny(host, ":[]") {
		return Target{}, fmt.Errorf("%q has no valid host; an IPv6 address goes in brackets, as in %s:[::1]:%d", s, method, defaultPort)
	}
	if _, err := strconv.Atoi(host); err == nil {
		return Target{}, fmt.Errorf("%q has no host; write %s:127.0.0.1:%s", s, method, host)
	}
	if host == "" {
		host = "127.0.0.1"
	}
	if port == "" {
		port = strconv.Itoa(defaultPort)
	}
	if _, err := strconv.ParseUint(port, 10, 16); err != nil {
		return Target{}, fmt.Errorf("%q has no valid port: %q is not a number up to 65535", s, port)
	}
	return Target{method, net.JoinHostPort(host, port)}, nil
}

func (t Target) String() string { return t.Method + ":" + t.Address }

// Secure reports whether the target needs a TLS configuration.
func (t Target) Secure() bool { return t.Method == "ssl" }

func (t Target) network() string {
	if t.Secure() {
		return "tcp"
	}
	return t.Method
}

var errNoTLS = errors.New("ssl: needs --private-key, --certificate and --ca-cert")

// Dial connects to the target. Only a secure one uses config.
func (t Target) Dial(ctx context.Context, config *tls.Config) (conn net.Conn, err error) {
	switch {
	case t.Method == "unix":
		conn, err = DialUnix(ctx, t.Address)
	case !t.Secure():
		conn, err = new(net.Dialer).DialContext(ctx, t.network(), t.Address)
	case config == nil:
		err = errNoTLS
	default:
		conn, err = (&tls.Dialer{Config: config}).DialContext(ctx, t.network(), t.Address)
	}
	if err != nil {
		return nil, fmt.Errorf("connect to %s: %w", t, err)
	}
	return conn, nil
}

// Listen accepts connections at the target. Only a secure one uses config.
func (t Target) Listen(ctx context.Context, config *tls.Config) (net.Listener, error) {
	if t.Secure() && config == nil {
		return nil, fmt.Errorf("listen on %s: %w", t, errNoTLS)
	}
	if t.Method == "unix" {
		t.removeDeadSocket(ctx)
	}
	l, err := new(net.ListenConfig).Listen(ctx, t.network(), t.Address)
	if err != nil {
		return nil, fmt.Errorf("listen on %s: %w", t, err)
	}
	if t.Secure() {
		l = tls.NewListener(l, config)
	}
	return l, nil
}

// removeDeadSocket clears the path of a socket that a crashed process left.
func (t Target) removeDeadSocket(ctx context.Context) {
	if info, err := os.Lstat(t.Address); err != nil || info.Mode().Type() != fs.ModeSocket {
		return
	}
	if conn, err := t.Dial(ctx, nil); err == nil {
		_ = conn.Close()
	} else if errors.Is(err, syscall.ECONNREFUSED) {
		_ = os.Remove(t.Address) // if this fails, so does listening
	}
}
