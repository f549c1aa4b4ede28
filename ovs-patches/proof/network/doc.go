// Package network holds tests only. They put several real switches under a real
// controller that keeps state or installs whole paths, and compare stock, retention
// and ovs-flow-cache by what the hosts and the controller get.
//
// The controllers are the os-ken applications in apps. The tests carry frames
// between dummy ports one hop at a time, on a stopped clock.
//
//	go test ./ovs-patches/proof/network -v -seeds 10
package network
