package sim

// This file is the twin of ovs-patches/src/policies/ofproto/retention-clock.[ch].

// units is a time or a duration on a clock.
type units int64

const (
	unitsPerMsec     = 16
	clockMarks       = 64
	marksPerTurnover = clockMarks / 2
)

// clock goes forward with time and by one unit at each join, so that it is fine
// enough for a table that turns over within a millisecond.
type clock struct {
	now    units
	latest moment
	marks  [clockMarks]moment // a ring, by which past times are converted
	newest uint
}

type moment struct {
	at    msec
	joins units
}

func (c *clock) advance(now msec, flows int) {
	if now <= c.latest.at {
		return
	}
	if int(c.latest.joins-c.marks[c.newest].joins) > flows/marksPerTurnover {
		c.newest = (c.newest + 1) % clockMarks
		c.marks[c.newest] = moment{c.latest.at + 1, c.latest.joins}
	}
	c.latest.at = now
	c.now = units(now)*unitsPerMsec + c.latest.joins
}

func (c *clock) countJoin() {
	c.latest.joins++
	c.now++
}

// at returns about what the clock showed as a millisecond began, or what it
// shows now if that millisecond has yet to begin.
func (c *clock) at(t msec) units {
	if t > c.latest.at {
		return c.now
	}
	i := c.newest + 1
	for step := uint(clockMarks / 2); step > 0; step /= 2 {
		if c.marks[(i+step)%clockMarks].at <= t {
			i += step
		}
	}
	return units(t)*unitsPerMsec + c.marks[i%clockMarks].joins
}
