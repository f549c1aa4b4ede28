package ruleset

import (
	"fmt"
	"regexp"
)

const convertAdvice = "write its rules as ovs-ofctl flows or in ClassBench's format"

// otherFormats are recognised, by one line, only to say what they are.
var otherFormats = []struct {
	line         *regexp.Regexp
	name, advice string
}{
	{regexp.MustCompile(`^(?:\*(?:filter|nat|mangle|raw)$|-[AIPN] [\w-]+ |(?:sudo )?\S*ip6?tables +-|Chain \S+ \()`), "an iptables rule set", convertAdvice},
	{regexp.MustCompile(`^(?:table (?:ip6?|inet|bridge|arp|netdev) \S+ \{|(?:nft )?add (?:rule|table|chain) |flush ruleset)`), "an nftables rule set", convertAdvice},
	{regexp.MustCompile(`(?i)^(?:(?:ip(?:v[46])? |mac )?access-list |(?:extended |standard )?ip(?:v6)? access list |(?:\d+ +)?(?:permit|deny) +\w)`), "a Cisco access list", convertAdvice},
	{regexp.MustCompile(`^(?:set firewall |firewall \{)`), "a Junos or VyOS firewall", convertAdvice},
	{regexp.MustCompile(`^(?:pass|block)(?: drop| return)? (?:in|out|all|quick)\b`), "a pf rule set", convertAdvice},
	{regexp.MustCompile(`\b(?:in_port|recirc_id)\(.*\bactions:`), "a dump of datapath flows", "dump the OpenFlow table with ovs-ofctl dump-flows BRIDGE"},
	{regexp.MustCompile(`^table=\d+ *\(\w+ *\), priority=`), "a list of OVN's logical flows", "dump the OpenFlow table with ovs-ofctl dump-flows br-int"},
	{regexp.MustCompile(`^(?:sudo |sh )?ovs-ofctl .*\badd-flow\b`), "a script of ovs-ofctl commands", "keep only the flows, one a line, or run it and dump the bridge"},
	{regexp.MustCompile(`^(?:\[\s*)?(?:\{\s*"|\{$)`), "JSON", "dump the bridge with ovs-ofctl dump-flows"},
}

// otherFormat returns an error that names the format of text, if it is a known one.
func otherFormat(text string) error {
	const enoughLines, enoughBytes = 2000, 500
	for number, line := range lines(text) {
		if number > enoughLines {
			break
		}
		for _, f := range otherFormats {
			if f.line.MatchString(line[:min(len(line), enoughBytes)]) {
				return fmt.Errorf("line %d: this is %s, which is not read; %s", number, f.name, f.advice)
			}
		}
	}
	return nil
}
