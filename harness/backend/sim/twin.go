package sim

import "fmt"

// twin is the model of one of the switch's policies. The zero twin ranks nothing,
// and so leaves the order of LRU.
type twin struct {
	newChooser func(capacity int, seed uint64, traitsOf func(flow uint32) traits) chooser
	newRanker  func(capacity int, traitsOf func(flow uint32) traits) flowRanker
}

// twins are by Scheme.Policy. Each policy adds itself from its own file.
var twins = map[string]twin{"": {}, "lru": {}}

// addTwin makes a model serve both the OpenFlow table and the datapath.
func addTwin[F any](name string, newModel func(capacity int) model[F]) {
	twins[name] = twin{
		func(capacity int, seed uint64, traitsOf func(uint32) traits) chooser {
			return newRanking(newModel(capacity), seed, traitsOf)
		},
		func(capacity int, traitsOf func(uint32) traits) flowRanker {
			return &flowModel[F]{model: newModel(capacity), traitsOf: traitsOf}
		},
	}
}

func twinOf(name string) (twin, error) {
	t, known := twins[name]
	if !known {
		return t, fmt.Errorf("sim has no model of the %s policy", name)
	}
	return t, nil
}

func (t twin) forTable(capacity int, seed uint64, traitsOf func(flow uint32) traits) chooser {
	if t.newChooser == nil {
		return nil
	}
	return t.newChooser(capacity, seed, traitsOf)
}

func (t twin) forDatapath(capacity int, traitsOf func(flow uint32) traits) flowRanker {
	if t.newRanker == nil {
		return nil
	}
	return t.newRanker(capacity, traitsOf)
}
