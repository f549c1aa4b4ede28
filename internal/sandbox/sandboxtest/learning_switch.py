"""An OpenFlow 1.3 learning switch for os-ken, whose entries idle out.

Debian's os-ken comes without example applications.  Like most small ones, this
ignores port status and relies on expiry to notice that a host has moved.  The
environment variable IDLE_TIMEOUT gives the timeout in seconds.  If
RELEASE_THROUGH_TABLE is set, a packet for which an entry was just added is sent
through the table again, as POX does, and not straight to its port.
"""

import os
from typing import Any

from os_ken.base.app_manager import OSKenApp
from os_ken.controller import handler, ofp_event
from os_ken.lib.packet.ethernet import ethernet
from os_ken.ofproto import ofproto_v1_3 as ofp
from os_ken.ofproto import ofproto_v1_3_parser as messages

IDLE_TIMEOUT = int(os.environ["IDLE_TIMEOUT"])
RELEASE_THROUGH_TABLE = "RELEASE_THROUGH_TABLE" in os.environ


def output(port: int) -> list[Any]:
    return [messages.OFPActionOutput(port, ofp.OFPCML_NO_BUFFER)]


def install(switch: Any, port: int, **entry: Any) -> None:
    forward = messages.OFPInstructionActions(
        ofp.OFPIT_APPLY_ACTIONS, output(port))
    switch.send_msg(
        messages.OFPFlowMod(switch, instructions=[forward], **entry))


class LearningSwitch(OSKenApp):  # type: ignore[misc]
    OFP_VERSIONS = [ofp.OFP_VERSION]

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.last_seen: dict[tuple[int, str], int] = {}

    @handler.set_ev_cls(  # type: ignore[misc]
        ofp_event.EventOFPStateChange, handler.MAIN_DISPATCHER)
    def on_connect(self, event: Any) -> None:
        install(event.datapath, ofp.OFPP_CONTROLLER, priority=0)

    @handler.set_ev_cls(  # type: ignore[misc]
        ofp_event.EventOFPPacketIn, handler.MAIN_DISPATCHER)
    def on_miss(self, event: Any) -> None:
        miss = event.msg
        switch, arrival = miss.datapath, miss.match["in_port"]
        header = ethernet.parser(miss.data)[0]
        self.last_seen[switch.id, header.src] = arrival
        port = self.last_seen.get((switch.id, header.dst), ofp.OFPP_FLOOD)
        if port != ofp.OFPP_FLOOD:
            flow = messages.OFPMatch(
                in_port=arrival, eth_src=header.src, eth_dst=header.dst)
            install(switch, port, priority=1, match=flow,
                    idle_timeout=IDLE_TIMEOUT)
            if RELEASE_THROUGH_TABLE:
                port = ofp.OFPP_TABLE
        switch.send_msg(messages.OFPPacketOut(
            switch, ofp.OFP_NO_BUFFER, arrival, output(port), miss.data))
