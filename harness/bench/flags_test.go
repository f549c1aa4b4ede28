package bench

import "testing"

func TestNumbersAreDecimal(t *testing.T) {
	var got struct {
		Results []struct {
			Seed      int
			TableSize int `json:"table_size"`
		}
	}
	invoke(t, "", "run --backend sim --schemes lru --duration 1 --json --seed 010 --table-size 0900 --retain-max 00 --rate 0.5").decode(t, &got)
	if r := got.Results[0]; r.Seed != 10 || r.TableSize != 900 {
		t.Errorf("got %+v, want seed 10 and table size 900", r)
	}
	wantRefusals(t, map[string]string{
		"run --table-size 1,500":  "want a whole number",
		"run --table-size 0o10":   "want a whole number",
		"rules --seed -1":         "want a whole number from 0",
		"run --retain-weight 0,5": "want a number",
		"model --hosts 00":        "must be above 0",
	})
}

func TestStrayArguments(t *testing.T) {
	wantRefusals(t, map[string]string{
		"run office.pcap":     `"office.pcap": name a trace with --trace`,
		"paper --figures 7 8": `"8": join the values of a list with commas`,
	})
}
