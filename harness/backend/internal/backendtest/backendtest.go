// Package backendtest sets up the tests of the back ends that run a real switch.
package backendtest

import (
	"flag"
	"strconv"
	"testing"

	"go.uber.org/goleak"

	"ovs-lru/harness/backend"
	"ovs-lru/harness/backend/testbed"
	"ovs-lru/harness/topology"
	"ovs-lru/internal/sandbox/sandboxtest"
)

// Main runs a package's tests, and fails if they leak a goroutine. A run mostly
// waits for its switch, so parallel may exceed the number of cores.
func Main(m *testing.M, parallel int) {
	sandboxtest.Isolate()
	_ = flag.Set("test.parallel", strconv.Itoa(parallel))
	goleak.VerifyTestMain(m)
}

// Equipment is testbed.NewEquipment for a test.
func Equipment(t testing.TB, prefix, controller string) *testbed.Equipment {
	t.Helper()
	equipment, err := testbed.NewEquipment(prefix, controller)
	if err != nil {
		t.Fatal(err)
	}
	return equipment
}

// Settings returns the defaults for a scheme on a built-in topology.
func Settings(t testing.TB, scheme, topo string) backend.Settings {
	t.Helper()
	schemes, err := backend.ParseSchemes(scheme)
	if err != nil {
		t.Fatal(err)
	}
	s := backend.Defaults(schemes[0])
	if s.Topology, err = topology.Load(topo); err != nil {
		t.Fatal(err)
	}
	return s
}

// DatapathSettings returns the defaults for a scheme of the datapath.
func DatapathSettings(t testing.TB, scheme string) backend.Settings {
	t.Helper()
	schemes, err := backend.ParseDatapathSchemes(scheme)
	if err != nil {
		t.Fatal(err)
	}
	return backend.DatapathDefaults(schemes[0])
}
