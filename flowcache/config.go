package flowcache

import (
	"fmt"
	"log/slog"
	"time"
)

// Hash selects the function that places entries in buckets.
type Hash string

// The hash functions. Both are keyed afresh for each connection.
const (
	HashKeyed Hash = "keyed" // hash/maphash
	HashSHA1  Hash = "sha1"  // as in the paper
)

// Limits of a Config.
const (
	minMemory       = 16 << 10
	minBucketSize   = 8
	maxBucketSize   = 8192
	minPollInterval = 100 * time.Millisecond
)

// Config holds the settings of a Proxy. Start from DefaultConfig.
type Config struct {
	// Memory is the budget in bytes for the entries of all switches.
	Memory int64
	// MaxIdle is how long an entry stays after leaving its switch; 0 for no bound.
	MaxIdle time.Duration
	// MaxStale is how long an entry lives after it first left its switch, however
	// often it is put back; 0 for no bound.
	MaxStale time.Duration
	// IgnoreMoves keeps the entries of a host that shows up on another port.
	IgnoreMoves bool
	// CacheDrops also caches entries that drop packets.
	CacheDrops bool
	// CacheRewrites also caches entries that rewrite IP addresses or transport ports.
	CacheRewrites bool
	// CachePartialPaths also caches entries that send to a switch of the same
	// controller which is not behind this proxy.
	CachePartialPaths bool
	// An entry whose cookie equals ExcludeCookie on the bits of a non-zero
	// ExcludeMask is never cached.
	ExcludeCookie, ExcludeMask uint64

	// PollInterval is the longest time between two dumps of a switch's entries.
	PollInterval time.Duration
	// ElephantBytes in one PollInterval make a flow an elephant.
	ElephantBytes int64
	// ElephantShare is the largest part of Memory that elephants may take.
	ElephantShare float64
	// MarkElephants gives the packets of elephants VLAN priority 1.
	MarkElephants bool

	// BucketSize is the number of entries in a bucket.
	BucketSize int
	Hash       Hash

	// MaxSwitches bounds the connections that each call of Serve holds at once.
	MaxSwitches int

	// Clock, if set, replaces real time and the Proxy's timers and probes: see Proxy.Sync.
	Clock func() time.Duration
	// Log may be nil.
	Log *slog.Logger
}

// DefaultConfig returns the settings of ovs-flow-cache without flags.
func DefaultConfig() Config {
	return Config{
		Memory: 128 << 20, MaxIdle: 300 * time.Second, MaxStale: 300 * time.Second,
		PollInterval: 5 * time.Second, ElephantBytes: 100_000, ElephantShare: 0.5,
		BucketSize: 128, Hash: HashKeyed, MaxSwitches: 1000,
	}
}

func (c *Config) check() error {
	switch {
	case c.Memory < minMemory:
		return fmt.Errorf("a memory budget of %d bytes is too small; give at least %d KiB", c.Memory, minMemory>>10)
	case c.MaxIdle < 0:
		return fmt.Errorf("the maximum idle time %v is negative; give 0 for no bound", c.MaxIdle)
	case c.MaxStale < 0:
		return fmt.Errorf("the maximum staleness %v is negative; give 0 for no bound", c.MaxStale)
	case c.PollInterval < minPollInterval:
		return fmt.Errorf("a poll interval of %v is too short; give at least %v", c.PollInterval, minPollInterval)
	case c.ElephantBytes < 1:
		return fmt.Errorf("an elephant size of %d bytes is not positive", c.ElephantBytes)
	case !(c.ElephantShare >= 0 && c.ElephantShare <= 1):
		return fmt.Errorf("an elephant share of %v is not between 0 and 1", c.ElephantShare)
	case c.BucketSize < minBucketSize || c.BucketSize > maxBucketSize:
		return fmt.Errorf("a bucket size of %d is not between %d and %d", c.BucketSize, minBucketSize, maxBucketSize)
	case c.Hash != HashKeyed && c.Hash != HashSHA1:
		return fmt.Errorf("there is no hash %q; choose %s or %s", c.Hash, HashKeyed, HashSHA1)
	case c.MaxSwitches < 1:
		return fmt.Errorf("a limit of %d switches is not positive", c.MaxSwitches)
	}
	return nil
}
