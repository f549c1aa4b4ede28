package depgraph

// BuildWithin is Build with another bound on the sum of all needs.
var BuildWithin = build
