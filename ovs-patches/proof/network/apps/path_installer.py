"""An OpenFlow 1.3 controller that forwards as Floodlight does.

It finds links with LLDP, unless it is given them, and hosts by their packets on
the other ports.  For a packet-in from a host's port it installs the whole
shortest path, last switch first.  One from another switch it floods along a
spanning tree, and installs nothing.
"""

import math
import socket
import struct
from typing import Any

from lockstep import Lockstep, send_packet
from os_ken.ofproto import ofproto_v1_3 as ofp
from os_ken.ofproto import ofproto_v1_3_parser as messages

IDLE_TIMEOUT = 5
DISCOVERY_INTERVAL = 15

LLDP_GROUP, LLDP = bytes.fromhex("0180c200000e"), b"\x88\xcc"
IPV4, UDP = b"\x08\x00", 17
# A chassis id, a port id, a time to live and the end, each after its type and length.
PROBE = struct.Struct("!3sQ3sI6s")

Port = tuple[int, int]  # a datapath id and a port number


def install(switch: Any, port: int, **entry: Any) -> None:
    output = messages.OFPActionOutput(port, ofp.OFPCML_NO_BUFFER)
    forward = messages.OFPInstructionActions(ofp.OFPIT_APPLY_ACTIONS, [output])
    switch.send_msg(messages.OFPFlowMod(switch, instructions=[forward], **entry))


def flow_of(frame: bytes) -> dict[str, Any]:
    """Returns the fields that tell the flow of an untagged frame from others."""
    fields: dict[str, Any] = {
        "eth_dst": frame[:6].hex(":"),
        "eth_src": frame[6:12].hex(":"),
        "eth_type": int.from_bytes(frame[12:14], "big"),
    }
    if frame[12:14] == IPV4 and frame[23] == UDP:
        source, destination, *ports = struct.unpack_from("!4s4sHH", frame, 26)
        fields.update(
            ipv4_src=socket.inet_ntoa(source), ipv4_dst=socket.inet_ntoa(destination),
            ip_proto=UDP, udp_src=ports[0], udp_dst=ports[1])
    return fields


class PathInstaller(Lockstep):
    OFP_VERSIONS = [ofp.OFP_VERSION]

    def begin(self, switches: list[Any], links: list[list[int]]) -> None:
        self.switches = {switch.id: switch for switch in switches}
        self.links: dict[Port, Port] = {}
        for a, a_port, b, b_port in links:
            self.links[a, a_port], self.links[b, b_port] = (b, b_port), (a, a_port)
        self.hosts: dict[bytes, Port] = {}
        self.next_discovery = math.inf if links else 0.0
        for switch in switches:
            install(switch, ofp.OFPP_CONTROLLER, priority=0)

    def ports(self, dpid: int) -> list[int]:
        return sorted(port for port in self.switches[dpid].ports if port < ofp.OFPP_MAX)

    def tick(self) -> None:
        if self.now < self.next_discovery:
            return
        self.next_discovery = self.now + DISCOVERY_INTERVAL
        for dpid, switch in self.switches.items():
            for port in self.ports(dpid):
                source = bytes.fromhex(switch.ports[port].hw_addr.replace(":", ""))
                probe = PROBE.pack(b"\x02\x09\x07", dpid, b"\x04\x05\x02", port, b"\x06\x02\0\x78")
                send_packet(switch, ofp.OFPP_CONTROLLER, [port], LLDP_GROUP + source + LLDP + probe)

    def packet_in(self, message: Any) -> None:
        frame, arrival = bytes(message.data), (message.datapath.id, message.match["in_port"])
        if frame[12:14] == LLDP:
            _, dpid, _, port, _ = PROBE.unpack_from(frame, 14)
            self.links[dpid, port] = arrival
            return
        self.packet_ins += 1
        from_host = arrival not in self.links
        if from_host:
            self.hosts[frame[6:12]] = arrival
        destination = self.hosts.get(frame[:6])
        if not from_host or destination is None:
            self.flood(arrival, frame)
        elif destination != arrival:
            self.route(arrival, destination, frame)

    def tree(self, root: int) -> dict[int, Port]:
        """Returns, for each other switch, its port on a shortest path to root."""
        towards: dict[int, Port] = {}
        reached = [root]
        for dpid in reached:
            for near, far in sorted(self.links.items()):
                if near[0] == dpid and far[0] not in reached:
                    towards[far[0]] = far
                    reached.append(far[0])
        return towards

    def route(self, arrival: Port, destination: Port, frame: bytes) -> None:
        towards, hops, at = self.tree(destination[0]), [], arrival
        while at[0] != destination[0]:
            hops.append((at, towards[at[0]][1]))
            at = self.links[towards[at[0]]]
        hops.append((at, destination[1]))
        for (dpid, in_port), out_port in reversed(hops):
            match = messages.OFPMatch(in_port=in_port, **flow_of(frame))
            install(self.switches[dpid], out_port,
                    priority=1, match=match, idle_timeout=IDLE_TIMEOUT)
        send_packet(self.switches[arrival[0]], arrival[1], [hops[0][1]], frame)

    def flood(self, arrival: Port, frame: bytes) -> None:
        dpid, in_port = arrival
        upward = set(self.tree(min(self.switches)).values())
        blocked = set(self.links) - upward - {self.links[port] for port in upward}
        ports = [p for p in self.ports(dpid) if p != in_port and (dpid, p) not in blocked]
        send_packet(self.switches[dpid], in_port, ports, frame)
