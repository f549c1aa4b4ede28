package table

import (
	"cmp"
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"
)

// timeUnits gives each unit that a heading can name its decimal places in a second.
var timeUnits = map[string]int{
	"s": 0, "sec": 0, "secs": 0, "seconds": 0,
	"ms": 3, "msec": 3, "millis": 3, "milliseconds": 3,
	"us": 6, "µs": 6, "μs": 6, "usec": 6, "micros": 6, "microseconds": 6,
	"ns": 9, "nsec": 9, "nanos": 9, "nanoseconds": 9,
}

// timeColumn reads a table's times. Only their differences matter, so every
// row must count from the same origin.
type timeColumn struct {
	marks       numberMarks
	unit        string // of numbers; the first settles it if the heading does not
	guessedUnit string
	exact       bool // see format.shortestFloat
	sinceEpoch  bool // see header
	calendar    *calendar
	kind        string // of the rows so far
	// mayBeDays is the fault of a first time that could be a spreadsheet's
	// number for a date.
	mayBeDays error
	first     time.Time
	span      time.Duration // the furthest that a row is from first
}

func newTimeColumn(h header, dates *calendar) timeColumn {
	dates.startFile(&h)
	return timeColumn{marks: newNumberMarks(h.delimiter), unit: h.timeUnit, calendar: dates, exact: h.format.shortestFloat, sinceEpoch: h.sinceEpoch}
}

func (c *timeColumn) parse(r row, of role) (when time.Time, err error) {
	text, kind := r.cell(of), "a number"
	if r.header.has(roleUptime) && r.header.has(roleExported) {
		when, err = r.sinceBoot(of)
	} else if strings.Contains(text, ":") {
		if date := r.cell(roleDate); date != "" && strings.Index(text, ":") <= len("23") {
			text = date + " " + text
		}
		when, kind, err = c.calendar.parse(text)
	} else {
		when, err = c.number(text)
	}
	switch {
	case err != nil:
		return when, err
	case c.kind != "" && c.kind != kind:
		return when, &cellError{text, fmt.Sprintf("is %s, but earlier rows have %s: use one form throughout", kind, c.kind)}
	}
	if c.kind == "" {
		c.first = when
	}
	if c.kind = kind; c.mayBeDays != nil {
		c.span = max(c.span, when.Sub(c.first).Abs())
	}
	return when, nil
}

// sinceBoot reads a time of NetFlow 5: milliseconds of the exporter's uptime,
// which starts again from 0 every 49 days.
func (r row) sinceBoot(of role) (when time.Time, err error) {
	read := func(of role) int64 {
		n, fault := r.marks.integer(r.cell(of), math.MaxUint32, "a time of NetFlow")
		err = cmp.Or(err, fault)
		return int64(n)
	}
	age := int32(read(roleUptime) - read(of))
	when = time.Unix(read(roleExported), 0).Add(-time.Duration(age) * time.Millisecond)
	if r.header.has(roleExportedNanos) {
		when = when.Add(time.Duration(read(roleExportedNanos)))
	}
	return when, err
}

// settled returns an error if the whole column leaves its reading in doubt.
func (c *timeColumn) settled() error {
	const week = 7 * time.Second // were the numbers days
	if c.mayBeDays != nil && c.span < week {
		return c.mayBeDays
	}
	return c.marks.settled()
}

func notATime(text string) error {
	if text == "" {
		return &cellError{fault: "the time is missing"}
	}
	return &cellError{text, "is not a time: use seconds, such as 12.5, or ISO 8601, such as 2024-01-31T10:00:12.5Z"}
}

// number reads a count of seconds, or of c.unit. It works on the digits, since
// a float64 cannot hold an epoch time to the nanosecond.
func (c *timeColumn) number(text string) (time.Time, error) {
	const (
		maxExponent = 30
		epochDigits = 10 // in seconds, from 2001 to 2286
		maxDigits   = 15
		nanoDigits  = 9
	)
	mantissa, power, negative := cutNumber(text)
	exponent, err := strconv.Atoi(power)
	if err != nil || exponent < -maxExponent || exponent > maxExponent {
		return time.Time{}, notATime(text)
	}
	whole, fraction, ok, err := c.marks.split(mantissa)
	if err != nil || !ok {
		return time.Time{}, cmp.Or(err, notATime(text))
	}
	digits := strings.TrimLeft(whole+fraction, "0")
	point := len(digits) - len(fraction) + exponent // digits before the decimal mark

	if c.unit == "" && digits != "" {
		c.unit = "seconds"
		const year2000, year2050 = 36526, 54789 // in a spreadsheet's days
		if n := digitsAt(digits, 0, point); point <= maxDigits && n >= year2000 && n < year2050 {
			c.mayBeDays = fmt.Errorf(`line %d: %s may be seconds or a spreadsheet's count of days: `+
				`name the column "time (s)", or format it as a date and time`, c.marks.line, quote(text))
		}
		for _, unit := range []string{"milliseconds", "microseconds", "nanoseconds"} {
			if point >= epochDigits+timeUnits[unit]-1 {
				c.unit, c.guessedUnit = unit, unit
			}
		}
	}
	if c.sinceEpoch && digits != "" {
		c.sinceEpoch = false // the first time settles it
		for _, unit := range []string{"seconds", "milliseconds", "microseconds", "nanoseconds"} {
			if point == epochDigits+timeUnits[unit] && timeUnits[unit] != timeUnits[c.unit] {
				c.unit, c.guessedUnit = unit, unit
			}
		}
	}
	point -= timeUnits[c.unit]
	switch {
	case digits != "" && point > maxDigits:
		return time.Time{}, notATime(text)
	case point >= epochDigits && point > len(digits) && digits != "" && !c.exact:
		return time.Time{}, &cellError{text, "has lost its seconds to rounding: give the column a number format with 6 decimals, and save it again"}
	}
	seconds, nanos := digitsAt(digits, 0, point), digitsAt(digits, point, point+nanoDigits)
	if negative {
		seconds, nanos = -seconds, -nanos
	}
	return time.Unix(seconds, nanos), nil
}

// digitsAt returns the number in digits[from:to], with zeros beyond either end.
func digitsAt(digits string, from, to int) int64 {
	var n int64
	for i := from; i < to; i++ {
		n *= 10
		if i >= 0 && i < len(digits) {
			n += int64(digits[i] - '0')
		}
	}
	return n
}
