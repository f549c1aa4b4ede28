package cost

import (
	"context"
	"encoding/hex"
	"testing"
	"time"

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

// missCommands returns the commands for one round of frames that match no
// entry. source gives each frame's host, from its port and its place there.
func missCommands(b *testing.B, source func(port, i int) int) []unixctl.Command {
	var commands []unixctl.Command
	for port := range inPorts {
		command := unixctl.Command{"netdev-dummy/receive", sandbox.PortName(bridge, 2+port)}
		for i := range roundFrames {
			command = append(command, hex.EncodeToString(sandboxtest.Frame(b, 2+source(port, i), 1)))
		}
		commands = append(commands, command)
	}
	return commands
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
					// A non-zero miss_send_len turns on packet-ins.
					must(b, s.conn.Send(openflow.Raw{Type: openflow.TypeSetConfig, Payload: []byte{0, 0, 0xff, 0xff}}))
					s.add(0)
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
