package table

import "regexp"

// This file describes every tool whose flow records are known. A new one needs
// an entry here and a sample in the tests. Headings are compared without regard
// to case, spaces and punctuation, and nested JSON keys are joined by dots.

// format is the flow records of one tool. The zero format is a table of packets.
type format struct {
	name string // for Stats.Format

	// signs are sets of headings, joined by "+". A header that has one set is of this format.
	signs []string
	// line identifies a format that has no header. Its named groups are the columns.
	line *regexp.Regexp
	// columns are tried before the usual headings. A role may have several, joined by "|".
	columns Columns
	// within lists prefixes that the signs and columns may have.
	within []string

	// kinds are the values of roleKind in the rows that are flow records; nil for any.
	kinds []string
	// noRecords says what to do about a file that has none.
	noRecords string
	caveat    string // a warning for every file

	oneWay        bool // the tool documents that its count is of one direction
	twoWay        bool // its total is of both, and an arrow or a state shows whether there was an answer
	needsCount    bool // a row without a count stands for no traffic
	serviceNames  bool // a port may be a name
	oneICMP       bool // ICMPv6 is also called icmp
	shortestFloat bool // 1.7e+12 is exact, and not a spreadsheet's rounding
	// javaClock is a day-first date, and a time that may lack its seconds and its AM or PM.
	javaClock bool
}

// formats lists the most distinctive first.
var formats = []format{
	{
		name: "zeek", signs: []string{"id.orig_h"}, kinds: []string{"", "conn", "conn_red", "conn_long"}, oneICMP: true,
		columns: Columns{
			roleSrcIP: "id.orig_h", roleDstIP: "id.resp_h", roleSrcPort: "id.orig_p", roleDstPort: "id.resp_p",
			roleSrcMAC: "orig_l2_addr", roleDstMAC: "resp_l2_addr", roleKind: "_path",
		},
		noRecords: "this log of Zeek counts no packets: use conn.log",
	},
	{
		name: "suricata", signs: []string{"event_type+netflow.pkts"}, oneWay: true,
		columns: Columns{roleStart: "netflow.start", roleEnd: "netflow.end", rolePackets: "netflow.pkts", roleBytes: "netflow.bytes"},
	},
	{
		// Alerts repeat the counts of their flow so far.
		name: "suricata", signs: []string{"event_type+dest_ip+flow_id", "event_type+flow.pkts_toserver", "event_type+alert.signature_id"},
		kinds: []string{"flow"}, needsCount: true,
		columns: Columns{
			roleKind: "event_type", roleStart: "flow.start", roleEnd: "flow.end",
			roleFwdPackets: "flow.pkts_toserver", roleRevPackets: "flow.pkts_toclient",
			roleFwdBytes: "flow.bytes_toserver", roleRevBytes: "flow.bytes_toclient",
		},
		noRecords: "this log of Suricata has no flow events: add flow to the types of its eve-log",
	},
	{
		// Version 1 also has milliseconds, but leaves them 0 for sFlow.
		name: "goflow2", signs: []string{"time_flow_start_ns", "time_flow_start+sampler_address"}, oneWay: true,
		columns: Columns{roleStart: "time_flow_start_ns:ns|time_flow_start", roleEnd: "time_flow_end_ns|time_flow_end"},
	},
	{
		// Records of conversations count again what those of flows have counted.
		name: "netobserv", signs: []string{"TimeFlowStartMs"}, kinds: []string{"", "flowLog"},
		oneWay: true, needsCount: true, shortestFloat: true,
		columns:   Columns{roleStart: "TimeFlowStartMs:ms", roleEnd: "TimeFlowEndMs", roleKind: "_RecordType", roleDuplicate: "Duplicate"},
		noRecords: "this export of NetObserv has no flow logs with Packets: export all columns, with logTypes set to Flows",
		caveat:    "NetObserv samples 1 packet in 50 unless its agent has sampling: 1, and sampled records hide most flows.",
	},
	{name: "antrea", signs: []string{"flowStartSeconds+sourcePodName"}, within: []string{"ipfix."}, columns: ipfixColumns, oneWay: true},
	{
		name: "ipfix", signs: []string{"flowStartSeconds", "flowStartMilliseconds", "flowStartMicroseconds"}, columns: ipfixColumns, oneWay: true,
		within: []string{"ipfix.", "iana:", "iana@reverse:", "netflow.", "flows."},
	},
	{
		// The Flow Aggregator's s3Uploader.
		name: "antrea", columns: ipfixColumns,
		line: cellsOf(`^`, `(?P<flowStartSeconds>\d{9,10})`, `(?P<flowEndSeconds>\d{9,10})`, `-?\d+`, `-?\d+`, `\d`,
			ipCell("sourceIP"), ipCell("destinationIP"), `(?P<sport>\d+)`, `(?P<dport>\d+)`, `(?P<proto>\d+)`,
			`(?P<packetTotalCount>\d+)`, `\d+`, `(?P<packetDeltaCount>\d+)`, `(?P<octetDeltaCount>\d+)`,
			`(?P<reversePacketTotalCount>\d+)`, `\d+`, `(?P<reversePacketDeltaCount>\d+)`, `(?P<reverseOctetDeltaCount>\d+)`, ``),
	},
	{
		// Its flowLogger, which counts no packets. Names of pods and nodes follow, then the service, then cells that may all be blank.
		name: "antrea",
		line: cellsOf(`^`, `(?P<start>\d{9,10})`, `(?P<end>\d{9,10})`, ipCell("src"), ipCell("dst"),
			`(?P<sport>\d+)`, `(?P<dport>\d+)`, `(?P<proto>\w[\w -]*)['" ]*(?:[,;\t|][^,;\t|]*){8}`),
	},
	{
		name: "gcp", signs: []string{"connection.src_ip+start_time"}, within: []string{"jsonPayload."}, oneWay: true, needsCount: true,
		columns: Columns{
			roleSrcIP: "connection.src_ip", roleDstIP: "connection.dest_ip", roleProto: "connection.protocol",
			roleSrcPort: "connection.src_port", roleDstPort: "connection.dest_port",
			roleStart: "start_time", roleEnd: "end_time", rolePackets: "packets_sent", roleBytes: "bytes_sent",
		},
		caveat: "Google Cloud samples the packets of its flow logs, which hides many short flows.",
	},
	{name: "aws", signs: []string{"srcaddr+interface-id", "srcaddr+log-status"}, oneWay: true},
	{
		// The default fields, as CloudWatch shows them: after a time, if exported.
		name: "aws", oneWay: true,
		line: cellsOf(`(?:^|[\s,;|])`, `2`, `\w+`, `(?i:eni)-\w+`, ipCell("src"), ipCell("dst"), `(?P<sport>\d+|-)`, `(?P<dport>\d+|-)`,
			`(?P<proto>\d+|-)`, `(?P<packets>\d+|-)`, `(?P<bytes>\d+|-)`, `(?P<start>\d+)`, `(?P<end>\d+)`, `(?i:ACCEPT|REJECT|-)`),
	},
	{
		name: "pmacct", signs: []string{"timestamp_min+packets", "timestamp_start+packets"}, oneWay: true,
		columns: Columns{roleStart: "timestamp_min|timestamp_start", roleEnd: "timestamp_max|timestamp_end"},
	},
	{
		// flow-export -f2, and others that print the fields of NetFlow 5 as they are.
		name: "flow-tools", signs: []string{"dpkts+doctets"}, oneWay: true,
		columns: Columns{
			rolePackets: "dpkts", roleBytes: "doctets", roleStart: "first:ms", roleEnd: "last",
			roleExported: "unix_secs", roleExportedNanos: "unix_nsecs", roleUptime: "sysuptime",
		},
	},
	{
		name: "skydive", signs: []string{"ABPackets+BAPackets"}, within: []string{"Metric."},
		columns: Columns{
			roleSrcIP: "Network.A", roleDstIP: "Network.B", roleSrcMAC: "Link.A", roleDstMAC: "Link.B",
			roleSrcPort: "Transport.A", roleDstPort: "Transport.B", roleProtoName: "Transport.Protocol",
			roleFwdPackets: "ABPackets", roleRevPackets: "BAPackets", roleFwdBytes: "ABBytes", roleRevBytes: "BABytes",
		},
	},
	{
		name: "nfstream", signs: []string{"src2dst_packets", "bidirectional_packets"}, twoWay: true,
		columns: Columns{
			roleStart: "bidirectional_first_seen", roleDuration: "bidirectional_duration", roleBothPackets: "bidirectional_packets",
			roleFwdPackets: "src2dst_packets", roleRevPackets: "dst2src_packets", roleFwdBytes: "src2dst_bytes", roleRevBytes: "dst2src_bytes",
		},
	},
	{
		name: "cicflowmeter", javaClock: true,
		signs: []string{"Total Fwd Packet", "Total Fwd Packets", "Tot Fwd Pkts", "Flow Duration+Flow Packets/s", "Flow Duration+Flow ID+Timestamp"},
		columns: Columns{
			roleDuration: "Flow Duration:us", roleRate: "Flow Packets/s|Flow Pkts/s",
			roleFwdPackets: "Total Fwd Packet|Total Fwd Packets|Tot Fwd Pkts",
			roleRevPackets: "Total Bwd Packets|Total Bwd Packet|Total Backward Packets|Tot Bwd Pkts",
			roleFwdBytes:   "Total Length of Fwd Packet|Total Length of Fwd Packets|TotLen Fwd Pkts",
			roleRevBytes:   "Total Length of Bwd Packet|Total Length of Bwd Packets|TotLen Bwd Pkts",
		},
	},
	{
		name: "argus", signs: []string{"TotPkts", "StartTime+SrcAddr"}, twoWay: true, serviceNames: true,
		columns: Columns{rolePackets: "TotPkts", roleState: "State"},
	},
	{
		name: "nfdump", signs: []string{"ipkt", "in_packets", "firstSeen", "Date first seen", "Date flow start"}, oneWay: true,
		columns: Columns{
			roleStart: "firstSeen|Date first seen|Date flow start", roleEnd: "Date last seen",
			roleFwdPackets: "ipkt|in_packets|packets", roleRevPackets: "opkt|out_packets", roleFwdBytes: "ibyt", roleRevBytes: "obyt",
		},
	},
}

// otherRecords is the format of a table that counts packets under the usual headings.
var otherRecords = format{name: "flow-records"}

// ipfixColumns are IANA's names, and those of Antrea's table in ClickHouse. Each
// report of a long flow has its first start, and counts both the new packets and all.
var ipfixColumns = Columns{
	roleStart: "flowStartMicroseconds:us|flowStartMilliseconds:ms|flowStartSeconds", roleEnd: "flowEndMicroseconds|flowEndMilliseconds|flowEndSeconds",
	roleSrcIP: "sourceIPv4Address", roleDstIP: "destinationIPv4Address", roleSrcIP6: "sourceIPv6Address", roleDstIP6: "destinationIPv6Address",
	roleSrcPort: "sourceTransportPort", roleDstPort: "destinationTransportPort", roleProto: "protocolIdentifier",
	roleFwdPackets: "initiatorPackets|packetDeltaCount|packetTotalCount",
	roleRevPackets: "responderPackets|reversePacketDeltaCount|packetDeltaCount@reverse|reversePacketTotalCount|packetTotalCount@reverse",
	roleFwdBytes:   "octetDeltaCount|octetTotalCount", roleRevBytes: "reverseOctetDeltaCount|octetDeltaCount@reverse|reverseOctetTotalCount",
	roleFwdSoFar: "packetTotalCount", roleRevSoFar: "reversePacketTotalCount",
}

// otherTexts are recognised only to say what to do about them.
var otherTexts = []struct {
	line   *regexp.Regexp
	advice string
}{
	{
		regexp.MustCompile(`^[\w:. -]*\b(IP6? (\S+ > \S+:|\((tos|flowlabel|class|hlim) )|\S+ > \S+, ethertype )`),
		"this is the text that tcpdump prints: capture to a file with tcpdump -w FILE, and give that",
	},
	{
		regexp.MustCompile(`\b(recirc_id|in_port|eth_type)\(.*\bpackets:\d+`),
		"this is a dump of the datapath's flows, which shows one moment and not the traffic: run ovs-lru-agent survey on that host",
	},
	{
		regexp.MustCompile(`\bn_packets=\d+.*\bactions=`),
		"this is a dump of OpenFlow entries, and not traffic: ovs-rule-cache plan reads it, and ovs-lru-agent survey watches a host's traffic",
	},
	{
		regexp.MustCompile(`^\s*(IPFIX-HDR|DATA RECORD-\d+):`),
		"this is the log of go-ipfix's collector: set recordFormat: JSON in Antrea's Flow Aggregator, and save what it sends",
	},
	{
		regexp.MustCompile(`(?i)\bXEvent\s.*\bSrc IP Addr\b`), // the default of nfdump as Debian builds it
		"this output of nfdump lists firewall events, and counts no packets: add -o csv",
	},
}
