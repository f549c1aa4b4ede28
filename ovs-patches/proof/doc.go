// Package proof holds the tests that compare the patched ovs-vswitchd with an
// unpatched one: a seeded differential test, and runs behind real controllers.
//
//	go test ./ovs-patches/proof                                  quick
//	go test ./ovs-patches/proof -timeout 1h -seeds 10 -steps 3000  long
//	go test ./ovs-patches/proof -run Mutant -mutant $PWD/build/ovs-mutant
//
// OVS_LRU_PREFIX points the tests at another build, such as build/ovs-asan.
package proof
