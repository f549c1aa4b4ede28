package bench

import (
	"fmt"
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
