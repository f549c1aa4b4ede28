package sim

// flowRanker is a model that keeps the state of each flow itself.
type flowRanker interface {
	join(flow uint32, now msec)
	look(flow, packets uint32, used, now msec)
	worth(flow uint32, now msec) float64
	leave(flow uint32, evicted bool, now msec)
	sweep(now msec)
	trusted() bool
}

type flowModel[F any] struct {
	model[F]
	traitsOf func(flow uint32) traits
	states   []F // by flow
}

func (m *flowModel[F]) join(flow uint32, now msec) {
	var fresh F
	m.states = grown(m.states, flow)
	m.states[flow] = fresh
	m.model.join(&m.states[flow], flow, m.traitsOf(flow), now)
}

func (m *flowModel[F]) look(flow, packets uint32, used, now msec) {
	m.model.look(&m.states[flow], packets, used, now)
}

func (m *flowModel[F]) worth(flow uint32, now msec) float64 {
	return m.model.worth(&m.states[flow], now)
}

func (m *flowModel[F]) leave(flow uint32, evicted bool, now msec) {
	m.model.leave(&m.states[flow], flow, evicted, now)
}
