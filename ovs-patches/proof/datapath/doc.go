// Package datapath holds the tests and benchmarks that set retention of
// datapath flows beside the unpatched switch. docs/datapath.md gives their
// commands and results.
package datapath
