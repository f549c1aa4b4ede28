package vswitch

import (
	"context"
	"fmt"
	"regexp"
	"slices"
	"strconv"

	"ovs-lru/internal/unixctl"
)

// Version is a release of Open vSwitch, such as {3, 1, 0}.
type Version [3]int

func (v Version) String() string { return fmt.Sprintf("%d.%d.%d", v[0], v[1], v[2]) }

func (v Version) before(other Version) bool { return slices.Compare(v[:], other[:]) < 0 }

// A vendor's suffix may follow the number, and DPDK's version on the next line.
var versionText = regexp.MustCompile(`Open vSwitch(?:\)| Library) (\d{1,4})\.(\d{1,4})\.(\d{1,4})`)

// ReadVersion returns the release of the running switch.
func ReadVersion(ctx context.Context, client *unixctl.Client) (Version, error) {
	reply, err := ask(ctx, client, "version")
	if err != nil {
		return Version{}, err
	}
	return parseVersion(reply)
}

func parseVersion(reply string) (v Version, _ error) {
	match := versionText.FindStringSubmatch(reply)
	if match == nil {
		return v, unreadable("version", "%.80q names no release", reply)
	}
	for i := range v {
		v[i], _ = strconv.Atoi(match[i+1]) // at most four digits
	}
	return v, nil
}
