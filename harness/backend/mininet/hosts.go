package mininet

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"

	"ovs-lru/harness/backend/testbed"
	"ovs-lru/harness/topology"
	"ovs-lru/internal/sandbox"
)

const socketBuffer = 4 << 20

// hosts sends and receives in the network namespaces of Mininet's hosts.
//
// A host sends whole frames, so that it needs neither ARP nor a socket for each
// flow. It receives through its UDP stack, so that only a sound packet at the
// right host counts.
type hosts struct {
	netns     []string  // the path of each host's network namespace
	epoch     time.Time // from which stamps count
	senders   []int     // packet sockets, by host
	listeners map[netip.AddrPort]*net.UDPConn
	receivers sync.WaitGroup
	frame     []byte

	delivered atomic.Int64
	mu        sync.Mutex
	latencies []time.Duration
}

func openHosts(netns []string) (*hosts, error) {
	h := &hosts{netns: netns, epoch: time.Now(), listeners: map[netip.AddrPort]*net.UDPConn{}}
	for host, path := range netns {
		err := sandbox.InNamespace(path, func() error { return h.openSender(host) })
		if err == nil {
			err = h.listen(host, testbed.FirstPort)
		}
		if err != nil {
			h.close()
			return nil, fmt.Errorf("open sockets on %s: %w", hostName(host), err)
		}
	}
	return h, nil
}

func (h *hosts) openSender(host int) error {
	link, err := net.InterfaceByName(hostName(host) + "-eth0")
	if err != nil {
		return err
	}
	// With protocol 0 the socket receives nothing.
	fd, err := unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, 0)
	if err != nil {
		return err
	}
	h.senders = append(h.senders, fd)
	// Frames count against the sender until the switch has read them.
	_ = unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_SNDBUF, socketBuffer)
	return unix.Bind(fd, &unix.SockaddrLinklayer{Ifindex: link.Index})
}

// listen makes sure that a host receives on a port.
func (h *hosts) listen(host int, port uint16) error {
	address := netip.AddrPortFrom(topology.IP(host), port)
	if h.listeners[address] != nil {
		return nil
	}
	return sandbox.InNamespace(h.netns[host], func() error {
		conn, err := net.ListenUDP("udp4", net.UDPAddrFromAddrPort(address))
		if err != nil {
			return err
		}
		h.listeners[address] = conn
		h.receivers.Go(func() { h.receive(conn) })
		raw, err := conn.SyscallConn()
		if err != nil {
			return err
		}
		return raw.Control(func(fd uintptr) {
			// Where this is forbidden, a burst may be lost, and is reported.
			_ = unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, socketBuffer)
		})
	})
}

func (h *hosts) receive(conn *net.UDPConn) {
	payload := make([]byte, 64)
	for {
		n, err := conn.Read(payload)
		if err != nil {
			return
		}
		sent, ok := testbed.ReadStamp(payload[:n])
		if sent > 0 {
			latency := time.Since(h.epoch) - sent
			h.mu.Lock()
			h.latencies = append(h.latencies, latency)
			h.mu.Unlock()
		}
		if ok {
			h.delivered.Add(1)
		}
	}
}

// send sends a packet from its host, and has its latency measured if timed is set.
func (h *hosts) send(p testbed.Packet, timed bool) error {
	if err := h.listen(p.Dst, p.DstPort); err != nil {
		return err
	}
	var stamp time.Duration
	if timed {
		stamp = time.Since(h.epoch)
	}
	h.frame = p.AppendFrame(h.frame[:0], stamp)
	_, err := unix.Write(h.senders[p.Src], h.frame)
	// A full queue loses the packet, which shows in the count of those delivered.
	if err != nil && !errors.Is(err, unix.ENOBUFS) && !errors.Is(err, unix.EAGAIN) {
		return fmt.Errorf("send from %s: %w", hostName(p.Src), err)
	}
	return nil
}

// close releases the sockets, each of which keeps its namespace alive.
func (h *hosts) close() {
	for _, fd := range h.senders {
		_ = unix.Close(fd)
	}
	for _, conn := range h.listeners {
		_ = conn.Close()
	}
	h.receivers.Wait()
}
