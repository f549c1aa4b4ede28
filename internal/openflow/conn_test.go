package openflow_test

import (
	"context"
	"errors"
	"io"
	"net"
	"testing"

	of "ovs-lru/internal/openflow"
)

func dial(t *testing.T, network, address string) *of.Conn {
	t.Helper()
	c, err := new(net.Dialer).DialContext(t.Context(), network, address)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = c.Close() })
	return of.NewConn(c)
}

func pair(t *testing.T) (a, b *of.Conn) {
	t.Helper()
	l, err := new(net.ListenConfig).Listen(t.Context(), "tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer l.Close()
	a = dial(t, "tcp", l.Addr().String())
	c, err := l.Accept()
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = c.Close() })
	return a, of.NewConn(c)
}

func TestHandshake(t *testing.T) {
	for _, c := range []struct {
		ours, theirs []of.Version
		want         of.Version // 0 for failure
	}{
		{both, every, of.Version13},
		{both, v10, of.Version10},
		{both, []of.Version{of.Version10, of.Version14}, of.Version10},
		{v13, v10, 0},
	} {
		a, b := pair(t)
		done := make(chan error)
		go func() { done <- b.Handshake(t.Context(), c.theirs...) }()
		err := a.Handshake(t.Context(), c.ours...)
		err = errors.Join(err, <-done)
		if (err != nil) != (c.want == 0) || err == nil && (a.Version() != c.want || b.Version() != c.want) {
			t.Errorf("%v with %v: %v and %v, %v", c.ours, c.theirs, a.Version(), b.Version(), err)
		}
	}
}

func TestHandshakeEndsWithItsContext(t *testing.T) {
	a, _ := pair(t)
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if err := a.Handshake(ctx, of.Version13); !errors.Is(err, context.Canceled) {
		t.Error(err)
	}
}

func TestReadTellsHowAStreamEnded(t *testing.T) {
	for stream, want := range map[string]error{
		"":                                 io.EOF,
		"\x04\x02":                         io.ErrUnexpectedEOF,
		"\x04\x02\x00\x09\x00\x00\x00\x00": io.ErrUnexpectedEOF,
		"\x04\x02\x00\x07\x00\x00\x00\x00": of.ErrMalformed,
	} {
		a, b := pair(t)
		if err := errors.Join(b.Write([]byte(stream)), b.Flush(), b.Close()); err != nil {
			t.Fatal(err)
		}
		if _, err := a.Read(); !errors.Is(err, want) {
			t.Errorf("%x: %v, want %v", stream, err, want)
		}
	}
}

func TestCallCollectsPartsAndAnswersEchoes(t *testing.T) {
	a, b := pair(t)
	done := make(chan error)
	go func() { done <- b.Handshake(t.Context(), of.Version13) }()
	if err := errors.Join(a.Handshake(t.Context(), of.Version13), <-done); err != nil {
		t.Fatal(err)
	}
	const xid = 1 // the first that a connection uses
	err := errors.Join(b.SendXID(xid, of.FlowStatsReply{More: true}), b.SendXID(9, of.EchoRequest("hi")),
		b.SendXID(xid, of.PacketIn{}), b.SendXID(xid, of.FlowStatsReply{}), b.Flush())
	if err != nil {
		t.Fatal(err)
	}
	others := 0
	if parts, err := a.Call(t.Context(), of.AllFlows(), func(of.Message) { others++ }); err != nil || len(parts) != 2 || others != 1 {
		t.Errorf("%d parts and %d other messages, %v", len(parts), others, err)
	}
	for _, want := range []of.Type{of.TypeStatsRequest, of.TypeEchoReply} {
		if m, err := b.Read(); err != nil || m.Type() != want {
			t.Errorf("read %x, %v; want type %d", m, err, want)
		}
	}
}
