// Package tables carries what OpenFlow has put in a bridge across a restart of ovs-vswitchd:
// flows, groups, meters and tunnel options.
//
// Open vSwitch's own ovs-save goes through text, which ovs-ofctl cannot always read back, and
// loses meters. Here the switch's replies are turned into requests byte for byte, and tried on
// a private copy of the new switch while the old one still runs.
package tables

import (
	"context"
	"errors"
	"fmt"

	"ovs-lru/internal/openflow"
)

// Bridge is the way to one bridge of a running switch.
type Bridge struct {
	Name   string
	Socket string // its management socket
	Appctl func(ctx context.Context, command string, args ...string) (string, error)
}

// Tables is the content of a bridge, as requests. It survives encoding as JSON.
type Tables struct {
	Objects []object
	Flows   []entry
	// Reworded describes the flows that come back as their translation into another version
	// of OpenFlow, because no version that the bridge speaks has them as they were.
	Reworded []string
}

type entry struct {
	Slot slot
	Add  []openflow.Message

	actions string // as the new switch lists them
}

// Requests returns t as a stream of OpenFlow messages, which "ovs-ofctl ofp-parse" prints.
func (t *Tables) Requests() (stream []byte) {
	for _, o := range t.Objects {
		stream = append(stream, o.Add...)
	}
	for _, e := range t.Flows {
		stream = append(stream, e.Add[len(e.Add)-1]...)
	}
	return stream
}

// ErrFull marks an error of Load whose only cause is that tables had no room.
var ErrFull = errors.New("table full")

// attempts bounds the tries at a bridge that another client is changing.
const attempts = 3

// Load adds to a bridge what it lacks of t, and reports whether there was any. It takes
// nothing away and replaces nothing that a client has put there, which is newer than t. After
// a refusal it still adds all the rest.
func (t *Tables) Load(ctx context.Context, b Bridge) (added bool, err error) {
	s, err := open(ctx, b.Socket)
	if err != nil {
		return false, err
	}
	defer s.close()
	// A request may need a group that comes after it, or that another client has just deleted.
	for fewest, failures := -1, 0; ; {
		names, requests, err := t.lacking(ctx, b, s)
		if err != nil {
			return added, err
		}
		added = added || len(requests) > 0
		refusals, err := s.send(requests)
		if err != nil {
			return added, err
		}
		n, err := sumUp(names, refusals)
		if fewest < 0 || n < fewest {
			fewest = n
		} else {
			failures++
		}
		if n == 0 || failures == attempts {
			return added, err
		}
	}
}

// lacking returns the requests for what the bridge lacks, and what each is about.
func (t *Tables) lacking(ctx context.Context, b Bridge, s *session) (names []any, requests []openflow.Message, err error) {
	objects, err := s.objects(s.newest())
	if err != nil {
		return nil, nil, err
	}
	flows, err := b.list(ctx)
	if err != nil {
		return nil, nil, err
	}
	present := byName(objects)
	for _, o := range t.Objects {
		if present[o.Name] == nil {
			names, requests = append(names, o.Name), append(requests, o.Add)
		}
	}
	// A new bridge in standalone mode has this entry from the switch itself.
	if flows[slot{}].actions == "NORMAL" {
		delete(flows, slot{})
		names, requests = append(names, slot{}), append(requests, everything(s.newest(), 0).mod(commandDeleteStrict))
	}
	for _, e := range t.Flows {
		if _, there := flows[e.Slot]; !there {
			for _, m := range e.Add {
				names, requests = append(names, e.Slot), append(requests, m)
			}
		}
	}
	return names, requests, nil
}

func byName(objects []object) map[string]openflow.Message {
	named := make(map[string]openflow.Message, len(objects))
	for _, o := range objects {
		named[o.Name] = o.Add
	}
	return named
}

// sumUp counts the refusals, and describes the gravest.
func sumUp(names []any, refusals []error) (n int, gravest error) {
	for i, err := range refusals {
		if err == nil {
			continue
		}
		n++
		if refusal, ok := errors.AsType[openflow.Error](err); ok && refusal.TableFull() {
			err = ErrFull
		}
		if gravest == nil || errors.Is(gravest, ErrFull) && !errors.Is(err, ErrFull) {
			gravest = fmt.Errorf("the switch refuses %v: %w", names[i], err)
		}
	}
	return n, gravest
}
