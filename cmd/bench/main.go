// Command bench counts the table misses that retention saves.
package main

import "ovs-lru/harness/bench"

func main() { bench.Main() }
