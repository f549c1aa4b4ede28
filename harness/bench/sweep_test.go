package bench

import (
	"fmt"
	"strings"
	"testing"
)

func TestSweepOfATrace(t *testing.T) {
	for _, sizes := range []string{"", "--table-sizes 2,1,2", "--table-size 1 --table-size 2"} {
		var out struct {
			Summary []struct {
				Scheme string
				Size   int `json:"table_size"`
				Misses struct{ Mean float64 }
				Fewer  struct{ Mean float64 } `json:"fewer_than_stock"`
			}
		}
		invoke(t, returningTrace, "sweep --trace - --schemes stock,lru --json "+sizes).decode(t, &out)
		if got, want := fmt.Sprint(out.Summary), "[{stock 1 {4} {0}} {lru 1 {4} {0}} {stock 2 {4} {0}} {lru 2 {2} {0.5}}]"; got != want {
			t.Errorf("with %q: got %s, want %s", sizes, got, want)
		}
	}
}

func TestSweepOfTheIdleTimeout(t *testing.T) {
	t.Chdir(t.TempDir())
	var out struct {
		Summary []struct {
			Scheme  string
			Timeout int                    `json:"idle_timeout_s"`
			Fewer   struct{ Mean float64 } `json:"fewer_than_stock"`
		}
	}
	const line = "sweep --trace - --schemes stock,lru --idle-timeouts 30,5 "
	invoke(t, returningTrace, line+"--json --svg . --pdf . --csv out.csv").decode(t, &out)
	if got, want := fmt.Sprint(out.Summary), "[{stock 5 {0}} {lru 5 {0.5}} {stock 30 {0}} {lru 30 {0}}]"; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
	if svg := contentOf(t, "timeout-300-miss-ratio.svg"); !strings.Contains(svg, "miss ratio, in %") || !strings.Contains(svg, "idle timeout, in seconds") {
		t.Errorf("the plot lacks its labels:\n%s", svg)
	}
	if pdf := contentOf(t, "timeout-300-misses.pdf"); !strings.HasPrefix(pdf, "%PDF-") || !strings.Contains(pdf, "/FontFile") {
		t.Error("the PDF is none, or has no font in it")
	}
	if text := invoke(t, returningTrace, line).stdout; !strings.Contains(text, "idle timeout (s)") || !strings.Contains(text, "mean occupancy") {
		t.Errorf("the table lacks a column:\n%s", text)
	}
	if !strings.Contains(contentOf(t, "out.csv"), ",mean_occupancy,") {
		t.Error("the CSV lacks the mean occupancy")
	}
	wantRefusals(t, map[string]string{
		"sweep --idle-timeouts 5,0.5":              "whole seconds",
		"sweep --idle-timeouts 5,soon":             "want a time",
		"sweep --idle-timeouts 5 --idle-timeout 5": "either",
	})
}
