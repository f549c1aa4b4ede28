package dpflow

import (
	"flag"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"
)

const counters = ", packets:0, bytes:0, used:never, actions:drop"

func parse(t rapid.TB, line string) (f Flow) {
	t.Helper()
	if err := f.Parse(line); err != nil {
		t.Fatal(err)
	}
	return f
}

func TestParse(t *testing.T) {
	f := parse(t, "ct_state(+new-est+trk),recirc_id(0x35),tunnel(tun_id=0x1,ttl=64/0,geneve({class=0x102,0xc0002/0x7fffffff}{}),flags(-df+key)),"+
		"in_port(odd(name,1),eth(),eth_type(0x8100),encap(ipv6(src=2001:db8::1/ffff::,frag=no)), packets:6, bytes:444, used:2.064s, flags:S, "+
		"actions:clone(ct(zone=1),recirc(0x36)),recirc(0x37),2")
	var fields []string
	for _, field := range f.Fields {
		if fields = append(fields, field.String()+"/"+field.Mask); !strings.HasPrefix(f.Match[field.Offset:], field.Text) {
			t.Errorf("%+v is not at its offset", field)
		}
	}
	const want = "ct_state/ tunnel.tun_id/ geneve.class/ geneve/0x7fffffff flags/ eth_type/ ipv6.src/ffff:: ipv6.frag/"
	if got := strings.Join(fields, " "); got != want {
		t.Errorf("the fields are %s, want %s", got, want)
	}
	if f.Port != "odd(name,1" || f.Recirc != 0x35 || f.Packets != 6 || f.Idle != 2064*time.Millisecond {
		t.Errorf("%+v", f)
	}
	if text, ids := f.SplitActions(); text != "clone(ct(zone=1),recirc),recirc,2" || !slices.Equal(ids, []uint32{0x36, 0x37}) {
		t.Errorf("the actions are %s and %v", text, ids)
	}
	if f := parse(t, "ufid:909c08db-cd67-4035-a82f-2a2e62ce4b90, in_port(2)"+counters); f.Idle != Never || f.Port != "2" {
		t.Errorf("%+v", f)
	}
}

func TestUnreadableLines(t *testing.T) {
	for _, line := range []string{
		"", counters, `{"flows": []}`, "in_port(1), packets:1, bytes:1, actions:2", "in_port(1), packets:1, bytes:1, used:soon, actions:2",
		"in_port=1,ip" + counters, "in_port(1" + counters, "udp(src=1" + counters, "udp(src=1))" + counters, "udp(src=1/low)" + counters, "recirc_id(x)" + counters,
	} {
		if err := new(Flow).Parse(line); err == nil {
			t.Errorf("%q was read", line)
		}
	}
}

func TestKeysAreEqualIfTheBitsThatCountAre(t *testing.T) {
	if err := flag.Set("rapid.seed", "1"); err != nil {
		t.Fatal(err)
	}
	spellings := []func(n uint16) string{
		func(n uint16) string { return fmt.Sprint(n) },
		func(n uint16) string { return fmt.Sprintf("%#x%024x", n, 0) },
		func(n uint16) string { return netip.AddrFrom4([4]byte{byte(n >> 8), 3: byte(n)}).String() },
		func(n uint16) string { return netip.AddrFrom16([16]byte{byte(n >> 8), 15: byte(n)}).String() },
		func(n uint16) string { return net.HardwareAddr{byte(n >> 8), 5: byte(n)}.String() },
	}
	rapid.Check(t, func(t *rapid.T) {
		value, flips, mask := rapid.Uint16().Draw(t, "value"), rapid.Uint16().Draw(t, "flips"), rapid.Uint16Min(1).Draw(t, "mask")
		for _, spell := range spellings {
			key := func(n uint16) string { return parse(t, "h(f="+spell(n)+"/"+spell(mask)+")"+counters).Fields[0].Key }
			if key(value) != key(value^flips&^mask) || (key(value) == key(value^flips)) != (flips&mask == 0) {
				t.Errorf("%s and %s under %s", spell(value), spell(value^flips), spell(mask))
			}
		}
	})
}
