// Package topologies embeds the topology files that bench knows by name.
package topologies

import "embed"

// Files holds NAME.yaml for each built-in topology.
//
//go:embed *.yaml
var Files embed.FS
