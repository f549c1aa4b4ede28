package main

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"math"
	"math/rand/v2"
	"net"
	"net/netip"
	"slices"
	"sync"
	"time"

	"ovs-lru/internal/sandbox"
)

const (
	podPeers     = 3 // of each pod, called at their own addresses
	servicePeers = 2 // of each pod, called through a load balancer
	shortestGap  = 2 * time.Second
	longestGap   = 120 * time.Second
	callTimeout  = 10 * time.Second

	// Linux's range of ephemeral ports.
	firstPort = 32768
	portCount = 28232

	// The storm comes from the first node's pods, less the storm's own backend.
	stormSenders  = tcpServices
	maxStormFlows = stormSenders * portCount
)

// pod is a network namespace behind a logical port.
type pod struct {
	podID
	netns namespace
}

// call is a TCP connection with one request and one reply.
type call struct {
	at   time.Duration // from the start of the phase
	from podID
	port int
	to   netip.AddrPort
}

// relation is a pod that calls a peer at random moments.
type relation struct {
	from    podID
	to      netip.AddrPort
	meanGap float64 // in nanoseconds
}

// traffic makes the seeded calls that all the networks get.
type traffic struct {
	random    *rand.Rand
	relations []relation
	ports     [podCount][]int // those that each pod has yet to use, less firstPort
}

func newTraffic(seed uint64) *traffic {
	t := &traffic{random: rand.New(rand.NewPCG(seed, 0))}
	for from := range podID(*callers) {
		var peers []netip.AddrPort
		for _, to := range slices.DeleteFunc(t.random.Perm(podCount), func(to int) bool { return podID(to) == from })[:podPeers] {
			peers = append(peers, netip.AddrPortFrom(podID(to).address(), tcpPort))
		}
		for _, to := range slices.DeleteFunc(t.random.Perm(tcpServices), func(to int) bool { return slices.Contains(backends(to), from) })[:servicePeers] {
			peers = append(peers, serviceAddress(to))
		}
		for _, to := range peers {
			gap := float64(shortestGap) * math.Pow(float64(longestGap/shortestGap), t.random.Float64())
			t.relations = append(t.relations, relation{from, to, gap})
		}
	}
	return t
}

// next returns the calls of a phase, in order.
func (t *traffic) next(length time.Duration) []call {
	var calls []call
	for _, r := range t.relations {
		gap := func() time.Duration { return time.Duration(t.random.ExpFloat64() * r.meanGap) }
		for at := gap(); at < length; at += gap() {
			ports := &t.ports[r.from]
			if len(*ports) == 0 {
				*ports = t.random.Perm(portCount)
			}
			calls = append(calls, call{at, r.from, firstPort + (*ports)[0], r.to})
			*ports = (*ports)[1:]
		}
	}
	slices.SortFunc(calls, func(a, b call) int { return cmp.Compare(a.at, b.at) })
	return calls
}

// serve has a pod answer calls and count one-off datagrams, until the network is closed.
func (n *network) serve(p pod) error {
	return sandbox.InNamespace(p.netns.path(), func() error {
		listener, err := net.ListenTCP("tcp4", &net.TCPAddr{Port: tcpPort})
		if err != nil {
			return err
		}
		n.opened = append(n.opened, listener)
		sink, err := net.ListenUDP("udp4", &net.UDPAddr{Port: udpPort})
		if err != nil {
			return err
		}
		n.opened = append(n.opened, sink)
		go echo(listener)
		go func() {
			for buffer := make([]byte, 1); ; n.oneOffsArrived.Add(1) {
				if _, err := sink.Read(buffer); err != nil {
					return
				}
			}
		}()
		return nil
	})
}

func echo(listener net.Listener) {
	for {
		conn, err := listener.Accept()
		if err != nil {
			return
		}
		go func() {
			defer conn.Close()
			_ = conn.SetDeadline(time.Now().Add(callTimeout))
			_, _ = io.CopyN(conn, conn, 1) // The caller notices a failure.
			_, _ = io.Copy(io.Discard, conn)
		}()
	}
}

func (n *network) call(c call) error {
	return sandbox.InNamespace(n.pods[c.from].netns.path(), func() error {
		dialer := net.Dialer{Deadline: time.Now().Add(callTimeout), LocalAddr: &net.TCPAddr{Port: c.port}}
		conn, err := dialer.DialContext(n.ctx, "tcp4", c.to.String())
		if err != nil {
			return err
		}
		defer conn.Close()
		if err := conn.SetDeadline(dialer.Deadline); err != nil {
			return err
		}
		buffer := []byte{0}
		if _, err = conn.Write(buffer); err == nil {
			_, err = conn.Read(buffer)
		}
		return err
	})
}

func (n *network) makeCalls(start time.Time, calls []call) error {
	var running sync.WaitGroup
	defer running.Wait()
	for _, c := range calls {
		if err := sleepUntil(n.ctx, start.Add(c.at)); err != nil {
			return err
		}
		running.Go(func() {
			if n.call(c) != nil {
				n.failedCalls.Add(1)
			}
		})
	}
	return nil
}

// awaitTunnel calls from one chassis to the other until that works. The first
// packets are lost while the switches look for each other's MAC address.
func (n *network) awaitTunnel() (err error) {
	for try := range 10 {
		if err = n.call(call{from: 0, port: firstPort - 1 - try, to: netip.AddrPortFrom(podID(1).address(), tcpPort)}); err == nil {
			return nil
		}
	}
	return fmt.Errorf("call from one chassis to the other: %w", cmp.Or(context.Cause(n.ctx), err))
}

// sendOneOff sends the one datagram of the storm's flow i.
func (n *network) sendOneOff(i int) error {
	n.oneOffsSent.Add(1)
	return sandbox.InNamespace(n.pods[i%stormSenders*nodes].netns.path(), func() error {
		conn, err := net.DialUDP("udp4", &net.UDPAddr{Port: firstPort + i/stormSenders}, net.UDPAddrFromAddrPort(serviceAddress(tcpServices)))
		if err != nil {
			return err
		}
		defer conn.Close()
		_, err = conn.Write([]byte{0})
		return err
	})
}
