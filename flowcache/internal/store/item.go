package store

// Class is the paper's division of flows. Each has its own buckets.
type Class uint8

// The classes, and their number.
const (
	Mouse Class = iota
	Elephant
	Classes
)

// Kind sorts items for searches. Only Cached ones are found by Lookup, and no two
// of those may overlap. The caller gives the other kinds their meaning.
type Kind uint8

// Cached is the kind of the paper's entries. All kinds are below Kinds.
const (
	Cached Kind = 0
	Kinds  Kind = 4
)

// Owner is the caller's record of an item.
type Owner interface {
	// Pinned reports whether the item must not be evicted.
	Pinned() bool
}

// Item is what the store knows of an entry. It is meant to be embedded in its Owner.
type Item[T Owner] struct {
	sub      *subtable[T]
	used     uint64 // rank in the LRU order
	Owner    T
	Priority uint16
	kind     Kind
	class    Class
	size     int32
	value    Key

	hash       uint64
	prev, next *Item[T] // among those of its kind in the subtable
	opaque     string
}

// Class returns the item's class, also after its removal.
func (e *Item[T]) Class() Class { return e.class }

// Kind returns the item's kind, also after its removal.
func (e *Item[T]) Kind() Kind { return e.kind }

// Size returns the bytes that the item takes from the budget.
func (e *Item[T]) Size() int64 { return int64(e.size) }

// Hash returns the hash of the item's pattern.
func (e *Item[T]) Hash() uint64 { return e.hash }

// Opaque returns that member of the item's pattern.
func (e *Item[T]) Opaque() string { return e.opaque }

// Overlaps reports whether some packet matches both p and an item that is in a store.
func (e *Item[T]) Overlaps(p *Pattern) bool {
	shared := p.Mask.and(&e.sub.mask)
	return e.sub.table == p.Table && e.value.Agrees(&p.Value, &shared)
}

// Pattern returns the pattern of an item that is in a store.
func (e *Item[T]) Pattern() Pattern {
	return Pattern{Table: e.sub.table, Value: e.value, Mask: e.sub.mask, Opaque: e.opaque}
}
