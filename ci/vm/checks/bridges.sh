# shellcheck shell=bash
# Bridges that hold everything a switch-over must keep, and a ping through them.
. checks/lib.sh

# A check may set $bridges to any of these:
#   plain  learns, and so needs no flow
#   rich   forwards only by its flows, groups and meters
#   ruled  is the same, with a controller that never answers and so restores nothing
#   old    speaks only OpenFlow 1.0
bridges=(plain rich)

make_bridges() {
    local name
    for name in "${bridges[@]}"; do
        case $name in
        plain) bridge plain ;;
        rich) bridge rich fail_mode=secure other_config:retain-tables=1 ;;
        ruled) bridge ruled fail_mode=secure && vsctl set-controller ruled tcp:127.0.0.1:9 ;;
        old) bridge old fail_mode=secure protocols=OpenFlow10 ;;
        esac
    done
    program_bridges
}

program_bridges() {
    local name
    for name in "${bridges[@]}"; do
        case $name in
        rich | ruled) program_richly "$name" ;;
        old) ovs-ofctl add-flows old - <<<$'in_port=1,actions=2\nin_port=2,actions=1' ;;
        esac
    done
    tables >/root/tables
}

program_richly() {
    ofctl add-tlv-map "$1" '{class=0xffff,type=1,len=4}->tun_metadata1'
    ofctl add-meter "$1" 'meter=1 pktps burst stats bands=type=drop rate=1000 burst_size=100'
    ofctl add-meter "$1" 'meter=2 kbps bands=type=drop rate=5000'
    ofctl add-groups "$1" - <<<'group_id=1,type=select,selection_method=hash,fields(ip_src),bucket=2
        group_id=2,type=indirect,bucket=group:1'
    ofctl add-flows "$1" - <<<'in_port=1,actions=meter:1,group:2
        cookie=0x2a,importance=7,send_flow_rem,in_port=2,actions=output:1
        table=1,priority=0,actions=controller
        table=2,tun_metadata1=5,actions=drop
        table=2,idle_timeout=60000,ip,nw_proto=2,actions=drop'
}

tables() {
    local name
    for name in "${bridges[@]}"; do
        case $name in
        rich | ruled)
            ofctl dump-tlv-map "$name"
            ofctl dump-meters "$name"
            ofctl dump-groups "$name"
            ofctl --no-stats --no-names dump-flows "$name"
            ;;
        old) ovs-ofctl --no-stats --no-names dump-flows old ;;
        esac | sort
    done
}

# expect_whole PATH: that switch runs, with every table, and forwards by them.
expect_whole() {
    local name
    expect_switch "$1"
    tables | diff /root/tables - || fail "the tables have changed"
    # Flows that the kernel still caches would hide a switch that takes no new ones.
    ovs-appctl revalidator/purge
    for name in "${bridges[@]}"; do eventually forwards "$name"; done
}

# while_pinging BRIDGE COMMAND...: prints the longest that the bridge did not forward.
while_pinging() {
    local ping
    ip netns exec "${1}1" ping -nD -i 0.2 -w 900 192.0.2.2 >/tmp/ping 2>&1 &
    ping=$!
    eventually grep -qs 'bytes from' /tmp/ping
    "${@:2}"
    eventually forwards "$1"
    sleep 1
    kill -INT $ping
    wait $ping
    awk -F 'icmp_seq=' '/bytes from/ { n = $2 + 0; if (n - last - 1 > most) most = n - last - 1; last = n }
        END { printf "        at most %d pings in a row lost, of %d\n", most, last }' /tmp/ping
}
