package trace

import (
	"fmt"
	"math"
	"slices"
	"testing"
	"time"

	"ovs-lru/harness/workload"
)

func timesTable(times ...float64) []byte {
	text := []byte("time (s),src,dst\n")
	for _, at := range times {
		text = fmt.Appendf(text, "%f,192.0.2.1,192.0.2.2\n", at)
	}
	return text
}

func TestTimeFaults(t *testing.T) {
	const day, decade = 86400, 315360000
	for name, c := range map[string]struct {
		times, want []float64
		faults      TimeFaults
	}{
		"sparse":               {[]float64{100, 200, 4000}, []float64{0, 100, 3900}, TimeFaults{}},
		"small step back":      {[]float64{5, 7, 6.5, 6.75, 8}, []float64{0, 2, 2, 2, 3}, TimeFaults{BackwardSteps: 2}},
		"step back, after gap": {[]float64{0, 60, 59, 61}, []float64{0, 60, 60, 61}, TimeFaults{BackwardSteps: 1}},
		"joined files":         {[]float64{0, 10, 20, 30, 0, 10}, []float64{0, 10, 20, 30, 30, 40}, TimeFaults{ClockResets: 1}},
		"ten years":            {[]float64{0, 1, decade, decade + 2}, []float64{0, 1, day + 1, day + 3}, TimeFaults{ShortenedGaps: 1}},
		"stray, late":          {[]float64{0, 1, decade, 2, 3}, []float64{0, 1, 1, 2, 3}, TimeFaults{StrayTimes: 1}},
		"stray, early":         {[]float64{decade, 0, decade + 2}, []float64{0, 0, 2}, TimeFaults{StrayTimes: 1}},
	} {
		got := mustRead(t, timesTable(c.times...), workload.IPPair)
		if !slices.Equal(got.seconds(), c.want) || got.TimeFaults != c.faults {
			t.Errorf("%s: times %v and %+v, want %v and %+v", name, got.seconds(), got.TimeFaults, c.want, c.faults)
		}
		if warned := len(got.Warnings()) > 0; warned != (c.faults != TimeFaults{}) {
			t.Errorf("%s: warnings %q", name, got.Warnings())
		}
	}
}

func TestStrayAtTheEndOfABuffer(t *testing.T) {
	times := make([]float64, bufferSize/spooledSize+1)
	times[len(times)-2] = 1e9
	got := mustRead(t, timesTable(times...), workload.IPPair)
	if slices.Max(got.seconds()) != 0 || got.StrayTimes != 1 {
		t.Errorf("last time %v and %+v, want 0 and one stray", slices.Max(got.seconds()), got.TimeFaults)
	}
}

func TestUnusableTimes(t *testing.T) {
	var reversed, byHost, endless []float64
	for i := range 40_000 {
		reversed, byHost, endless = append(reversed, -float64(i)/1000), append(byHost, float64(i%30)), append(endless, float64(i)*1e5)
	}
	wantError(t, timesTable(reversed[:100]...), workload.IPPair, "out of time order")
	wantError(t, timesTable(byHost[:900]...), workload.IPPair, "out of time order")
	wantError(t, timesTable(endless...), workload.IPPair, "line 36503", "100 years")
}

func TestDuration(t *testing.T) {
	for _, c := range []struct{ times, want []float64 }{
		{[]float64{10, 11, 14.5, 15, 16}, []float64{0, 1, 4.5}},
		{[]float64{10, 1e9, 11, 100, 101}, []float64{0, 0, 1}},
		{[]float64{10, 11, 100}, []float64{0, 1}},
	} {
		got, err := tryRead(t, timesTable(c.times...), Options{Match: workload.IPPair, Duration: 5 * time.Second})
		if err != nil {
			t.Fatal(err)
		}
		if !slices.Equal(got.seconds(), c.want) || got.About.Duration.Seconds() != slices.Max(c.want) || int(got.Stats.Packets) != len(c.want) {
			t.Errorf("first 5 s of %v: got %v, %+v, %+v; want %v", c.times, got.seconds(), got.About, got.Stats, c.want)
		}
	}
}

func TestTimeScale(t *testing.T) {
	const day = 86400
	for scale, want := range map[float64][]float64{20: {0, 0.05, 2, 2 + day}, 0.01: {0, 100, 4000, 4000 + day}} {
		got, err := tryRead(t, timesTable(10, 11, 50, 1e8), Options{Match: workload.IPPair, TimeScale: scale})
		if err != nil {
			t.Fatal(err)
		}
		if !slices.Equal(got.seconds(), want) || got.About.Duration.Seconds() != want[3] || got.TimeScale != scale {
			t.Errorf("at %g: got %v, %+v, %+v; want %v", scale, got.seconds(), got.About, got.Stats, want)
		}
	}
	for _, scale := range []float64{-1, 1e-5, 1e5, math.NaN()} {
		if _, err := tryRead(t, timesTable(0), Options{Match: workload.IPPair, TimeScale: scale}); err == nil {
			t.Errorf("the scale %g is accepted", scale)
		}
	}
}
