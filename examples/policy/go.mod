module example.org/policy

go 1.26.8

require ovs-lru v0.0.0

// The path of your copy of ovs-lru.
replace ovs-lru => ../..
