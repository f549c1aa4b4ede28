package datapath

import (
	"testing"
	"time"
)

// Returning flows fill the datapath, and then flows that send more often need their room.
func TestNewFlowsAreNotLockedOut(t *testing.T) {
	t.Parallel()
	const length = 120 * time.Second
	requireNoWorse(t, traffic{limit: 300, populations: []population{
		{pattern: periodic, flows: 280, gap: 20 * time.Second, until: length},
		{pattern: periodic, flows: 100, gap: time.Second, from: 60 * time.Second, until: length},
	}}, ours)
}

// Flows that outlast a flood stop returning, and later a burst that fits needs their room.
func TestAnOldFloodReservesNoRoom(t *testing.T) {
	t.Parallel()
	const length, burst = 130 * time.Second, 110 * time.Second
	lines := compare(t, traffic{limit: 200, populations: []population{
		{pattern: periodic, flows: 100, gap: 15 * time.Second, until: 45 * time.Second},
		{pattern: oneOff, flows: 1000, from: 60 * time.Second, until: 62 * time.Second},
		{pattern: together, flows: 180, gap: time.Second, from: burst, until: length},
	}}, ours)
	if n := lines[0].upcalls() - lines[0][burst/period-1].Upcalls; n != 180 {
		t.Errorf("180 flows that fit in the limit took %d upcalls", n)
	}
}

func TestOneOffFlowsAreNotHoarded(t *testing.T) {
	t.Parallel()
	const length, oneOffs = 240 * time.Second, 12000
	names, masks := []string{"same mask", "own mask", "many masks"}, [][2]int{{0, 0}, {1, 1}, {1, 50}}
	atOnce(t, names, func(t *testing.T, i int) {
		lines := compare(t, traffic{populations: []population{
			{pattern: jittered, flows: 250, gap: 25 * time.Second, until: length},
			{pattern: oneOff, flows: oneOffs, until: length, firstMask: masks[i][0], lastMask: masks[i][1]},
		}}, stock, ours)
		// Each one-off flow takes one upcall.
		without, with := lines[0].upcalls()-oneOffs, lines[1].upcalls()-oneOffs
		report := t.Logf
		if lines[1].mostFlows() > 2*lines[0].mostFlows() || 100*with > 35*without {
			report = t.Errorf
		}
		report("at most %d flows against stock's %d (the bound is twice); the returning ones took %d upcalls against %d (the bound is 35%%)",
			lines[1].mostFlows(), lines[0].mostFlows(), with, without)
	})
}

// With little traffic, a mask that only retained flows have costs next to nothing.
func TestManyMasksKeepTheGain(t *testing.T) {
	t.Parallel()
	const length, masks = 150 * time.Second, 200
	lines := compare(t, traffic{populations: []population{
		{pattern: periodic, flows: 10, gap: time.Second, until: length},
		{pattern: periodic, flows: 2 * masks, gap: 30 * time.Second, until: length, firstMask: 1, lastMask: masks},
	}}, stock, ours)
	possible, saved := lines[0].upcalls()-(10+2*masks), lines[0].upcalls()-lines[1].upcalls()
	report := t.Logf
	if possible == 0 || 100*saved < 90*possible {
		report = t.Errorf
	}
	report("saved %d upcalls of the %d that are not a flow's first (the bound is 90%%)", saved, possible)
}
