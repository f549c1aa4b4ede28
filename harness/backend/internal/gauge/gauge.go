// Package gauge averages a level, such as the entries in a table, over a run.
package gauge

import "time"

// Mean weighs each level by how long it lasted. Its zero value starts at time 0.
type Mean struct {
	end  time.Duration
	area float64 // level × seconds
	last int
}

// Hold records that the level was as given from the previous call until a time.
func (m *Mean) Hold(level int, until time.Duration) {
	if m.last = level; until > m.end {
		m.area += float64(level) * (until - m.end).Seconds()
		m.end = until
	}
}

// Value returns the mean so far, or the latest level if no time has passed.
func (m *Mean) Value() float64 {
	if m.end == 0 {
		return float64(m.last)
	}
	return m.area / m.end.Seconds()
}
