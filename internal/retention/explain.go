package retention

import (
	"regexp"
	"strings"
)

// ExplainCommand is the unixctl command whose reply Causes reads. It takes a
// bridge and a table.
const ExplainCommand = "retention/explain"

// cause is an indented line that starts with a title, such as "Hard timeout: ".
var cause = regexp.MustCompile(`(?m)^ +[A-Z][A-Za-z ]*: .*$`)

// Causes returns each reason that a reply to ExplainCommand gives for a small gain.
func Causes(reply string) []string {
	causes := cause.FindAllString(reply, -1)
	for i := range causes {
		causes[i] = strings.TrimSpace(causes[i])
	}
	return causes
}
