package vswitch

import (
	"cmp"
	"context"
	"hash/maphash"
	"time"

	"ovs-lru/agent/internal/dpflow"
	"ovs-lru/internal/maxidle"
	"ovs-lru/internal/unixctl"
)

var censusSeed = maphash.MakeSeed()

// ReadCensus lists the flows of some datapaths, and says for how long that held
// the switch's main thread.
func ReadCensus(ctx context.Context, client *unixctl.Client, datapaths []Datapath) (flows []maxidle.Flow, held time.Duration, err error) {
	const command = "dpctl/dump-flows"
	var flow dpflow.Flow
	for _, d := range datapaths {
		var parseErr error
		took, err := client.CallLines(ctx, unixctl.Command{command, d.Name}, func(line string) {
			if line != "" && !dpflow.IsHeading(line) {
				parseErr = cmp.Or(parseErr, flow.Parse(line))
				flows = append(flows, maxidle.Flow{ID: identify(d.Name, &flow), Idle: flow.Idle})
			}
		})
		switch {
		case err != nil:
			return nil, 0, unanswered(command, err)
		case parseErr != nil:
			return nil, 0, unreadable(command, "%v", parseErr)
		}
		held += took
	}
	return flows, held, nil
}

// identify leaves out the wildcarded bits, which are those of whichever packet missed.
func identify(datapath string, f *dpflow.Flow) uint64 {
	var h maphash.Hash
	h.SetSeed(censusSeed)
	maphash.WriteComparable(&h, [2]string{datapath, f.Port})
	maphash.WriteComparable(&h, f.Recirc)
	for _, field := range f.Fields {
		maphash.WriteComparable(&h, [4]string{field.Header, field.Name, field.Mask, field.Key})
	}
	return h.Sum64()
}
