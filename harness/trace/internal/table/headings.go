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
	rolePackets     // in both directions, if the record has both
	roleBothPackets // in both directions, whatever else the record has
	roleFwdPackets
	roleRevPackets
	roleFwdSoFar // packets of this record, and of the flow's earlier ones
	roleRevSoFar
	roleBytes
	roleFwdBytes
	roleRevBytes
	roleDirection // Argus's arrow
	roleState     // of Argus's connection
	roleRate      // packets a second
	roleSampling  // one packet in so many was counted
	roleKind      // of the row, in a log that has several
	roleDuplicate // true if another row has the same packets
	// In NetFlow 5 a record's times count from the exporter's boot. These three say when that was.
	roleUptime
	roleExported
	roleExportedNanos
	roles
)

var packetCounts = []role{rolePackets, roleBothPackets, roleFwdPackets, roleRevPackets}

// hasUnit reports whether a heading of this role may end in a unit.
func (r role) hasUnit() bool {
	return r == roleTime || r == roleDate || r == roleLength || r == roleStart || r == roleEnd || r == roleDuration
}

// headings lists the usual names of each role, folded, the preferred one first.
// Those of a single tool's flow records are in formats.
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
	roleSrcPort: {"sp"}, roleDstPort: {"dp", "dsport"},

	roleStart:      {"starttime", "stime", "flowstart", "first", "tfirst", "start"},
	roleEnd:        {"lasttime", "ltime", "endtime", "etime", "lastseen", "flowend", "last", "tlast", "end", "te"},
	roleDuration:   {"duration", "dur", "durat", "td", "flowduration"},
	rolePackets:    {"packets", "pkts", "totalpackets"},
	roleFwdPackets: {"origpkts", "srcpkts", "spkts", "inpkts"},
	roleRevPackets: {"resppkts", "dstpkts", "dpkts", "outpkts"},
	roleBytes:      {"totbytes", "bytes", "totalbytes"},
	roleFwdBytes:   {"origipbytes", "srcipbytes", "srcbytes", "sbytes", "inbytes"},
	roleRevBytes:   {"respipbytes", "dstipbytes", "dstbytes", "dbytes", "outbytes"},
	roleDirection:  {"dir"},
	roleSampling:   {"samplingrate", "sampling", "samplinginterval"},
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
