package action

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"ovs-lru/internal/openflow"
	"ovs-lru/rulecache/match"
)

// conntrackFields are those that ct(exec(...)) sets.
var conntrackFields = []string{"ct_mark", "NXM_NX_CT_MARK", "ct_label", "NXM_NX_CT_LABEL"}

// helperPorts identify the application gateways of alg= on the wire.
var helperPorts = map[string]uint16{"ftp": 21, "tftp": 69}

// A conntrack is the options of a ct action.
type conntrack struct {
	flags      uint16
	zoneField  uint32 // an OXM header, or 0 if zone is the zone itself
	zone       uint16 // with a field, its first bit and its length
	table      uint8
	helperPort uint16
	actions    []openflow.Action
}

const ctCommit, ctForce, ctNoTable = 1, 2, 0xff

func (p *parser) conntrack(arg string) error {
	if !match.IPProto.AppliesTo(p.packet) {
		return errors.New("it needs a match on ip or ipv6")
	}
	options, err := match.Split(arg)
	if err != nil {
		return err
	}
	ct := conntrack{table: ctNoTable}
	for _, option := range options {
		if option.Key == "table" && isTableName(option.Value) || option.Key == "zone" && unencodedField.MatchString(option.Value) {
			return p.keepAsText("ct", arg)
		}
		if err := p.conntrackOption(&ct, option); err != nil {
			return fmt.Errorf("%.40s: %w", option.Key, err)
		}
	}
	if ct.flags == ctForce {
		return errors.New("force needs commit")
	}
	body := be.AppendUint16(be.AppendUint32(be.AppendUint16(nil, ct.flags), ct.zoneField), ct.zone)
	body = be.AppendUint16(append(body, ct.table, 0, 0, 0), ct.helperPort)
	return p.apply(nicira(nxConntrack, appendActions(body, ct.actions)))
}

func (p *parser) conntrackOption(ct *conntrack, option match.Pair) (err error) {
	switch option.Key {
	case "commit":
		ct.flags |= ctCommit
	case "force":
		ct.flags |= ctForce
	case "zone":
		return p.zone(ct, option.Value)
	case "table":
		ct.table, err = parseTable(option.Value)
	case "alg":
		if ct.helperPort = helperPorts[option.Value]; ct.helperPort == 0 {
			return fmt.Errorf("%.40q is neither ftp nor tftp", option.Value)
		}
	case "nat":
		var nat openflow.Action
		nat, err = p.nat(option.Value)
		ct.actions = append(ct.actions, nat)
	case "exec":
		return p.exec(ct, option.Value)
	default:
		return errors.New("the options are commit, force, zone, table, alg, nat and exec")
	}
	return err
}

// zone reads a number, or 16 bits of a field.
func (p *parser) zone(ct *conntrack, text string) error {
	const bits = 16
	if name, _, _ := strings.Cut(text, "["); !match.IsKeyword(name) {
		zone, err := match.ParseNumber(text, bits)
		ct.zoneField, ct.zone = 0, uint16(zone)
		return err
	}
	field, err := parseSubfield(text, p.readable)
	if err == nil && field.bits != bits {
		err = fmt.Errorf("%.40q has %d bits, and a zone %d", text, field.bits, bits)
	}
	ct.zoneField, ct.zone = field.header, field.offset<<6|(bits-1)
	return err
}

func (p *parser) exec(ct *conntrack, arg string) error {
	pairs, err := match.Split(arg)
	if err != nil {
		return err
	}
	if slices.ContainsFunc(pairs, func(a match.Pair) bool { return a.Key != "set_field" && a.Key != "load" && a.Key != "move" }) {
		return errors.New("it can hold only set_field, load and move")
	}
	actions, err := p.nested(arg, true)
	ct.actions = append(ct.actions, actions...)
	return err
}

const natSrc, natDst, natPersistent, natHash, natRandom = 1, 2, 4, 8, 16

var natFlags = map[string]uint16{"src": natSrc, "dst": natDst, "persistent": natPersistent, "hash": natHash, "random": natRandom}

func (p *parser) nat(arg string) (openflow.Action, error) {
	options, err := match.Split(arg)
	if err != nil {
		return openflow.Action{}, err
	}
	var flags uint16
	ranges := make([]byte, 2)
	for _, option := range options {
		flag := natFlags[option.Key]
		if flags |= flag; flag == 0 {
			return openflow.Action{}, fmt.Errorf("%.40q is not one of src, dst, persistent, hash and random", option.Key)
		}
		if option.Value != "" {
			if ranges, err = p.natRanges(option.Value); err != nil {
				return openflow.Action{}, err
			}
		}
	}
	if direction := flags & (natSrc | natDst); flags != 0 && direction != natSrc && direction != natDst || flags >= natHash|natRandom {
		return openflow.Action{}, errors.New("give one of src and dst, and at most one of hash and random")
	}
	return nicira(nxNAT, append(be.AppendUint16(make([]byte, 2), flags), ranges...)), nil
}

// natSyntax is ADDRESS[-ADDRESS][:PORT[-PORT]]. IPv6 addresses need brackets only before a port.
var natSyntax = regexp.MustCompile(`^(?:([\d.]+)(?:-([\d.]+))?|\[([^]]+)](?:-\[([^]]+)])?|([[:xdigit:]:.]+)(?:-([[:xdigit:]:.]+))?$)(?::(\d+)(?:-(\d+))?)?$`)

// natRanges returns a bit for each bound that text gives, and then the bounds.
func (p *parser) natRanges(text string) ([]byte, error) {
	const ipv4Bit, ipv6Bit, portBit = 0, 2, 4 // each for the lower bound, and the next for the upper
	bad := fmt.Errorf("%.100q is not a range ADDRESS[-ADDRESS][:PORT[-PORT]]", text)
	parts := natSyntax.FindStringSubmatch(text)
	if parts == nil {
		return nil, bad
	}
	lowText, lowPortText := cmp.Or(parts[1], parts[3], parts[5]), cmp.Or(parts[7], "0")
	low, errLow := netip.ParseAddr(lowText)
	high, errHigh := netip.ParseAddr(cmp.Or(parts[2], parts[4], parts[6], lowText))
	lowPort, errLowPort := strconv.ParseUint(lowPortText, 10, 16)
	highPort, errHighPort := strconv.ParseUint(cmp.Or(parts[8], lowPortText), 10, 16)
	if cmp.Or(errLow, errHigh, errLowPort, errHighPort) != nil || low.Is4() != high.Is4() || high.Less(low) || highPort < lowPort {
		return nil, bad
	}
	addressBit, ethType, family := ipv4Bit, uint64(openflow.EthTypeIPv4), "ip"
	if !low.Is4() {
		addressBit, ethType, family = ipv6Bit, openflow.EthTypeIPv6, "ipv6"
	}
	if !p.packet.Is(match.EthType, ethType) {
		return nil, fmt.Errorf("%v needs a match on %s", low, family)
	}
	out := make([]byte, 2)
	put := func(bit int, given bool, bound []byte) {
		if given {
			out = append(out, bound...)
			out[1] |= 1 << bit
		}
	}
	put(addressBit, !low.IsUnspecified(), low.AsSlice())
	put(addressBit+1, !low.IsUnspecified() && high != low, high.AsSlice())
	put(portBit, lowPort != 0, be.AppendUint16(nil, uint16(lowPort)))
	put(portBit+1, lowPort != 0 && highPort != lowPort, be.AppendUint16(nil, uint16(highPort)))
	return out, nil
}
