// Package policy decides which entry a full table gives up.
//
// A policy holds no entries, only their IDs. IDs index arrays, so they should
// be small and dense: flow numbers, rule numbers or slot numbers. Memory follows
// the largest ID. ARC, S3-FIFO and ALFE remember IDs that have left, so with
// them an ID must always stand for the same entry.
//
// No policy is safe for concurrent use.
package policy

// Policy orders the entries of one table of fixed capacity, which is at least 1.
type Policy interface {
	// Len is the number of entries in the table.
	Len() int
	// Contains reports whether id is in the table. It changes nothing.
	Contains(id uint32) bool
	// Hit records a use of id, which is in the table.
	Hit(id uint32)
	// Insert adds id, which is not in the table. If there is no room for it,
	// Insert first evicts another entry, and returns that. A set-associative
	// policy can lack room in one set while the table is not full.
	Insert(id uint32) (victim uint32, evicted bool)
	// Evict gives up one entry of a table that is not empty, for a caller
	// that runs out of room before the capacity is reached.
	Evict() uint32
	// Remove deletes id, which is in the table, and does not remember it.
	Remove(id uint32)
}

// grown returns s, extended with zeros if needed so that s[id] exists.
func grown[T any](s []T, id uint32) []T {
	if int(id) < len(s) {
		return s
	}
	return append(s, make([]T, int(id)+1-len(s))...)
}
