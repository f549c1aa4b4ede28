package ruletest

import (
	"fmt"
	"math/rand/v2"
	"strings"

	"ovs-lru/rulecache/rulegen"
)

// A Family makes policies of one shape in any size up to 100,000 rules.
type Family struct {
	Name  string
	Rules func(n int, seed uint64) string
}

// Families differ in how their overlaps grow. Those of the first three grow as
// the rules do, and those of the others with their square.
var Families = []Family{
	{"routes", flows(route)},
	{"connections", flows(connection)},
	{"tenants", flows(tenantRule)},
	{"acl", func(n int, seed uint64) string { return rulegen.ClassBench(rulegen.ACL, n, seed) }},
	{"firewall", func(n int, seed uint64) string { return rulegen.ClassBench(rulegen.Firewall, n, seed) }},
}

// flows returns the policies that have the given flows above one that drops the rest.
func flows(flow func(i int, r *rand.Rand) string) func(int, uint64) string {
	return func(n int, seed uint64) string {
		r := rand.New(rand.NewPCG(seed, 0))
		var text strings.Builder
		for i := range n - 1 {
			fmt.Fprintf(&text, "%s,actions=%d\n", flow(i, r), 1+r.IntN(8))
		}
		return text.String() + "priority=0,actions=drop\n"
	}
}

// route is one of 64 prefixes in a /16.
func route(i int, r *rand.Rand) string {
	length := []int{20, 24, 24, 28}[r.IntN(4)]
	return fmt.Sprintf("priority=%d,ip,nw_dst=%d.%d.%d.%d/%[1]d", length, 1+i>>14, byte(i>>6), r.IntN(256), r.IntN(256))
}

// connection is an exact match, as a reactive controller writes it.
func connection(i int, r *rand.Rand) string {
	return fmt.Sprintf("priority=1,tcp,nw_src=10.%d.%d.%d,nw_dst=192.0.2.%d,tp_src=%d,tp_dst=443",
		i>>16, byte(i>>8), byte(i), r.IntN(256), 1024+r.IntN(60_000))
}

// tenantRule is one of a tenant's 50 IPv6 rules, which cross one another.
func tenantRule(i int, r *rand.Rand) string {
	const perTenant = 50
	subnet := func() string {
		return fmt.Sprintf("2001:db8:%x:%x::/%d", r.IntN(4), r.IntN(4), 32+16*r.IntN(3))
	}
	return fmt.Sprintf("priority=%d,metadata=%d,tcp6,ipv6_src=%s,ipv6_dst=%s,tp_dst=%s",
		perTenant-i%perTenant, i/perTenant, subnet(), subnet(), []string{"22", "80", "443", "0/0xfc00"}[r.IntN(4)])
}
