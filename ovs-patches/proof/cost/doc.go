// Package cost measures what retention costs ovs-vswitchd, beside an unpatched
// switch in the same run. docs/cost.md gives the method and the figures.
//
//	go test ./ovs-patches/proof/cost -bench .
package cost
