package trace

import (
	"strings"
	"testing"

	"ovs-lru/harness/workload"
)

func TestUnquotedCommas(t *testing.T) {
	// The rows are TCP, an ICMP error about UDP, and UDP inside VXLAN.
	const tabs = `frame.time|ip.src|ip.dst|ip.proto|tcp.srcport|tcp.dstport|udp.srcport|udp.dstport|frame.len
Jan 31, 2024 23:59:58.0 UTC|192.0.2.1|192.0.2.2|6|40000|443|||74
Feb  1, 2024 00:00:01.5 UTC|192.0.2.2,192.0.2.1|192.0.2.1,192.0.2.2|1,17|||5353|53|90
Feb  1, 2024 00:00:02.0 UTC|192.0.2.3,10.0.0.1|192.0.2.4,10.0.0.2|17,17|||999,53|4789,53|120
`
	want := mustRead(t, []byte(strings.ReplaceAll(tabs, "|", "\t")), workload.FiveTuple)
	commas := strings.ReplaceAll(tabs, "|", ",")
	for _, table := range []string{commas, strings.NewReplacer("ip.", "IP.", "frame.", "Frame.").Replace(commas)} {
		wantSame(t, mustRead(t, []byte(table), workload.FiveTuple), want)
	}
}

func TestUnquotedCommasAreNotGuessedAt(t *testing.T) {
	for _, table := range []string{
		"frame.time_epoch,ip.src,ip.dst,_ws.col.Info\n1,192.0.2.1,192.0.2.2,[FIN, PSH, ACK]\n",
		"frame.time_epoch,ip.src,ip.dst\n1,5,192.0.2.1,192.0.2.2\n",
		"frame.time_epoch,ip.src,ip.dst,tcp.srcport,udp.srcport\n1,192.0.2.1,192.0.2.2,1,2,3\n",
		"frame.time_epoch,ip.src,ip.dst,udp.length\n1,192.0.2.1,192.0.2.2,1,500\n",
		"time,src,dst\n1,192.0.2.1,192.0.2.2,192.0.2.3,192.0.2.4\n",
	} {
		wantError(t, []byte(table), workload.IPPair, "line 2", "quote=d")
	}
}
