package dpflow

import (
	"fmt"
	"math/big"
	"net"
	"net/netip"
	"slices"
	"strings"
)

// applyMask returns the bits of value that mask keeps, and whether it keeps any.
func applyMask(value, mask string) (key string, counts bool, err error) {
	v, m := parseBits(value), parseBits(mask)
	if v == nil || m == nil {
		return "", false, fmt.Errorf("%.50q is not a value and a mask", value+"/"+mask)
	}
	counts = slices.ContainsFunc(m, func(b byte) bool { return b != 0 })
	// Numbers have no leading zeros, so the two line up at the right.
	v = append(make([]byte, max(0, len(m)-len(v))), v[max(0, len(v)-len(m)):]...)
	for i := range v {
		v[i] &= m[i]
	}
	return string(v), counts, nil
}

// parseBits reads an address or a number of any width. It returns nil for anything else.
func parseBits(text string) []byte {
	if !strings.ContainsAny(text, ".:") {
		if n, ok := new(big.Int).SetString(text, 0); ok {
			return append([]byte{}, n.Bytes()...)
		}
		return nil
	}
	if ip, err := netip.ParseAddr(text); err == nil {
		return ip.AsSlice()
	}
	mac, _ := net.ParseMAC(text)
	return mac
}
