// Package queue orders values by time, for merging sorted sequences.
package queue

import (
	"container/heap"
	"time"
)

// Queue yields its earliest value first. Of values with the same time, the one
// pushed first is the earlier. The zero Queue is empty.
type Queue[T any] struct {
	items  items[T]
	pushed int
}

// Len returns the number of values.
func (q *Queue[T]) Len() int { return len(q.items) }

// Push adds a value.
func (q *Queue[T]) Push(when time.Time, value T) {
	q.pushed++
	heap.Push(&q.items, item[T]{when, q.pushed, value})
}

// First returns the earliest value and its time.
func (q *Queue[T]) First() (T, time.Time) { return q.items[0].value, q.items[0].when }

// Postpone gives the earliest value a new time.
func (q *Queue[T]) Postpone(when time.Time) {
	q.items[0].when = when
	heap.Fix(&q.items, 0)
}

// Drop removes the earliest value.
func (q *Queue[T]) Drop() { heap.Pop(&q.items) }

type item[T any] struct {
	when  time.Time
	order int
	value T
}

type items[T any] []item[T]

func (s items[T]) Len() int      { return len(s) }
func (s items[T]) Swap(i, j int) { s[i], s[j] = s[j], s[i] }

func (s items[T]) Less(i, j int) bool {
	order := s[i].when.Compare(s[j].when)
	return order < 0 || order == 0 && s[i].order < s[j].order
}

func (s *items[T]) Push(x any) { *s = append(*s, x.(item[T])) }

func (s *items[T]) Pop() any {
	last := len(*s) - 1
	clear((*s)[last:])
	*s = (*s)[:last]
	return nil
}
