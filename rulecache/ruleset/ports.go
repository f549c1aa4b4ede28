package ruleset

import (
	"errors"
	"strconv"
	"strings"

	"ovs-lru/internal/openflow"
	"ovs-lru/rulecache/match"
)

// inPorts gives each port that a policy matches by name a number to stand for it,
// since only the switch knows the real one.
type inPorts struct {
	standIns map[string]int
	numbered bool // some rule matches a port by its number
}

// number returns the value of an in_port field as a number, and the name if it was one.
func (p *inPorts) number(value string) (number, name string, err error) {
	if match.IsPortName(value) {
		if p.standIns == nil {
			p.standIns = map[string]int{}
		}
		bare := strings.Trim(value, `"`)
		if p.standIns[bare] == 0 {
			p.standIns[bare] = len(p.standIns) + 1
		}
		number, name = strconv.Itoa(p.standIns[bare]), value
	} else {
		port, err := match.ParsePort(value)
		number, p.numbered = value, p.numbered || err == nil && port < openflow.PortMax
	}
	if p.numbered && p.standIns != nil {
		return "", "", errors.New("a name and a number may be the same port; match ports by only one of the two")
	}
	return number, name, nil
}

// FirstPortName returns the first line that gives a port by name, or 0. Such a
// policy can be written for ovs-ofctl, but not sent to a switch.
func (p *Policy) FirstPortName() (line int) {
	for _, rule := range p.Rules {
		if rule.InPort != "" || rule.Actions.NamesPort {
			return rule.Line
		}
	}
	return 0
}
