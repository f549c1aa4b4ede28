package table

import "strings"

// role is what a column holds. Each source is followed by its destination.
type role int

const (
	roleTime role = iota
	roleDate
	roleLength
	roleProto
	roleProto6
	roleProtoName
	roleInfo
	roleLayers // as in eth:ethertype:ip:udp
	roleSrc    // an address of any kind
	roleDst
	roleSrcIP
	roleDstIP
	roleSrcIP6
	roleDstIP6
	roleSrcMAC
	roleDstMAC
	roleSrcPort
	roleDstPort
	roleSrcTCP
	roleDstTCP
	roleSrcUDP
	roleDstUDP
	roleSrcSCTP
	roleDstSCTP

	// The rest are those of flow records.
	roleStart
	roleEnd
	roleDuration
	rolePackets // in both directions, if the record has both
	roleFwdPackets
	roleRevPackets
	roleBytes
	roleFwdBytes
	roleRevBytes
	roleDirection // Argus's arrow
	roleState     // of Argus's connection
	roleRate      // packets a second
	roles
)

// hasUnit reports whether a heading of this role may end in a unit.
func (r role) hasUnit() bool {
	return r == roleTime || r == roleDate || r == roleLength || r == roleStart || r == roleEnd || r == roleDuration
}

// headings lists the folded names of each role, the preferred one first.
var headings = withEnds([roles][]string{
	roleTime: {
		"frametimeepoch", "frametimerelative", "timeepoch", "epochtime", "epoch", "unixtime", "timestamp", "time", "ts",
		"wscoltime", "wscolclstime", "frametimeutc", "frametime", "datetime", "utctime", "arrivaltime", "absolutetime",
		"relativetime", "timerelative", "seconds", "t",
	},
	roleDate:      {"date"},
	roleLength:    {"framelen", "length", "len", "size", "bytes", "framelength", "packetlength", "packetsize", "wscollength", "wscolpacketlength", "iplen"},
	roleProto:     {"ipproto", "ipprotocol", "proto", "transport", "pr", "prot", "pro"},
	roleProto6:    {"ipv6nxt"},
	roleProtoName: {"protocol", "wscolprotocol"},
	roleInfo:      {"info", "wscolinfo", "wscolprotocol", "no"}, // these give Wireshark away
	roleLayers:    {"frameprotocols"},

	roleSrc: {"sa"}, roleDst: {"da"},
	roleSrcIP: {"idorigh"}, roleDstIP: {"idresph"},
	roleSrcMAC: {"origl2addr"}, roleDstMAC: {"respl2addr"},
	roleSrcPort: {"idorigp", "sp"}, roleDstPort: {"idrespp", "dp", "dsport"},

	roleStart: {
		"starttime", "stime", "firstseen", "datefirstseen", "dateflowstart", "flowstart", "first", "tfirst", "start",
		"bidirectionalfirstseen",
	},
	roleEnd:      {"lasttime", "ltime", "endtime", "etime", "lastseen", "datelastseen", "flowend", "last", "tlast", "end", "te"},
	roleDuration: {"duration", "dur", "durat", "td", "flowduration", "bidirectionalduration"},
	rolePackets:  {"totpkts", "packets", "pkts", "totalpackets"},
	roleFwdPackets: {
		"origpkts", "srcpkts", "spkts", "ipkt", "inpackets", "inpkts", "totalfwdpacket", "totalfwdpackets", "totfwdpkts", "src2dstpackets",
	},
	roleRevPackets: {
		"resppkts", "dstpkts", "dpkts", "opkt", "outpackets", "outpkts", "totalbwdpackets", "totalbwdpacket", "totalbackwardpackets",
		"totbwdpkts", "dst2srcpackets",
	},
	roleBytes: {"totbytes", "bytes", "totalbytes"},
	roleFwdBytes: {
		"origipbytes", "srcipbytes", "srcbytes", "sbytes", "ibyt", "inbytes", "totallengthoffwdpacket", "totallengthoffwdpackets",
		"totlenfwdpkts", "src2dstbytes",
	},
	roleRevBytes: {
		"respipbytes", "dstipbytes", "dstbytes", "dbytes", "obyt", "outbytes", "totallengthofbwdpacket", "totallengthofbwdpackets",
		"totlenbwdpkts", "dst2srcbytes",
	},
	roleDirection: {"dir"},
	roleState:     {"state"},
	roleRate:      {"flowpacketss", "flowpktss"},
})

// withEnds adds the usual names of the roles that come as a source and a
// destination, ahead of those of single tools. In a pattern, * stands for each
// word for that end.
func withEnds(headings [roles][]string) [roles][]string {
	for r, patterns := range map[role][]string{
		roleSrc:     {"*", "*addr", "*address", "wscol*", "wscoldef*", "*host"},
		roleSrcIP:   {"ip*", "*ip", "ipv4*", "*ipv4", "*ipaddr", "*ipaddress", "nw*", "ip*host", "*4addr", "ipv4*addr"},
		roleSrcIP6:  {"ipv6*", "*ipv6", "*6addr", "ipv6*addr"},
		roleSrcMAC:  {"eth*", "*mac", "mac*", "*macaddr", "*macaddress", "dl*"},
		roleSrcPort: {"*port", "port*", "tp*", "l4*port", "*pt"},
		roleSrcTCP:  {"tcp*port", "tcp*"},
		roleSrcUDP:  {"udp*port", "udp*"},
		roleSrcSCTP: {"sctp*port", "sctp*"},
	} {
		for end, words := range [][]string{{"src", "source", "s"}, {"dst", "destination", "dest", "d"}} {
			var names []string
			for _, pattern := range patterns {
				for _, word := range words {
					if name := strings.Replace(pattern, "*", word, 1); len(name) > 1 {
						names = append(names, name)
					}
				}
			}
			headings[r+role(end)] = append(names, headings[r+role(end)]...)
		}
	}
	return headings
}
