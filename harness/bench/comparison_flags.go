package bench

import (
	"github.com/spf13/cobra"

	"ovs-lru/harness/backend"
	"ovs-lru/harness/topology"
)

// comparisonFlags are the flags that bench run and bench sweep share.
type comparisonFlags struct {
	backend backendFlags
	network networkFlags
	traffic trafficFlags
	output  outputFlags
}

// open checks the flags, and returns the back end with the settings of each scheme.
func (f *comparisonFlags) open(cmd *cobra.Command) (backend.Backend, []backend.Settings, error) {
	settings, err := interruptible(cmd.Context(), f.network.settings)
	if err != nil {
		return nil, nil, err
	}
	if err := f.output.check(append(f.traffic.files(), topology.File(f.network.topology))...); err != nil {
		return nil, nil, err
	}
	b, err := f.backend.open(cmd)
	if err != nil {
		return nil, nil, err
	}
	return b, f.network.forBackend(b, settings), nil
}
