package report

import "ovs-lru/harness/backend"

// terms are the words in which the reports of the two caches differ.
type terms struct {
	Title   string // of the misses, at the start of a heading
	Misses  string
	Ratio   string
	Refused string
	Size    string
	Timeout string

	SchemeNotes map[string]string // shown if the scheme was run
}

const stockLongNote = "stock-long is stock with a controller changed to use the longest idle timeout. " +
	"With the default retain-* keys it misses about as rarely as lru; lru needs no change to the controller " +
	"and keeps expiry's guarantees."

const optimalNote = "optimal is Belady's rule, which knows the future: a bound, not a scheme that a switch can run."

var (
	tableTerms = terms{
		Title: "Table misses", Misses: "misses", Ratio: "miss ratio", Refused: "refused adds",
		Size: "table size", Timeout: "idle timeout",
		SchemeNotes: map[string]string{"stock-long": stockLongNote, "optimal": optimalNote},
	}
	datapathTerms = terms{
		Title: "Upcalls", Misses: "upcalls", Ratio: "upcall ratio", Refused: "refused installs",
		Size: "flow limit", Timeout: "max-idle",
		SchemeNotes: map[string]string{
			"stock-long": "stock-long is stock with a max-idle of 300 s. It does well until the flows reach the limit.",
			backend.StockTuned: "stock-tuned is stock with the best max-idle from 0.5 to 300 s, " +
				"chosen in hindsight for this traffic and this limit.",
			backend.Tuner: "tuner is stock beside ovs-lru-agent --tune-max-idle, which needs no patch.",
			"optimal":     optimalNote,
		},
	}
)

func (d document) terms() terms {
	if d.Settings.Cache == backend.CacheDatapath {
		return datapathTerms
	}
	return tableTerms
}
