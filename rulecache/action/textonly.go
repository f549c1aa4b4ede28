package action

import (
	"cmp"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"ovs-lru/internal/openflow"
	"ovs-lru/rulecache/match"
)

// unencoded are the actions that a plan passes on as text, for ovs-ofctl to
// check and encode. None cares in which table it stands.
var unencoded = []string{
	"learn", "push", "pop", "multipath", "bundle", "bundle_load", "sample", "check_pkt_larger",
	"encap", "decap", "dec_nsh_ttl", "delete_field",
}

// unencodedField finds the fields that actions can use only through ovs-ofctl:
// those that overlay others, and those whose OXM header is longer or not fixed.
var unencodedField = regexp.MustCompile(`(?i)xreg\d|pkt_reg\d|in_port|tun_metadata\d|nw_tos|ip_tos|dl_vlan\b|` +
	`tcp_flags|actset_output|nsh|\bns[pi]\b|erspan|gtpu|tun_flags|packet_type`)

var (
	vlanField   = regexp.MustCompile(`(?i)vlan_(tci|vid)`)
	plainLength = regexp.MustCompile(`^(max_len=)?\w*$`)
	longNumber  = regexp.MustCompile(`^0[xX][[:xdigit:]]{17,}->`)
)

// needsOfctl reports whether an action is one that this package cannot encode.
func (p *parser) needsOfctl(name, arg string) bool {
	switch name {
	case "move":
		return p.repacked || unencodedField.MatchString(arg) || vlanField.MatchString(arg)
	case "load":
		return p.repacked || unencodedField.MatchString(arg) || longNumber.MatchString(arg) ||
			strings.EqualFold(vlanField.FindString(arg), "vlan_vid")
	case "set_field":
		return p.repacked || unencodedField.MatchString(arg) || strings.EqualFold(vlanField.FindString(arg), "vlan_tci")
	case "output":
		return !match.IsPortName(arg) && strings.ContainsAny(arg, "[=")
	case "controller":
		return !plainLength.MatchString(arg) || arg == "pause"
	case "dec_ttl":
		return p.repacked || arg != ""
	}
	return slices.Contains(unencoded, name) || p.repacked && (name == "ct" || strings.HasPrefix(name, "mod_"))
}

// keepAsText adds an action that serves only to tell lists apart.
func (p *parser) keepAsText(name, arg string) error {
	switch name {
	case "encap", "decap":
		p.repacked = true
	case "learn":
		if !strings.Contains(arg, "table") {
			return errors.New("it needs table=, since its default, table 1, holds the whole policy")
		}
	case "push", "pop":
		if field, _, _ := strings.Cut(arg, "["); !match.IsKeyword(field) && !unencodedField.MatchString(field) && !vlanField.MatchString(field) {
			return fmt.Errorf("field %.40q is unknown or unsupported", field)
		}
	}
	text := name + "(" + arg + ")"
	p.textOnly = cmp.Or(p.textOnly, text)
	return p.apply(openflow.Action{Type: openflow.ActionExperimenter, Data: []byte(text)})
}
