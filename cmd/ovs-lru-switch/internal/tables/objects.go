package tables

import (
	"fmt"
	"slices"

	"ovs-lru/internal/openflow"
)

// object is a tunnel option, a meter or a group: what flows refer to.
type object struct {
	Name string // such as "group 7"
	Add  openflow.Message
}

// objects reads a bridge's objects, in an order in which they can refer to each other.
func (s *session) objects(v openflow.Version) (all []object, err error) {
	for _, read := range []func(openflow.Version) ([]object, error){s.options, s.meters, s.groups} {
		some, err := read(v)
		if err != nil {
			return nil, fmt.Errorf("read the tunnel options, meters and groups: %w", err)
		}
		all = append(all, some...)
	}
	return all, nil
}

func (s *session) options(v openflow.Version) (options []object, err error) {
	const replyHeader, size = 32, 8
	body, err := s.ask(niciraMessage(v, nxOptionRequest), replyHeader)
	for ; len(body) >= size; body = body[size:] {
		options = append(options, object{
			fmt.Sprintf("tunnel option %d", be.Uint16(body[4:])),
			niciraMessage(v, nxOptionMod, u16(commandAdd), pad(6), body[:size]),
		})
	}
	return options, err
}

// A record of a meter or a group is the request that adds it, but for its first word: there
// it has its length, and the request has the command.

func (s *session) meters(v openflow.Version) (meters []object, err error) {
	const meterConfig = 10
	if v < openflow.Version13 {
		return nil, nil
	}
	records, err := s.records(v, meterConfig, 8, u32(openflow.MeterAll), pad(4))
	for _, r := range records {
		meters = append(meters, object{
			fmt.Sprintf("meter %d", be.Uint32(r[4:])), message(v, openflow.TypeMeterMod, u16(commandAdd), r[2:]),
		})
	}
	return meters, err
}

func (s *session) groups(v openflow.Version) (groups []object, err error) {
	kind, size, request := uint16(7), 8, []byte(nil)
	// Nicira's groups for OpenFlow 1.0 have the layout of 1.5.
	long := v == openflow.Version10 || v == openflow.Version15
	if long {
		size, request = 16, slices.Concat(u32(openflow.GroupAll), pad(4))
	}
	if v == openflow.Version10 {
		kind = 8
	}
	records, err := s.records(v, kind, size, request)
	for _, r := range records {
		body := slices.Concat(u16(commandAdd), r[2:])
		if long {
			const allBuckets = 0xffffffff
			be.PutUint32(body[12:], allBuckets)
		}
		add := message(v, openflow.TypeGroupMod, body)
		if v == openflow.Version10 {
			add = niciraMessage(v, nxGroupMod, body)
		}
		groups = append(groups, object{fmt.Sprintf("group %d", be.Uint32(r[4:])), add})
	}
	return groups, err
}
