package released

import (
	"encoding/csv"
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
)

// reports are small runs of each kind of report. One reads a stored topology, and
// two a stored trace.
var reports = map[string]string{
	"run":      "run --backend sim --schemes stock,lru --topology office.yaml --trace trace.csv",
	"repeated": "run --backend sim --schemes stock,lru --hosts 4 --rate 5 --duration 10 --repeat 2",
	"datapath": "run --backend sim --cache datapath --schemes stock,stock-long,lru --hosts 4 --rate 5 --duration 20",
	"warp":     "run --backend warp --schemes stock,lru,flow-cache --hosts 4 --rate 5 --duration 2",
	"sweep":    "sweep --schemes lru,stock --workload zipf --duration 2 --table-sizes 10 --repeat 2",
	"paper":    "paper --figures 7 --duration 5 --repeat 2",
	"model":    "model --cache-sizes 10",
	"rules":    "rules --capacity 4 --packets 5 --repeat 2",
	"advise":   "advise trace.csv",
}

// resultsOf lists the JSON fields and the CSV columns of each kind of report.
func resultsOf(t *testing.T, bin string) []string {
	t.Helper()
	var lines []string
	table := filepath.Join(t.TempDir(), "result.csv")
	for name, command := range reports {
		args := append(strings.Fields(command), "--json")
		hasTable := name != "advise"
		if hasTable {
			args = append(args, "--csv", table)
		}
		cmd := exec.CommandContext(t.Context(), filepath.Join(bin, "bench"), args...)
		cmd.Dir, cmd.Env = "testdata/4a04b6e", append(os.Environ(), "GORACE=atexit_sleep_ms=0")
		var stderr strings.Builder
		cmd.Stderr = &stderr
		output, err := cmd.Output()
		if err != nil {
			t.Fatalf("bench %s: %v\n%s", command, err, &stderr)
		}
		var result any
		check(t, json.Unmarshal(output, &result))
		lines = append(lines, fieldsOf(name+" ", result)...)
		if hasTable {
			columns, err := csv.NewReader(strings.NewReader(contentOf(t, table))).Read()
			check(t, err)
			for _, column := range columns {
				lines = append(lines, name+" column "+column)
			}
		}
	}
	return lines
}
