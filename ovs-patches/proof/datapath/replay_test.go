package datapath

import (
	"cmp"
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"sort"
	"strconv"
	"testing"
	"time"

	"ovs-lru/internal/sandbox"
	"ovs-lru/internal/sandbox/sandboxtest"
	"ovs-lru/internal/unixctl"
)

const (
	defaultLimit = 200000

	// A dummy port gives up one frame in each turn of the switch's main loop, so
	// frames enter by several, which follow port 1.
	lanes      = 8
	laneFrames = 100 // all that a dummy port's queue holds
)

// addLanes adds port 1 and the lanes. Unlike the sandbox's own ports, they write no capture.
func (s *subject) addLanes() {
	var args []string
	for port := 1; port <= 1+lanes; port++ {
		name := sandbox.PortName(bridge, port)
		args = append(args, "--", "add-port", bridge, name, "--", "set", "Interface", name, "type=dummy", fmt.Sprint("ofport_request=", port))
	}
	s.vsctl(args...)
	s.t.Cleanup(func() { s.Kill(sandbox.Switch) }) // A clean exit would delete each flow first.
}

// maskRules returns entries that give each flow a datapath flow of its own, with
// one of n masks, and then take the given actions.
func maskRules(n int, actions string) []string {
	rules := make([]string, n)
	for mask := range rules {
		rules[mask] = fmt.Sprintf("udp,udp_dst=%d,actions=move:udp_dst->reg0[0..15],move:ip_dst->reg1,"+
			"move:ip_src[0..%d]->reg2[0..%[2]d],move:eth_src[0..%d]->reg3[0..%[3]d],%s", mask, mask%32, mask/32, actions)
	}
	return rules
}

// newLaneSubject returns a held switch for the packets of maskRules.
func newLaneSubject(t testing.TB, policy string, limit int, rules []string, keys ...string) *subject {
	if limit > 0 {
		keys = append(keys, fmt.Sprint("flow-limit=", limit))
	}
	s := newHeldSubject(t, policy, 0, keys...)
	s.addLanes()
	s.ofctlFile("add-flows", bridge, rules...)
	s.round()
	// The limit in force starts at 10,000. On a real host it soon reaches flow-limit.
	s.appctl("upcall/set-flow-limit", strconv.Itoa(cmp.Or(limit, defaultLimit)))
	return s
}

// send returns the datapath's counts once it has forwarded the packets.
func (s *subject) send(packets []packet) sandbox.DatapathCounts {
	const addressOffset, portOffset, checksumOffset = 30, 36, 40
	frame := sandboxtest.Frame(s.t, 1, 2)
	binary.BigEndian.PutUint16(frame[checksumOffset:], 0)
	for {
		var queued [lanes][]string
		for ; len(packets) > 0 && len(queued[packets[0].flow%lanes]) < laneFrames; packets = packets[1:] {
			p := packets[0]
			binary.BigEndian.PutUint32(frame[addressOffset:], uint32(10<<24+p.flow))
			binary.BigEndian.PutUint16(frame[portOffset:], uint16(p.mask))
			queued[p.flow%lanes] = append(queued[p.flow%lanes], hex.EncodeToString(frame))
		}
		var commands []unixctl.Command
		for lane, frames := range queued {
			if s.offered += int64(len(frames)); len(frames) > 0 {
				commands = append(commands, append(unixctl.Command{"netdev-dummy/receive", sandbox.PortName(bridge, 2+lane)}, frames...))
			}
		}
		_, err := s.Batch(s.t.Context(), commands...)
		must(s.t, err)
		time.Sleep(time.Millisecond) // Asking costs the switch more than a few frames do.
		var counts sandbox.DatapathCounts
		sandboxtest.Eventually(s.t, "the packets to be forwarded", func() bool {
			counts = s.counts()
			return counts.Hits+counts.Upcalls >= s.offered
		})
		if len(packets) == 0 {
			return counts
		}
	}
}

// timeline holds the datapath's counts after the last packet before each round.
type timeline []sandbox.DatapathCounts

func (l timeline) upcalls() int64 { return l[len(l)-1].Upcalls }

func (l timeline) mostFlows() int {
	most := 0
	for _, counts := range l {
		most = max(most, counts.Flows)
	}
	return most
}

// before splits packets at a moment.
func before(packets []packet, at time.Duration) (early, late []packet) {
	n := sort.Search(len(packets), func(i int) bool { return packets[i].at >= at })
	return packets[:n], packets[n:]
}

// replay offers the traffic to a held switch, with a round in each period.
func (s *subject) replay(tr traffic) timeline {
	var line timeline
	var counts sandbox.DatapathCounts
	packets := tr.packets()
	for now := time.Duration(0); now < tr.length(); {
		// At its limit the switch counts its flows every 100 ms, and deletes those that
		// were idle in the 100 ms before a round. Below it, only whole periods matter.
		steps := []time.Duration{period}
		if due, _ := before(packets, now+period); counts.Flows+len(due) >= cmp.Or(tr.limit, defaultLimit) {
			steps = []time.Duration{133 * time.Millisecond, 133 * time.Millisecond, 134 * time.Millisecond, 100 * time.Millisecond}
		}
		for _, step := range steps {
			var due []packet
			now += step
			due, packets = before(packets, now)
			if len(due) > 0 {
				counts = s.send(due)
			}
			s.advance(step)
		}
		line = append(line, counts)
		s.round()
		if tr.changeGap > 0 && now%tr.changeGap == 0 {
			s.change(fmt.Sprintf("udp,udp_dst=65535,actions=output:%d", 1+now/tr.changeGap%2))
		}
	}
	return line
}

// change adds an entry, and has the revalidators see it.
func (s *subject) change(entry string) {
	// The switch takes the time for which a round was held for part of that round,
	// and after a long one it deletes quiet flows in place of revalidating them.
	s.round()
	s.ofctl("add-flow", bridge, entry)
	s.round()
}

// compare offers the traffic to a new switch of each kind, and returns their timelines.
func compare(t *testing.T, tr traffic, kinds ...string) []timeline {
	t.Helper()
	lines := make([]timeline, len(kinds))
	atOnce(t, kinds, func(t *testing.T, i int) {
		s := newLaneSubject(t, kinds[i], tr.limit, maskRules(tr.masks(), "output:1"))
		lines[i] = s.replay(tr)
		if s.patched() {
			t.Log(s.appctl("retention/show"))
		}
	})
	for _, line := range lines {
		if line == nil {
			t.SkipNow() // Its subtest has said why, and has failed this test if need be.
		}
	}
	return lines
}
