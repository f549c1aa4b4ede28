package database

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"

	"ovs-lru/internal/target"
)

// listSeparator ends at the start of a list's next address. Any other comma or
// space is part of a path.
var listSeparator = regexp.MustCompile(`[, ]+(p?(?:unix|tcp|ssl)|cid):`)

// parseAddresses reads --db as ovs-vsctl does: one address or a list of them.
func parseAddresses(list string) ([]target.Target, error) {
	var addresses []target.Target
	const separator = "\x00" // no argument can hold it
	for text := range strings.SplitSeq(listSeparator.ReplaceAllString(strings.Trim(list, ", "), separator+"$1:"), separator) {
		if strings.HasPrefix(text, "cid:") {
			continue // a cluster's id; the agent checks the database against the switch instead
		}
		address, err := target.Parse(text, target.OVSDBPort)
		if err != nil {
			return nil, fmt.Errorf("--db: %w", err)
		}
		addresses = append(addresses, address)
	}
	if len(addresses) == 0 {
		return nil, fmt.Errorf("--db %q has no address; write unix:PATH, tcp:HOST:PORT or ssl:HOST:PORT", list)
	}
	return addresses, nil
}

// LocateSocket resolves a relative path in the run directory, as Open vSwitch's
// own tools do, unless only the working directory has such a file.
func LocateSocket(runDir, path string) string {
	if filepath.IsAbs(path) {
		return path
	}
	inRunDir := filepath.Join(runDir, path)
	if _, err := os.Stat(inRunDir); err != nil {
		if _, err := os.Stat(path); err == nil {
			return path
		}
	}
	return inRunDir
}
