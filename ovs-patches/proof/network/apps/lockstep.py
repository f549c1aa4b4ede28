"""A base for os-ken applications that run in step with a test.

The test connects to the Unix socket $LOCKSTEP_SOCKET, which starts the
application afresh.  Its first line describes the network in JSON, and each
later one has its time in seconds.  The application then handles the packet-ins
so far, waits until the switches have done as they were told, and answers with
the number of packet-ins that it has counted.
"""

import json
import os
from typing import Any

from os_ken.base.app_manager import OSKenApp
from os_ken.controller import handler, ofp_event
from os_ken.lib import hub

# A frame with an EtherType for local experiments.
MARKER = bytes(12) + b"\x88\xb5" + bytes(46)


class Lockstep(OSKenApp):  # type: ignore[misc]
    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.connected: dict[int, Any] = {}
        self.waiting: list[Any] = []
        self.replies = hub.Queue()
        self.serving: Any = None
        self.network: list[int] = []
        self.now = 0.0
        self.packet_ins = 0
        address = (os.environ["LOCKSTEP_SOCKET"],)
        hub.spawn(hub.StreamServer(address, self.serve).serve_forever)

    def begin(self, switches: list[Any], links: list[list[int]]) -> None:
        """Forgets everything, and takes over some switches.  If the operator
        lists the links, each has the datapath id and port of both ends."""
        raise NotImplementedError

    def tick(self) -> None:
        """Does what has become due."""
        raise NotImplementedError

    def packet_in(self, message: Any) -> None:
        raise NotImplementedError

    def serve(self, connection: Any, _: Any) -> None:
        # A network whose test has failed may still be waiting for its switches.
        if self.serving is not None:
            hub.kill(self.serving)
        self.serving = hub.getcurrent()
        lines = connection.makefile()
        network = json.loads(lines.readline())
        self.network = network["switches"]
        while not all(dpid in self.connected for dpid in self.network):
            hub.sleep(0.01)
        switches = [self.connected[dpid] for dpid in self.network]
        self.waiting, self.replies, self.packet_ins = [], hub.Queue(), 0
        self.begin(switches, network.get("links", []))
        for line in lines:
            self.now = float(line)
            self.step(switches)
            connection.sendall(b"%d\n" % self.packet_ins)

    def step(self, switches: list[Any]) -> None:
        self.drain(switches)
        self.tick()
        # A fixed order makes a run repeatable.
        waiting, self.waiting = self.waiting, []
        for message in sorted(waiting, key=lambda m: int(m.datapath.id)):
            self.packet_in(message)
        self.drain(switches)

    def drain(self, switches: list[Any]) -> None:
        """Waits until each switch has handled all that it was sent, and its
        packet-ins have come.  A barrier's reply could overtake those."""
        for switch in switches:
            controller = switch.ofproto.OFPP_CONTROLLER
            send_packet(switch, controller, [controller], MARKER)
        for _ in switches:
            self.replies.get()

    @handler.set_ev_cls(  # type: ignore[misc]
        ofp_event.EventOFPStateChange, handler.MAIN_DISPATCHER)
    def on_connect(self, event: Any) -> None:
        self.connected[event.datapath.id] = event.datapath

    @handler.set_ev_cls(  # type: ignore[misc]
        ofp_event.EventOFPPacketIn, handler.MAIN_DISPATCHER)
    def on_packet_in(self, event: Any) -> None:
        if event.msg.datapath.id not in self.network:
            return
        if event.msg.data == MARKER:
            self.replies.put(None)
        else:
            self.waiting.append(event.msg)


def send_packet(switch: Any, arrival: int, ports: list[int], frame: bytes) -> None:
    messages = switch.ofproto_parser
    outputs = [messages.OFPActionOutput(port, 0xffff) for port in ports]
    switch.send_msg(messages.OFPPacketOut(
        switch, switch.ofproto.OFP_NO_BUFFER, arrival, outputs, frame))
