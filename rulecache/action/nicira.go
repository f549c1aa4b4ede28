package action

import (
	"errors"
	"fmt"
	"strings"

	"ovs-lru/internal/openflow"
	"ovs-lru/rulecache/match"
)

// Open vSwitch's own actions, as numbered in its lib/ofp-actions.c.
const (
	niciraVendor = 0x00002320

	nxResubmitTable = 14
	nxRegLoad2      = 33
	nxConntrack     = 35
)

func nicira(subtype uint16, body []byte) openflow.Action {
	header := be.AppendUint16(be.AppendUint32(nil, niciraVendor), subtype)
	return openflow.Action{Type: openflow.ActionExperimenter, Data: append(header, body...)}
}

func (p *parser) resubmit(arg string) error {
	const samePort = 0xfff8
	number, ok := strings.CutPrefix(arg, ",")
	if !ok {
		return errors.New("only the form resubmit(,TABLE) is supported")
	}
	table, err := parseTable(number)
	if err != nil {
		return err
	}
	return p.apply(nicira(nxResubmitTable, append(be.AppendUint16(nil, samePort), table)))
}

func (p *parser) conntrack(arg string) error {
	const commit, force, noTable = 1, 2, 0xff
	if !match.IPProto.AppliesTo(p.packet) {
		return errors.New("it needs a match on ip or ipv6")
	}
	options, err := match.Split(arg)
	if err != nil {
		return err
	}
	var flags uint16
	var zone uint64
	table := uint8(noTable)
	for _, option := range options {
		switch option.Key {
		case "commit":
			flags |= commit
		case "force":
			flags |= force
		case "zone":
			zone, err = match.ParseNumber(option.Value, 16)
		case "table":
			table, err = parseTable(option.Value)
		default:
			err = fmt.Errorf("option %.40q is not one of commit, force, zone and table", option.Key)
		}
		if err != nil {
			return err
		}
	}
	if flags == force {
		return errors.New("force needs commit")
	}
	body := make([]byte, 14)
	be.PutUint16(body, flags)
	be.PutUint16(body[6:], uint16(zone))
	body[8] = table
	return p.apply(nicira(nxConntrack, body))
}
