"""An OpenFlow 1.0 load balancer that keeps state as POX's ip_loadbalancer does.

It gives each TCP connection to the service address a random server, and
remembers that choice for five minutes after the connection's last packet-in.
Its entries rewrite the addresses and idle out long before that.
"""

import random
import struct
from dataclasses import dataclass
from typing import Any

from lockstep import Lockstep, send_packet
from os_ken.ofproto import ofproto_v1_0 as ofp
from os_ken.ofproto import ofproto_v1_0_parser as messages

IDLE_TIMEOUT = 10
MEMORY = 300

# Host n has the addresses 02:00:00:00:00:n and 10.0.0.n.  A server is on port n.
SERVICE = 100
SERVERS = [1, 2]
IPV4, TCP = 0x800, 6


def mac(host: int) -> bytes:
    return bytes([2, 0, 0, 0, 0, host])


def ip(host: int) -> int:
    return 10 << 24 | host


@dataclass
class Connection:
    server: int
    client_port: int  # of the switch
    expires: float = 0


class LoadBalancer(Lockstep):
    OFP_VERSIONS = [ofp.OFP_VERSION]

    def begin(self, switches: list[Any], links: list[list[int]]) -> None:
        self.random = random.Random(1)
        self.connections: dict[tuple[int, int], Connection] = {}

    def tick(self) -> None:
        self.connections = {
            client: c for client, c in self.connections.items() if c.expires >= self.now}

    def packet_in(self, message: Any) -> None:
        self.packet_ins += 1
        frame = bytes(message.data)
        if struct.unpack_from("!H9xB", frame, 12) != (IPV4, TCP):
            return
        nw_src, nw_dst, tp_src, tp_dst = struct.unpack_from("!IIHH", frame, 26)
        if nw_dst == ip(SERVICE):
            if (nw_src, tp_src) not in self.connections:
                server = self.random.choice(SERVERS)
                self.connections[nw_src, tp_src] = Connection(server, message.in_port)
            c = self.connections[nw_src, tp_src]
            actions = [messages.OFPActionSetDlDst(mac(c.server)),
                       messages.OFPActionSetNwDst(ip(c.server)),
                       messages.OFPActionOutput(c.server)]
        elif (nw_dst, tp_dst) in self.connections:
            c = self.connections[nw_dst, tp_dst]
            actions = [messages.OFPActionSetDlSrc(mac(SERVICE)),
                       messages.OFPActionSetNwSrc(ip(SERVICE)),
                       messages.OFPActionOutput(c.client_port)]
        else:
            return
        c.expires = self.now + MEMORY
        switch = message.datapath
        match = messages.OFPMatch(
            in_port=message.in_port, dl_dst=frame[:6], dl_src=frame[6:12], dl_type=IPV4,
            nw_proto=TCP, nw_src=nw_src, nw_dst=nw_dst, tp_src=tp_src, tp_dst=tp_dst)
        switch.send_msg(messages.OFPFlowMod(
            switch, match, idle_timeout=IDLE_TIMEOUT, actions=actions))
        send_packet(switch, message.in_port, [ofp.OFPP_TABLE], frame)
