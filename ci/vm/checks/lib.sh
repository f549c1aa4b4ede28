# shellcheck shell=bash disable=SC2034
# What the checks share.  Each runs as root in the guest, in /share, which holds
# ovs-lru.deb and this folder.
set -Eeuo pipefail
trap 'echo "FAILED: ${BASH_SOURCE[0]}:$LINENO: $BASH_COMMAND" >&2' ERR
export DEBIAN_FRONTEND=noninteractive

patched=/usr/lib/ovs-lru/sbin/ovs-vswitchd
stock=/usr/lib/openvswitch-switch/ovs-vswitchd

step() { printf '%5ds  %s\n' $SECONDS "$*"; }

fail() {
    echo "FAILED: $*" >&2
    exit 1
}

# Has ci/vm/check reboot the guest and run this check again, with the argument 'rebooted'.
reboot_guest() { exit 75; }

vsctl() { ovs-vsctl --timeout=120 "$@"; }
ofctl() { ovs-ofctl --timeout=120 -O OpenFlow15 "$@"; }

# says PATTERN COMMAND...: the command succeeds, and a line of its output matches.
says() {
    local output
    output=$("${@:2}") && grep -qE -- "$1" <<<"$output"
}

# eventually COMMAND...: it succeeds within two minutes.
eventually() {
    local end=$((SECONDS + 120))
    until "$@"; do
        [ $SECONDS -lt $end ] || fail "this never held: $*"
        sleep 1
    done
}

# quietly COMMAND...: shows its output only if it fails.
quietly() {
    local output
    output=$("$@" 2>&1) || fail "$*: $output"
}

# refused PATTERN COMMAND...: it fails, and says why.
refused() {
    local output
    ! output=$("${@:2}" 2>&1) || fail "'${*:2}' succeeded: $output"
    grep -qE -- "$1" <<<"$output" || fail "'${*:2}' did not say '$1' but: $output"
    echo "$output"
}

daemon_pid() { cat /run/openvswitch/ovs-vswitchd.pid; }

# expect_switch PATH: it is selected, and systemd runs it.
expect_switch() {
    local unit
    [ "$(readlink -f /usr/sbin/ovs-vswitchd)" = "$1" ] || fail "$1 is not selected"
    [ "$(readlink "/proc/$(daemon_pid)/exe")" = "$1" ] || fail "$1 is not running"
    for unit in openvswitch-switch ovsdb-server ovs-vswitchd; do
        systemctl -q is-active $unit || fail "$unit is not active"
    done
    [ "$(systemctl show -P MainPID ovs-vswitchd)" = "$(daemon_pid)" ] ||
        fail "systemd has lost sight of ovs-vswitchd"
    says on-failure systemctl show -P Restart ovs-vswitchd
    ! systemctl -q is-failed ovs-lru-recover || fail "ovs-lru-recover has failed"
}

# Leaves the package installed, the stock switch running, and no bridge or host.
start_afresh() {
    local bridge deletions=()
    [ -x $patched ] || quietly dpkg -i ovs-lru.deb
    for bridge in $(vsctl list-br); do deletions+=(-- del-br "$bridge"); done
    vsctl clear Open_vSwitch . other_config "${deletions[@]}"
    # A namespace takes its devices along only some time after it is deleted.
    ip -brief link show type veth | sed 's/@.*//; s/^/link delete /' | ip -batch -
    ip -all netns delete
    quietly ovs-lru-switch rollback
}

# hosts NAME: makes the hosts NAME1 and NAME2, at 192.0.2.1 and .2, behind the devices
# of the same names.  They send nothing unasked.
hosts() {
    local n
    for n in 1 2; do
        ip netns add "$1$n"
        ip netns exec "$1$n" sysctl -qw net.ipv6.conf.default.disable_ipv6=1
        ip link add "$1$n" up type veth peer eth0 netns "$1$n" address 02:00:00:00:00:0$n
        ip -n "$1$n" -batch - <<<"address add 192.0.2.$n/24 dev eth0
            link set eth0 up
            neighbour add 192.0.2.$((3 - n)) lladdr 02:00:00:00:00:0$((3 - n)) dev eth0"
    done
}

# bridge NAME [COLUMN=VALUE...]: a bridge on the kernel datapath, with its hosts on
# ports 1 and 2.
bridge() {
    hosts "$1"
    vsctl add-br "$1" -- set Bridge "$1" datapath_type=system "${@:2}" \
        -- add-port "$1" "${1}1" -- set Interface "${1}1" ofport_request=1 \
        -- add-port "$1" "${1}2" -- set Interface "${1}2" ofport_request=2
}

# forwards BRIDGE: one ping crosses it and comes back.
forwards() { ip netns exec "${1}1" ping -qn -c 1 -W 3 192.0.2.2 >/dev/null; }
