package ruleset_test

import "flag"

// Properties are checked on the same cases each time, unless -rapid.seed says otherwise.
var _ = flag.Set("rapid.seed", "1")
