package experiment

import (
	"context"
	"errors"
	"io"
	"slices"

	"ovs-lru/harness/backend"
	"ovs-lru/harness/workload"
)

// TableSizes chooses sizes worth trying on w: up to seven of 1, 2, 5, 10, 20
// and so on, ending with the first that holds every flow.
func TableSizes(ctx context.Context, w workload.Workload) ([]int, error) {
	const most = 7
	flows, err := countFlows(ctx, w)
	if err != nil {
		return nil, err
	}
	var sizes []int
	for power := 1; ; power *= 10 {
		for _, factor := range []int{1, 2, 5} {
			sizes = append(sizes, factor*power)
			if factor*power >= min(flows, backend.MaxTableSize) {
				return slices.Clone(sizes[max(0, len(sizes)-most):]), nil
			}
		}
	}
}

func countFlows(ctx context.Context, w workload.Workload) (int, error) {
	stream, err := w.Open()
	if err != nil {
		return 0, err
	}
	defer stream.Close()
	flows, buf := 0, make([]workload.Packet, 4096)
	for ctx.Err() == nil {
		n, err := stream.Read(buf)
		for _, p := range buf[:n] {
			flows = max(flows, int(p.Flow)+1)
		}
		if errors.Is(err, io.EOF) {
			return flows, nil
		}
		if err != nil {
			return 0, err
		}
	}
	return 0, ctx.Err()
}
