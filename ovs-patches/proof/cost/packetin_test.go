package cost

import (
	"context"
	"encoding/hex"
	"testing"
	"time"

	"github.com/gopacket/gopacket/layers"

	"ovs-lru/internal/openflow"
	"ovs-lru/internal/sandbox"
	"ovs-lru/internal/sandbox/sandboxtest"
	"ovs-lru/internal/unixctl"
)

// A round is small enough for the switch to queue all its packet-ins, so none is
// dropped while the benchmark waits for a CPU.
const (
	roundFrames = 6 // on each port
	round       = inPorts * roundFrames
)

// gateway is the host that all others send to.
const gateway = 1

// missCommands returns the commands for one round of frames that match no
// entry. source gives each frame's host, from its port and its place there.
func missCommands(b *testing.B, source func(port, i int) int) []unixctl.Command {
	return roundCommands(func(port, i int) []byte { return sandboxtest.Frame(b, gateway+1+source(port, i), gateway) })
}

func roundCommands(frame func(port, i int) []byte) []unixctl.Command {
	var commands []unixctl.Command
	for port := range inPorts {
		command := unixctl.Command{"netdev-dummy/receive", sandbox.PortName(bridge, 2+port)}
		for i := range roundFrames {
			command = append(command, hex.EncodeToString(frame(port, i)))
		}
		commands = append(commands, command)
	}
	return commands
}

// flappingCommands returns the commands for one round of broadcasts from the
// gateway, which come in at every port.
func flappingCommands(b *testing.B) []unixctl.Command {
	frame := sandboxtest.Frame(b, gateway, gateway)
	copy(frame, layers.EthernetBroadcast)
	return roundCommands(func(int, int) []byte { return frame })
}

// listen turns on packet-ins, which takes a non-zero miss_send_len.
func (s *subject) listen() {
	must(s.b, s.conn.Send(openflow.Raw{Type: openflow.TypeSetConfig, Payload: []byte{0, 0, 0xff, 0xff}}))
	s.add(0)
}

// miss sends a round and waits for its packet-ins.
func (s *subject) miss(commands []unixctl.Command) {
	ctx, cancel := context.WithTimeout(s.b.Context(), time.Minute)
	defer cancel()
	defer context.AfterFunc(ctx, func() { _ = s.conn.Close() })()
	_, err := s.Batch(ctx, commands...)
	must(s.b, err)
	for left := round; left > 0; {
		m, err := s.conn.Receive()
		must(s.b, err)
		if m.Type() == openflow.TypePacketIn {
			left--
		}
	}
}

// BenchmarkPacketIn gives packet-ins for each second of the switch's CPU time,
// beside a table of inactive entries. The switch looks at each for a host that
// has moved.
func BenchmarkPacketIn(b *testing.B) {
	const turns = 100
	n := *entries
	for _, c := range []struct {
		name   string
		source func(turn, port, i int) int
	}{
		{"known-hosts", func(_, port, i int) int { return port*roundFrames + i }},
		{"new-hosts", func(turn, port, i int) int { return turn*round + port*roundFrames + i }},
		{"moving-hosts", func(turn, port, i int) int { return (port+turn)%inPorts*roundFrames + i }},
	} {
		b.Run(c.name, func(b *testing.B) {
			var rounds [turns][]unixctl.Command
			for turn := range rounds {
				rounds[turn] = missCommands(b, func(port, i int) int { return c.source(turn, port, i) })
			}
			compare(b, table{limit: n, noFlowCache: true}, "packet-ins/s", func(l lineup) []float64 {
				l.each((*subject).addPorts)
				l.fill(n)
				l.each(func(s *subject) {
					s.idle(n)
					s.listen()
				})
				defer l.each(func(s *subject) { s.expectInactive(n) })
				return l.rates(turns*round, turns, func(s *subject, turn int) {
					s.miss(rounds[turn])
					if turn == turns-1 {
						s.sweep() // Counts any work that the switch has put off.
					}
				})
			})
		})
	}
}

// BenchmarkFlapping is BenchmarkPacketIn at its worst, as in a forwarding loop:
// each packet-in shows a move of a host that every entry sends to.
func BenchmarkFlapping(b *testing.B) {
	const turns, gatewayMAC = 20, 2<<40 | gateway
	n, commands := *entries, flappingCommands(b)
	compare(b, table{limit: n, noFlowCache: true}, "packet-ins/s", func(l lineup) []float64 {
		l.each(func(s *subject) {
			s.addPorts()
			s.addEach(n, func(i int) openflow.FlowMod {
				mod := layoutEntry(10, idleTimeout, openflow.IPv4Src, i, 1)
				mod.Match = append(mod.Match, openflow.Exact(openflow.EthDst, gatewayMAC))
				return mod
			})
			s.listen()
			s.miss(commands) // The first move has to visit the entries.
		})
		return l.rates(turns*round, turns, func(s *subject, _ int) { s.miss(commands) })
	})
}
