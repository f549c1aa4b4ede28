package policy

import (
	"slices"
	"testing"
)

// fullSet returns one set that holds IDs 0 to 7, from head to tail.
func fullSet() *alfe {
	p := NewALFE(ways, 1).(*alfe)
	copy(p.ways, []way{1, 2, 3, 4, 5, 6, 7, 8})
	p.used, p.records = ways, make([]flowRecord, 100)
	p.limits.beta = 2
	return p
}

func TestALFEInsertsByEvictCount(t *testing.T) {
	for evictions, want := range map[Evictions]int{0: 6, 1: 6, 2: 4, firstAlpha - 1: 4, firstAlpha: 0} {
		p := fullSet()
		p.records[50].evictions = evictions
		victim, _ := p.Insert(50)
		if _, place := p.find(50); place != want || victim != 7 || p.records[7].evictions != 1 {
			t.Errorf("after %d evictions: place %d, victim %d; want place %d, victim 7, counted once", evictions, place, victim, want)
		}
	}
}

func TestALFEHitsLeadToTheEden(t *testing.T) {
	p := fullSet()
	var places []int
	for range 6 {
		p.Hit(7)
		_, place := p.find(7)
		places = append(places, place)
	}
	if want := []int{6, 5, 4, 3, 2, 0}; !slices.Equal(places, want) {
		t.Errorf("places = %v, want %v", places, want)
	}

	p.timeOut()
	if !p.Contains(7) || p.Contains(0) {
		t.Errorf("a time-out left %v; want the used elephant spared and the idle ones gone", p.ways)
	}
	p.timeOut()
	if p.Contains(7) || p.records[7].evictions != moreTimes {
		t.Errorf("after its second chance the elephant has %d evictions, want it gone with %d", p.records[7].evictions, moreTimes)
	}
}

func TestALFECounterFreezes(t *testing.T) {
	p := fullSet()
	for range 100 {
		p.countEviction(0)
	}
	if got := p.records[0].evictions; got != 31 {
		t.Errorf("evictions = %d, want 31", got)
	}
}

func TestALFEAdapts(t *testing.T) {
	p := fullSet()
	for i := range p.records {
		p.records[i].evictions = 3
	}
	p.limits.edenRotations, p.limits.otherRotations = 2, 10
	p.adapt()
	if p.limits.alpha != firstAlpha+1 || p.limits.beta != 3 {
		t.Errorf("with a busy eden: alpha %v, beta %v; want %v and 3", p.limits.alpha, p.limits.beta, firstAlpha+1)
	}
	p.Remove(0)
	p.adapt()
	if p.limits.alpha != firstAlpha {
		t.Errorf("with a hole in the eden: alpha %v, want %v", p.limits.alpha, firstAlpha)
	}
}
