// Package tally counts what the proxy does, and words the reasons for which it
// does not cache.
package tally

import (
	"sync/atomic"

	"ovs-lru/flowcache/internal/store"
)

// Counters holds sums over all switches, so that a scrape takes no lock and the
// number of series is fixed.
type Counters struct {
	Class [store.Classes]struct {
		Active, Inactive, Hits atomic.Int64
		Removals               [Causes]atomic.Int64
	}
	Guards, Silent                                          atomic.Int64
	Forwarded, Declined, Promotions, Polls, Refusals, Moves atomic.Int64
	Uncached                                                [Reasons]atomic.Int64
	Switches                                                [Modes]atomic.Int64
	Failures                                                [Failures]atomic.Int64
}

// Cause is why an entry stopped being cached.
type Cause uint8

// The causes, and their number.
const (
	CauseEvicted Cause = iota
	CauseMaxIdle
	CauseMaxStale
	CauseHardTimeout
	CauseDeleted
	CauseModified
	CauseReplaced
	CauseOverlap
	CausePort
	CauseMoved
	CausePath
	CauseTableMiss
	CauseRefused
	CauseRole
	CauseUnknown
	CauseFlush
	CauseDisconnect
	Causes
)

func (c Cause) String() string {
	return [Causes]string{
		"evicted", "max_idle", "max_stale", "hard_timeout", "deleted", "modified", "replaced", "overlap", "port", "moved",
		"path", "table_miss", "refused", "role", "unknown_message", "flush", "disconnect",
	}[c]
}

// Mode says what the proxy does with the messages of a switch.
type Mode uint8

// The modes, and their number.
const (
	Greeting Mode = iota // the version is not known yet
	Caching
	Relaying // everything passes untouched
	Modes
)

func (m Mode) String() string { return [Modes]string{"greeting", "caching", "relaying"}[m] }

// Failure is why a connection was refused or ended in error.
type Failure uint8

// The failures, and their number.
const (
	FailureLimit Failure = iota
	FailureTLS
	FailureDial
	FailureMalformed
	FailureIO
	Failures
)

func (f Failure) String() string {
	return [Failures]string{"max_switches", "tls", "dial", "malformed", "io"}[f]
}
