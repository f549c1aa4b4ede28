package proof

import (
	"testing"
	"time"

	"ovs-lru/internal/movestory"
	"ovs-lru/internal/openflow"
	"ovs-lru/internal/retention"
	"ovs-lru/internal/sandbox"
	"ovs-lru/internal/sandbox/sandboxtest"
)

// storyStage plays the stories of moves on one switch.
type storyStage struct{ *peer }

func (s storyStage) Send(port int, frame []byte) {
	must(s.t, s.Inject(s.t.Context(), bridge, port, frame))
	s.send()
}

func (s storyStage) Add(entry openflow.FlowMod) {
	if refusals := s.send(entry); len(refusals) > 0 {
		s.t.Fatal(refusals)
	}
}

func (s storyStage) Wait(d time.Duration) {
	must(s.t, s.sweep(0)) // Credits the last packets to the present time.
	must(s.t, s.sweep(d))
}

func (s storyStage) Kept() (cookies []uint64) {
	for _, stats := range s.flowStats() {
		if stats.Cookie != 0 {
			cookies = append(cookies, stats.Cookie)
		}
	}
	return cookies
}

func TestStoriesOfMoves(t *testing.T) {
	movestory.Play(t, func(t *testing.T) movestory.Stage {
		t.Parallel()
		s := storyStage{newPrimaryPeer(t, sandboxtest.Patched(t, sandbox.Options{}), openflow.Version13,
			[]string{setting(retention.KeyTables, 0)})}
		s.Add(add(missEntry(0)).wire())
		// Copies of a frame take a controller that floods.
		s.send(openflow.PacketOut{
			BufferID: openflow.NoBuffer, InPort: openflow.PortController,
			Actions: []openflow.Action{openflow.Output(openflow.PortFlood)}, Data: sandboxtest.Frame(t, markerHost, absentHost),
		})
		return s
	})
}
