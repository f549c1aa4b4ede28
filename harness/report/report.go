package report

import (
	"encoding/json"
	"io"
	"runtime"

	"ovs-lru/internal/cli"
)

// formatVersion is that of the JSON and the CSV. New fields and columns leave
// it alone; a change to the meaning of one raises it.
const formatVersion = 1

// Report holds the results of one command in each form that it can write.
type Report struct {
	Data any   // for JSON; a struct that starts with a Header
	Rows Table // for CSV
	Page Page  // for HTML and the terminal
}

// WriteJSON writes Data as one object.
func (r Report) WriteJSON(w io.Writer) error {
	encoder := json.NewEncoder(w)
	encoder.SetIndent("", "  ")
	return encoder.Encode(r.Data)
}

// Header says what made a report. Its JSON names are public.
type Header struct {
	Version  int      `json:"version"`
	Command  string   `json:"command"`
	Versions Versions `json:"versions"`
}

// Versions are those of the software behind the figures.
type Versions struct {
	OVSLRU string `json:"ovs_lru"`
	Go     string `json:"go"`
	Switch string `json:"switch,omitempty"`
}

// NewHeader starts the report of a command line.
func NewHeader(command string) Header {
	return Header{formatVersion, command, Versions{OVSLRU: cli.Version, Go: runtime.Version()}}
}

// Facts lists the header for a Page.
func (h Header) Facts() []Fact {
	facts := []Fact{{"command", h.Command}, {"ovs-lru", h.Versions.OVSLRU}, {"Go", h.Versions.Go}}
	if h.Versions.Switch != "" {
		facts = append(facts, Fact{"switch", h.Versions.Switch})
	}
	return facts
}
