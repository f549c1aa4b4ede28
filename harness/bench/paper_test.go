package bench

import (
	"path/filepath"
	"strings"
	"testing"
)

func TestPaperWritesEveryFigure(t *testing.T) {
	t.Chdir(t.TempDir())
	var out struct {
		Settings struct{ Seed, Repeats int }
		Figures  []struct {
			Panels []struct {
				Points []struct{ Misses struct{ Mean, CI95 float64 } }
			}
		}
		Results []struct{ Figure, Seed int }
	}
	invoke(t, "", "paper --duration 20 --repeat 2 --seed 3 --json --csv out.csv --html out.html --svg .").decode(t, &out)
	if len(out.Figures) != 3 || len(out.Results) != 2*54 || out.Results[1].Seed != 4 || out.Settings.Repeats != 2 {
		t.Fatalf("%d figures from %d runs, with %+v", len(out.Figures), len(out.Results), out.Settings)
	}
	if misses := out.Figures[0].Panels[0].Points[0].Misses; misses.Mean == 0 || misses.CI95 == 0 {
		t.Errorf("the first point is %+v", misses)
	}
	plots, _ := filepath.Glob("figure-[789][a-d].svg")
	if inline := strings.Count(contentOf(t, "out.html"), "<svg"); len(plots) != 10 || inline != 10 {
		t.Errorf("%d plot files and %d plots in the page, want 10", len(plots), inline)
	}
	if rows, want := strings.Count(contentOf(t, "out.csv"), "\n"), 1+2*7*3+4*4*4+4*5*4; rows != want {
		t.Errorf("%d rows of CSV, want %d", rows, want)
	}
}

func TestBadPaperFlags(t *testing.T) {
	wantRefusals(t, map[string]string{
		"paper --figures 6":                  "7, 8 and 9",
		"paper --repeat -1":                  "--repeat",
		"paper --idle-timeout 0":             "--idle-timeout",
		"paper --table-size -4":              "--table-size",
		"paper --duration 9999h":             "duration",
		"paper --controller tcp:127.0.0.1:1": "our controller",
	})
}
