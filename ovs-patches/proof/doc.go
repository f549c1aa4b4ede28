// Package proof holds the tests that compare the patched ovs-vswitchd with an
// unpatched one:
//
//   - TestDifferential: seeded flow-mods, bundles and limits, behind a controller.
//   - TestDifferentialPipeline: seeded pipelines, groups, conjunctions and moves.
//   - TestDifferentialWithoutController: seeded traffic while the controller comes and goes.
//   - TestStoriesOfMoves: the table of internal/movestory.
//   - TestLayouts: pipelines that the seeded ones seldom come to.
//   - TestControllers and TestOutages: real controllers. The second also runs
//     them behind the flow cache.
//
// To run them:
//
//	go test ./ovs-patches/proof                                  quick
//	go test ./ovs-patches/proof -timeout 1h -seeds 10 -steps 3000  long
//	go test ./ovs-patches/proof -run Mutant -mutant $PWD/build/ovs-mutant
//
// OVS_LRU_PREFIX points the tests at another build, such as build/ovs-asan.
package proof
