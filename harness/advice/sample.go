package advice

import (
	"math/rand/v2"

	"ovs-lru/harness/workload"
)

// sampleFlows is the most flows on which a curve is drawn. A curve takes some
// forty runs, and a run's time for each packet grows with its table.
const sampleFlows = 20_000

// sample is one flow in every few of a workload, with all its packets. In a
// table as many times smaller, it misses about as many times less (Waldspurger
// et al., "Cache Modeling and Optimization using Miniature Simulations", 2017).
type sample struct {
	workload.Workload
	every uint32
}

// original returns the workload's number for a flow of the sample. One is
// taken from each run of flows, at random, as requests and answers may alternate.
func (s sample) original(flow uint32) uint32 {
	return flow*s.every + uint32(rand.NewPCG(uint64(flow), 0).Uint64()%uint64(s.every))
}

func (s sample) Open() (workload.Stream, error) {
	stream, err := s.Workload.Open()
	return sampleStream{stream, s}, err
}

type sampleStream struct {
	workload.Stream
	sample sample
}

func (s sampleStream) Flow(id uint32) workload.Flow { return s.Stream.Flow(s.sample.original(id)) }

func (s sampleStream) Read(buf []workload.Packet) (kept int, err error) {
	for kept == 0 && err == nil {
		var n int
		n, err = s.Stream.Read(buf)
		for _, p := range buf[:n] {
			if flow := p.Flow / s.sample.every; s.sample.original(flow) == p.Flow {
				p.Flow = flow
				buf[kept] = p
				kept++
			}
		}
	}
	return kept, err
}
