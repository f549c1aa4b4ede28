package match

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"math/big"
	"math/bits"
	"net/netip"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"ovs-lru/internal/openflow"
)

// wide is a value of up to 128 bits.
type wide struct{ hi, lo uint64 }

func (w wide) and(other wide) wide { return wide{w.hi & other.hi, w.lo & other.lo} }

func (w wide) shiftLeft(n uint) wide {
	if n >= 64 {
		return wide{hi: w.lo << (n - 64)}
	}
	return wide{w.hi<<n | w.lo>>(64-n), w.lo << n}
}

func wideOf(b [16]byte) wide {
	return wide{binary.BigEndian.Uint64(b[:]), binary.BigEndian.Uint64(b[8:])}
}

// ones returns a value whose lowest n bits are set.
func ones(n int) wide {
	if n > 64 {
		return wide{^uint64(0) >> (128 - n), ^uint64(0)}
	}
	return wide{lo: ^uint64(0) >> (64 - n)}
}

// prefixMask returns the mask of the first length bits in a field of the given width.
func prefixMask(length, width int) wide {
	all, rest := ones(width), ones(width-length)
	return wide{all.hi &^ rest.hi, all.lo &^ rest.lo}
}

// bytes returns the lowest size bytes of w, most significant first.
func (w wide) bytes(size int) []byte {
	var buf [16]byte
	binary.BigEndian.PutUint64(buf[:], w.hi)
	binary.BigEndian.PutUint64(buf[8:], w.lo)
	return buf[16-size:]
}

// ParseNumber reads a decimal, 0x-hexadecimal or 0-octal number of at most the
// given width. As for ovs-ofctl, -1 is 64 ones.
func ParseNumber(s string, width int) (uint64, error) {
	if s == "-1" && width == 64 {
		return ^uint64(0), nil
	}
	n, err := strconv.ParseUint(strings.TrimPrefix(s, "+"), 0, width)
	if err != nil {
		return 0, fmt.Errorf("%.40q is not a number from 0 to %d", s, ones(width).lo)
	}
	return n, nil
}

// parseWide is ParseNumber for a width of up to 128.
func parseWide(s string, width int) (wide, error) {
	if width <= 64 {
		n, err := ParseNumber(s, width)
		return wide{lo: n}, err
	}
	const longest = 64 // characters; math/big takes quadratic time
	n, ok := new(big.Int).SetString(s[:min(len(s), longest)], 0)
	if !ok || len(s) > longest || n.Sign() < 0 || n.BitLen() > width {
		return wide{}, fmt.Errorf("%.40q is not a number of %d bits", s, width)
	}
	return wideOf([16]byte(n.FillBytes(make([]byte, 16)))), nil
}

// ParseSpan reads BIT or FIRST..LAST in a field of the given width. An empty
// span is the whole field.
func ParseSpan(span string, width int) (first, last uint64, err error) {
	if span == "" {
		return 0, uint64(width - 1), nil
	}
	from, to, _ := strings.Cut(span, "..")
	first, errFirst := ParseNumber(from, 7)
	last, errLast := ParseNumber(cmp.Or(to, from), 7)
	if errFirst != nil || errLast != nil || first > last || int(last) >= width {
		return 0, 0, fmt.Errorf("[%.40s] is not a range of bits from 0 to %d", span, width-1)
	}
	return first, last, nil
}

// TOSToDSCP rewrites a value of nw_tos as one of ip_dscp.
func TOSToDSCP(text string) (string, error) {
	tos, err := ParseNumber(text, 8)
	if err != nil || tos%4 != 0 {
		return "", fmt.Errorf("%.40q is not a multiple of 4 from 0 to 252; the lowest two bits are the field nw_ecn", text)
	}
	return strconv.FormatUint(tos/4, 10), nil
}

// firstReservedPort is openflow.PortMax in the 16 bits that ovs-ofctl writes.
const firstReservedPort = 0xff00

var portNames = map[string]uint32{
	"in_port": openflow.PortInPort, "normal": openflow.PortNormal, "flood": openflow.PortFlood,
	"all": openflow.PortAll, "controller": openflow.PortController, "local": openflow.PortLocal,
}

var portName = regexp.MustCompile(`^(?:[A-Za-z_][\w.@-]*|"[^"\\\s,()]+")$`)

// IsPortName reports whether s is the name of an interface, as ovs-ofctl --names
// prints it, rather than a number or a reserved port.
func IsPortName(s string) bool {
	lower := strings.ToLower(s)
	_, reserved := portNames[lower]
	return !reserved && !slices.Contains([]string{"any", "none", "table", "unset"}, lower) && portName.MatchString(s)
}

// ParsePort reads the number of a switch port, or a reserved port's name.
func ParsePort(s string) (uint32, error) {
	if port, ok := portNames[strings.ToLower(s)]; ok {
		return port, nil
	}
	n, err := strconv.ParseUint(s, 10, 32)
	if n >= uint64(openflow.PortMax) { // a reserved port as OpenFlow 1.1 numbers it
		n &= 0xffff
	}
	if err != nil || n > 0xffff {
		return 0, fmt.Errorf("%.40q is not a port number; ovs-ofctl --no-names prints numbers for names", s)
	}
	if n >= firstReservedPort {
		return openflow.PortMax + uint32(n-firstReservedPort), nil
	}
	return uint32(n), nil
}

var fragmentNames = map[string][2]uint64{"no": {0, 1}, "yes": {1, 1}, "first": {1, 3}, "later": {3, 3}, "not_later": {0, 2}}

// parse reads VALUE or VALUE/MASK.
func (s *spec) parse(text string) (value, mask wide, err error) {
	switch {
	case s.syntax == fragment:
		pair, ok := fragmentNames[strings.ToLower(text)]
		if !ok {
			return value, mask, fmt.Errorf("%.40q is not one of no, yes, first, later and not_later", text)
		}
		return wide{lo: pair[0]}, wide{lo: pair[1]}, nil
	case s.flags != nil && text != "" && (text[0] < '0' || text[0] > '9' || strings.Contains(text, "|")):
		return s.parseFlags(text)
	}
	valueText, maskText, masked := strings.Cut(text, "/")
	if value, err = s.parseValue(valueText); err != nil {
		return value, mask, err
	}
	if mask = ones(s.bits); masked {
		if mask, err = s.parseMask(maskText); err != nil {
			return value, mask, err
		}
	}
	if s.exact && mask != ones(s.bits) {
		return value, mask, errors.New("this field takes no mask")
	}
	return value.and(mask), mask, nil
}

func (s *spec) parseMask(text string) (wide, error) {
	if s.syntax == decimal || s.syntax == hexadecimal {
		// A mask may fill the field's bytes, as in ipv6_label=1/0xffffffff.
		mask, err := parseWide(text, 8*s.size())
		return mask.and(ones(s.bits)), err
	}
	if (s.syntax != ipv4 && s.syntax != ipv6) || strings.ContainsAny(text, ".:") {
		return s.parseValue(text)
	}
	length, err := strconv.ParseUint(text, 10, 8)
	if err != nil || int(length) > s.bits {
		return wide{}, fmt.Errorf("%.40q is not a prefix length from 0 to %d", text, s.bits)
	}
	return prefixMask(int(length), s.bits), nil
}

func (s *spec) parseValue(text string) (wide, error) {
	switch s.syntax {
	case portNumber:
		port, err := ParsePort(text)
		return wide{lo: uint64(port)}, err
	case ethernet:
		n, ok := parseOctets(text, ":", 6, 16)
		if !ok {
			return wide{}, fmt.Errorf("%.40q is not an Ethernet address", text)
		}
		return wide{lo: n}, nil
	case ipv4:
		n, ok := parseOctets(text, ".", 4, 10)
		if !ok {
			return wide{}, fmt.Errorf("%.40q is not an IPv4 address", text)
		}
		return wide{lo: n}, nil
	case ipv6:
		addr, err := netip.ParseAddr(text)
		if err != nil || !addr.Is6() || addr.Zone() != "" {
			return wide{}, fmt.Errorf("%.50q is not an IPv6 address", text)
		}
		return wideOf(addr.As16()), nil
	case typePair:
		namespace, kind, _ := strings.Cut(strings.Trim(text, "()"), ",")
		hi, errHi := ParseNumber(namespace, 16)
		lo, errLo := ParseNumber(kind, 16)
		if errHi != nil || errLo != nil {
			return wide{}, fmt.Errorf("%.40q is not (NAMESPACE,TYPE)", text)
		}
		return wide{lo: hi<<16 | lo}, nil
	default:
		return parseWide(text, s.bits)
	}
}

// parseOctets reads an address as Open vSwitch does. Unlike package net, that
// allows 010.0.0.1, which is decimal, and 0:0:0:0:0:1.
func parseOctets(text, separator string, count, base int) (n uint64, ok bool) {
	for part := range strings.SplitSeq(text, separator) {
		octet, err := strconv.ParseUint(part, base, 8)
		if err != nil {
			return 0, false
		}
		n = n<<8 | octet
		count--
	}
	return n, count == 0
}

// parseFlags reads +syn-ack, which leaves other flags free, or syn|ack, which
// requires them to be clear.
func (s *spec) parseFlags(text string) (value, mask wide, err error) {
	if text[0] != '+' && text[0] != '-' {
		for flag := range strings.SplitSeq(text, "|") {
			set, named := s.flags[flag]
			if !named {
				if set, err = ParseNumber(flag, s.bits); err != nil {
					return value, mask, fmt.Errorf("flag %.40q is unknown", flag)
				}
			}
			value.lo |= set
		}
		return value, ones(s.bits), nil
	}
	for text != "" {
		end := 1 + strings.IndexAny(text[1:]+"+", "+-")
		bit, ok := s.flags[text[1:end]]
		if !ok || mask.lo&bit != 0 {
			return value, mask, fmt.Errorf("flag %.40q is unknown or repeated", text[1:end])
		}
		mask.lo |= bit
		if text[0] == '+' {
			value.lo |= bit
		}
		text = text[end:]
	}
	return value, mask, nil
}

// format is the inverse of parse.
func (s *spec) format(value, mask wide) string {
	if s.syntax == fragment {
		for name, pair := range fragmentNames {
			if pair == [2]uint64{value.lo, mask.lo} {
				return name
			}
		}
	}
	length := bits.OnesCount64(mask.hi) + bits.OnesCount64(mask.lo)
	switch {
	case length == s.bits:
		return s.formatValue(value)
	case s.syntax == decimal:
		return fmt.Sprintf("%#x/%#x", value.lo, mask.lo)
	case (s.syntax == ipv4 || s.syntax == ipv6) && mask == prefixMask(length, s.bits):
		return s.formatValue(value) + "/" + strconv.Itoa(length)
	default:
		return s.formatValue(value) + "/" + s.formatValue(mask)
	}
}

func (s *spec) formatValue(w wide) string {
	switch s.syntax {
	case typePair:
		return fmt.Sprintf("(%d,%#x)", w.lo>>16, w.lo&0xffff)
	case hexadecimal:
		if w.hi != 0 {
			return fmt.Sprintf("%#x%016x", w.hi, w.lo)
		}
		return "0x" + strconv.FormatUint(w.lo, 16)
	case ethernet:
		return strings.ReplaceAll(fmt.Sprintf("% x", w.bytes(6)), " ", ":")
	case ipv4, ipv6:
		addr, _ := netip.AddrFromSlice(w.bytes(s.bits / 8))
		return addr.String()
	case portNumber:
		for name, port := range portNames {
			if uint64(port) == w.lo {
				return strings.ToUpper(name)
			}
		}
		return strconv.FormatUint(w.lo&0xffff, 10)
	default:
		return strconv.FormatUint(w.lo, 10)
	}
}
