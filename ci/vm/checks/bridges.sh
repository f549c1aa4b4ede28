# shellcheck shell=bash
# Bridges that hold everything a switch-over must keep, and a ping through them.
. checks/lib.sh

# 'plain' learns, and so needs no flow.  The others forward only by their flows.
programmed=(rich ruled old)

make_bridges() {
    bridge plain
    bridge rich fail_mode=secure other_config:retain-tables=1
    # Its controller never answers, so nothing but the switch-over can restore it.
    bridge ruled fail_mode=secure
    vsctl set-controller ruled tcp:127.0.0.1:9
    bridge old fail_mode=secure protocols=OpenFlow10
    program_bridges
}

program_bridges() {
    local name
    for name in rich ruled; do
        ofctl add-tlv-map $name '{class=0xffff,type=1,len=4}->tun_metadata1'
        ofctl add-meter $name 'meter=1 pktps burst stats bands=type=drop rate=1000 burst_size=100'
        ofctl add-meter $name 'meter=2 kbps bands=type=drop rate=5000'
        ofctl add-group $name \
            'group_id=1,type=select,selection_method=hash,fields(ip_src),bucket=output:2'
        ofctl add-group $name group_id=2,type=indirect,bucket=group:1
        ofctl add-flows $name - <<<'in_port=1,actions=meter:1,group:2
            cookie=0x2a,importance=7,send_flow_rem,in_port=2,actions=output:1
            table=1,priority=0,actions=controller
            table=2,tun_metadata1=5,actions=drop
            table=2,idle_timeout=60000,ip,nw_proto=2,actions=drop'
    done
    ovs-ofctl add-flows old - <<<$'in_port=1,actions=output:2\nin_port=2,actions=output:1'
    tables >/root/tables
}

tables() {
    local name
    for name in rich ruled; do
        ofctl dump-tlv-map $name | sort
        ofctl dump-meters $name | sort
        ofctl dump-groups $name | sort
        ofctl --no-stats --no-names dump-flows $name | sort
    done
    ovs-ofctl --no-stats --no-names dump-flows old | sort
}

# expect_whole PATH: that switch runs, with every table, and forwards by them.
expect_whole() {
    local name
    expect_switch "$1"
    tables | diff /root/tables - || fail "the tables have changed"
    # Flows that the kernel still caches would hide a switch that takes no new ones.
    ovs-appctl revalidator/purge
    for name in plain "${programmed[@]}"; do eventually forwards "$name"; done
}

# while_pinging BRIDGE COMMAND...: prints the longest that the bridge did not forward.
while_pinging() {
    local ping
    ip netns exec "${1}1" ping -nD -i 0.2 -w 900 192.0.2.2 >/tmp/ping &
    ping=$!
    eventually grep -q 'bytes from' /tmp/ping
    "${@:2}"
    eventually forwards "$1"
    sleep 1
    kill -INT $ping
    wait $ping
    awk -F 'icmp_seq=' '/bytes from/ { n = $2 + 0; if (n - last - 1 > most) most = n - last - 1; last = n }
        END { printf "        at most %d pings in a row lost, of %d\n", most, last }' /tmp/ping
}
