// Package released holds the project to what it has released: a program written
// against a release keeps working, and what users stored with it still opens.
//
// Each folder of testdata lists what one release offered, a line for each name.
// The tests make the same lists of today's tree, and fail if a line is gone. Never
// edit those files. At a new release, add its folder with
//
//	go test ./released -record NAME
//
// Stored results, topologies and plans of format version 1 are also tested beside
// the commands that read and write them.
package released
