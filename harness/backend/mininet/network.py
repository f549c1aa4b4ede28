"""Builds a Mininet network for bench, and keeps it until standard input ends.

bench starts this in network, process and mount namespaces of its own, and sends
the network as one line of JSON. The reply is one line too: the hosts' process ids.
bench then attaches the switches' interfaces to its own ovs-vswitchd.
"""

import json
import os
import subprocess
import sys
from typing import Any

from mininet.log import setLogLevel
from mininet.net import Mininet
from mininet.node import Switch

# Router solicitations would be table misses that the workload did not cause.
DISABLE_IPV6 = "echo 1 > /proc/sys/net/ipv6/conf/default/disable_ipv6"
NAMED_NAMESPACES = "/var/run/netns"


def hide_named_namespaces() -> None:
    """Keeps "ip ... netns 7" from taking the machine's namespace "7" for process 7."""
    if os.path.isdir(NAMED_NAMESPACES):
        subprocess.run(["mount", "-n", "-t", "tmpfs", "none", NAMED_NAMESPACES], check=True)


def build(plan: dict[str, Any]) -> Any:
    """Returns the network of a plan, with its interfaces up."""
    # Mininet would otherwise raise sysctl limits of the whole machine.
    Mininet.inited = True
    net = Mininet(switch=Switch, controller=None)
    for name in plan["switches"]:
        net.addSwitch(name).cmd(DISABLE_IPV6)
    for host in plan["hosts"]:
        net.addHost(host["name"], ip=host["ip"]).cmd(DISABLE_IPV6)
    for link in plan["links"]:
        net.addLink(**link)
    net.build()
    return net


def check_hosts() -> None:
    """Exits if a host cannot start, which Mininet would wait for without end."""
    trial = subprocess.run(["mnexec", "-n", "true"], stderr=subprocess.PIPE, text=True)
    if trial.returncode:
        cause = trial.stderr.strip()
        sys.exit(f"mnexec cannot make a host's namespaces ({cause}); use --backend warp")


def main() -> None:
    """Serves one run."""
    setLogLevel("error")
    check_hosts()
    hide_named_namespaces()
    net = build(json.loads(sys.stdin.readline()))
    print(json.dumps([host.pid for host in net.hosts]), flush=True)
    sys.stdin.read()


if __name__ == "__main__":
    main()
