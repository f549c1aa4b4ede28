package table

import (
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"
)

// calendar reads times of day, with or without a date. One serves all files of
// a trace, so that dates in an unknown order keep their distances.
type calendar struct {
	records, javaClock bool // of the present file
	halfDay            halfDay
	newFile            bool // no date of the present file has been read
	// Whether the last time had only minutes, and whether any in the file had.
	lacksSeconds, lackedSeconds bool

	// The last date, as text and as its midnight.
	dateText string
	midnight time.Time
	// firstDate is the first that may have its day or its month first.
	firstDate string
	// The last time of day, in a column without dates.
	timeOfDay time.Duration
}

func (c *calendar) startFile(h *header) {
	c.records, c.javaClock, c.halfDay = h.holdsRecords(), h.format.javaClock, halfDay{}
	c.newFile, c.lacksSeconds, c.lackedSeconds = true, false, false
}

var (
	timestamp = regexp.MustCompile(`(?i)^(?:(.*?\d),?[T _.+]\s*)??` + // date
		`(\d{1,2}):(\d\d)(?::(\d\d)(?:[.,](\d+))?)?` + // hours, minutes, seconds, fraction
		`(?:[\s\x{a0}\x{202f}]*([AP])\.? ?M\b\.?)?` +
		`\s*(?:(?:UTC|GMT)?([-+]\d\d):?(\d\d)?(?: [A-Z]+)?|(\pL[\pL .]*))?$`) // offset or name of the zone
	dateSeparators = strings.NewReplacer("-", " ", "/", " ", ".", " ", ",", " ")
)

// parse also names the form of text. Times of different forms cannot be compared.
func (c *calendar) parse(text string) (when time.Time, kind string, err error) {
	m := timestamp.FindStringSubmatch(text)
	if m == nil {
		return when, "", notATime(text)
	}
	date, half, offsetHours, zone := m[1], strings.ToUpper(m[6]), m[7], strings.ToUpper(m[9])
	hour, minute, second := atoi(m[2]), atoi(m[3]), atoi(m[4])
	switch {
	case hour > 23 || minute > 59 || second > 60 || half != "" && hour > 12:
		return when, "", notATime(text)
	case m[4] == "" && !c.javaClock:
		return when, "", &cellError{text, "has no seconds: give the column a format that shows them, and save it again"}
	case half == "A":
		hour %= 12
	case half == "P":
		hour = hour%12 + 12
	}
	c.lacksSeconds = m[4] == ""
	c.lackedSeconds = c.lackedSeconds || c.lacksSeconds
	timeOfDay := time.Duration((hour*60+minute)*60+second)*time.Second + time.Duration(digitsAt(m[5], 0, 9))

	kind = "a date and time"
	switch {
	case date == "":
		kind = "a time of day"
		stepBack := 10 * time.Second // as far as packets get out of order
		if c.records {
			stepBack = 12 * time.Hour // a flow's record is written when it ends
		}
		if c.timeOfDay-timeOfDay > 12*time.Hour {
			c.midnight = c.midnight.AddDate(0, 0, 1)
		} else if timeOfDay-c.timeOfDay > 24*time.Hour-stepBack && c.timeOfDay > 0 {
			c.midnight = c.midnight.AddDate(0, 0, -1) // a step back over midnight
		}
		c.timeOfDay = timeOfDay
	case date != c.dateText:
		if c.midnight, err = c.date(date); err != nil {
			return when, "", err
		}
		c.dateText = date
	}
	c.newFile = false
	when = c.midnight.Add(timeOfDay)
	if c.javaClock && half == "" && c.firstDate != "" {
		when = c.halfDay.place(c.midnight, timeOfDay)
	}

	switch {
	case offsetHours != "":
		offset := time.Duration(atoi(offsetHours[1:])*60+atoi(m[8])) * time.Minute
		if offsetHours[0] == '-' {
			offset = -offset
		}
		return when.Add(-offset), kind + " with a UTC offset", nil
	case zone == "Z" || zone == "UTC" || zone == "GMT":
		return when, kind + " with a UTC offset", nil
	case zone != "":
		return when, kind + " in " + zone, nil
	}
	return when, kind + " with no zone", nil
}

func atoi(digits string) int {
	n, _ := strconv.Atoi(digits) // "" is 0
	return n
}

func parseDate(text string, layouts ...string) (time.Time, bool) {
	text = strings.Join(strings.Fields(dateSeparators.Replace(text)), " ")
	for _, layout := range layouts {
		if t, err := time.Parse(layout, text); err == nil {
			return t, true
		}
	}
	return time.Time{}, false
}

var (
	plainDates = []string{"2006 1 2", "2006 002", "Jan 2 2006", "January 2 2006", "2 Jan 2006", "2 January 2006", "2 Jan 06", "Mon 2 Jan 2006"}
	dayFirst   = []string{"2 1 2006", "2 1 06"}
	monthFirst = []string{"1 2 2006", "1 2 06"}
)

// date returns the midnight that starts a date. Whether 01/02/2024 is in
// January matters only to its distance from another date, so it is an error
// only if the two readings differ in that.
func (c *calendar) date(text string) (time.Time, error) {
	if t, ok := parseDate(text, plainDates...); ok && (c.firstDate == "" || c.newFile) {
		c.firstDate = ""
		return t, nil
	}
	orders := [][]string{dayFirst, monthFirst}
	if strings.Contains(text, ".") {
		orders = orders[:1] // no one writes the month first with dots
	}
	if c.firstDate == "" && (c.dateText == "" || c.newFile) {
		if t, ok := parseDate(text, slices.Concat(orders...)...); ok {
			c.firstDate = text
			return t, nil
		}
	}
	var steps []time.Duration
	for _, order := range orders {
		_, firstOK := parseDate(c.firstDate, order...)
		from, fromOK := parseDate(c.dateText, order...)
		if to, ok := parseDate(text, order...); ok && fromOK && firstOK {
			steps = append(steps, to.Sub(from))
		}
	}
	switch {
	case len(steps) == 0:
		return time.Time{}, &cellError{text, "is not a date, or not in the form of the earlier ones: write dates as 2024-01-31"}
	case steps[0] != steps[len(steps)-1] && !c.javaClock:
		return time.Time{}, fmt.Errorf("%s may have its day or its month first: write dates as 2024-01-31", quote(text))
	}
	return c.midnight.Add(steps[0]), nil
}
