package policy

// Baseline is a policy that the benchmark offers as a scheme, under its name.
type Baseline struct {
	Name string
	New  func(capacity int, seed uint64) Policy
}

// Baselines lists them in the order of reports. A new one needs only its own
// file and a line here.
var Baselines = []Baseline{
	{"random", NewRandom},
	{"fifo", unseeded(NewFIFO)},
	{"slru", unseeded(NewSLRU)},
	{"s3-lru", unseeded(NewS3LRU)},
	{"arc", unseeded(NewARC)},
	{"s3-fifo", unseeded(NewS3FIFO)},
	{"sieve", unseeded(NewSIEVE)},
	{"lru-8way", unseeded(NewSetLRU)},
	{"alfe-8way", NewALFE},
}

func unseeded(newPolicy func(capacity int) Policy) func(int, uint64) Policy {
	return func(capacity int, _ uint64) Policy { return newPolicy(capacity) }
}
