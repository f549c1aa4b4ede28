package cost

import (
	"bytes"
	"encoding/binary"
	"testing"

	"ovs-lru/internal/openflow"
)

// Actions of 16 bytes. The groups of a load balancer resubmit.
var (
	outputAction   = [16]byte{0, 0, 0, 16, 0, 0, 0, 1}                                   // output:1
	resubmitAction = [16]byte{0xff, 0xff, 0, 16, 0, 0, 0x23, 0x20, 0, 14, 0xff, 0xf8, 1} // resubmit(,1)
)

// groupMod returns an OpenFlow 1.3 group-mod with one bucket.
func groupMod(command byte, id int, action [16]byte) openflow.Body {
	const bucketLength = 32
	payload := binary.BigEndian.AppendUint32([]byte{0, command, 0, 0}, uint32(id))
	payload = append(payload, 0, bucketLength, 0, 0)
	payload = append(payload, bytes.Repeat([]byte{0xff}, 8)...) // It watches no port and no group.
	payload = append(payload, 0, 0, 0, 0)
	return openflow.Raw{Type: openflow.TypeGroupMod, Payload: append(payload, action[:]...)}
}

// BenchmarkGroupMod gives group-mods for each second of the switch's CPU time,
// beside a table of inactive entries of which one uses group 0.
func BenchmarkGroupMod(b *testing.B) {
	const (
		add, modify = 0, 1
		turns       = 10
		modsPerTurn = 500
	)
	n := *entries
	for _, c := range []struct {
		name string
		mod  func(i int) openflow.Body
	}{
		{"modify-used", func(int) openflow.Body { return groupMod(modify, 0, outputAction) }},
		{"add-resubmitting", func(i int) openflow.Body { return groupMod(add, 1+i, resubmitAction) }},
	} {
		b.Run(c.name, func(b *testing.B) {
			compare(b, table{limit: n + 1}, "mods/s", func(l lineup) []float64 {
				l.fill(n)
				l.each(func(s *subject) {
					user := entry(n)
					user.Instructions = []openflow.Instruction{openflow.Apply(openflow.Action{Type: openflow.ActionGroup, Data: make([]byte, 4)})}
					s.sendEach(2, func(i int) openflow.Body { return []openflow.Body{groupMod(add, 0, outputAction), user}[i] })
					s.idle(n + 1)
				})
				return l.rates(turns*modsPerTurn, turns, func(s *subject, turn int) {
					s.sendEach(modsPerTurn, func(i int) openflow.Body { return c.mod(turn*modsPerTurn + i) })
				})
			})
		})
	}
}
