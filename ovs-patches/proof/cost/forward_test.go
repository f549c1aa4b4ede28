package cost

import (
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"testing"

	"ovs-lru/internal/openflow"
	"ovs-lru/internal/sandbox"
	"ovs-lru/internal/sandbox/sandboxtest"
	"ovs-lru/internal/unixctl"
)

// A dummy port gives up one frame in each turn of the switch's main loop, so
// many ports make the loop a smaller part of the cost.
const (
	inPorts    = 32
	portFrames = 100 // all that a dummy port's queue holds
	burst      = inPorts * portFrames
)

// addPorts adds port 1, where the entries send, and the input ports. Unlike the
// sandbox's own, they write no capture.
func (s *subject) addPorts() {
	var args []string
	for port := 1; port <= 1+inPorts; port++ {
		name := sandbox.PortName(bridge, port)
		args = append(args, "--", "add-port", bridge, name, "--", "set", "Interface", name, "type=dummy", fmt.Sprint("ofport_request=", port))
	}
	_, err := s.Vsctl(s.b.Context(), args...)
	must(s.b, err)
}

// receiveCommands returns the commands for one burst, in which each frame
// matches another of the first n entries.
func receiveCommands(b *testing.B, n int) []unixctl.Command {
	const srcOffset, dstOffset = 26, 30
	var commands []unixctl.Command
	for port := range inPorts {
		command := unixctl.Command{"netdev-dummy/receive", sandbox.PortName(bridge, 2+port)}
		for i := range portFrames {
			src, dst := addresses((port*portFrames + i) * (n / 4) / burst * 4)
			frame := sandboxtest.Frame(b, 1, 2)
			binary.BigEndian.PutUint32(frame[srcOffset:], src)
			binary.BigEndian.PutUint32(frame[dstOffset:], dst)
			command = append(command, hex.EncodeToString(frame))
		}
		commands = append(commands, command)
	}
	return commands
}

// forward sends a burst and waits until all of it has left by port 1.
func (s *subject) forward(commands []unixctl.Command) {
	want := s.sent() + burst
	_, err := s.Batch(s.b.Context(), commands...)
	must(s.b, err)
	sandboxtest.Eventually(s.b, "the burst to be forwarded", func() bool { return s.sent() == want })
}

// sent returns the number of packets that have left by port 1.
func (s *subject) sent() uint64 {
	const portStats, txPacketsOffset = 4, 16
	parts, err := s.conn.Call(s.b.Context(), openflow.Stats{Kind: portStats, Body: []byte{0, 0, 0, 1, 0, 0, 0, 0}}, nil)
	must(s.b, err)
	reply, err := openflow.ParseStats(parts[0])
	must(s.b, err)
	return binary.BigEndian.Uint64(reply.Body[txPacketsOffset:])
}

// BenchmarkForward gives packets for each second of the switch's CPU time, when
// they hit inactive entries: through the datapath's cache, or each by an upcall.
func BenchmarkForward(b *testing.B) {
	n := *entries
	for _, path := range []string{"cached", "upcall"} {
		b.Run(path, func(b *testing.B) {
			commands := receiveCommands(b, n)
			compare(b, table{limit: n, noFlowCache: path == "upcall"}, "packets/s", func(l lineup) []float64 {
				l.each((*subject).addPorts)
				l.fill(n)
				l.each(func(s *subject) {
					s.idle(n)
					s.forward(commands)
				})
				const turns = 10
				return l.rates(turns*burst, turns, func(s *subject, _ int) { s.forward(commands) })
			})
		})
	}
}
