package flowcache

import (
	"fmt"
	"maps"
	"slices"
	"testing"
	"time"

	"github.com/gopacket/gopacket/layers"

	. "ovs-lru/flowcache/internal/flowtest"
	"ovs-lru/internal/movestory"
	of "ovs-lru/internal/openflow"
)

// learn makes the controller of b a learning switch whose entries match the port and
// what match gives. It returns the count of packet-ins.
func learn(b *bridge, match func(src, dst int) of.Match) *int {
	seenAt, count := map[int]uint32{}, new(int)
	b.react = func(in of.PacketIn) {
		*count++
		src, dst := int(in.Data[11]), int(in.Data[5])
		seenAt[src] = in.InPort
		port, known := seenAt[dst]
		if known {
			Check(b.t, b.conn.Send(Add(append(match(src, dst), of.Exact(of.InPort, uint64(in.InPort))), To(port))))
		} else {
			port = of.PortFlood
		}
		Check(b.t, b.conn.Send(of.PacketOut{BufferID: of.NoBuffer, InPort: in.InPort, Actions: []of.Action{of.Output(port)}, Data: in.Data}))
	}
	return count
}

func ipPair(src, dst int) of.Match { return append(Subnet(dst, 0), of.Exact(of.IPv4Src, IP(src))) }

func announcement(host int) []byte {
	ethernet, ip := Ethernet(host, 0, layers.EthernetTypeARP), of.Exact(of.IPv4Src, IP(host)).Value
	ethernet.DstMAC = layers.EthernetBroadcast
	return Serialize(ethernet, &layers.ARP{
		AddrType: layers.LinkTypeEthernet, Protocol: layers.EthernetTypeIPv4, Operation: layers.ARPRequest,
		SourceHwAddress: ethernet.SrcMAC, SourceProtAddress: ip, DstHwAddress: make([]byte, 6), DstProtAddress: ip,
	})
}

// twins is a bridge without the proxy and one with it, which must forward alike.
type twins struct{ stock, proxied *bridge }

func (tw twins) send(port int, frame []byte) {
	tw.stock.t.Helper()
	ports := func(b *bridge) []int { return slices.Sorted(maps.Keys(b.deliverFrom(port, frame))) }
	if want, got := ports(tw.stock), ports(tw.proxied); !slices.Equal(got, want) {
		tw.stock.t.Fatalf("the packet left by the ports %v, and without the proxy by %v", got, want)
	}
}

// In each case hosts 1 and 2 have talked on ports 1 and 2, and their entries are inactive.
func TestHostThatMoves(t *testing.T) {
	for name, move := range map[string]func(twins){
		"and announces itself": func(tw twins) {
			tw.send(3, announcement(2))
			tw.send(1, Frame(1, 2))
		},
		"and keeps sending": func(tw twins) {
			tw.send(3, Frame(2, 1))
			tw.send(1, Frame(1, 2))
		},
		"while its entry is revived": func(tw twins) {
			tw.send(1, Frame(1, 2))
			tw.send(3, announcement(2))
			tw.proxied.pass(6 * time.Second) // for which stock too sends to the old port
			tw.send(1, Frame(1, 2))
		},
		"without a sign, and announces its return": func(tw twins) {
			tw.send(2, announcement(2))
			tw.send(3, Frame(2, 7))
			tw.send(4, Frame(4, 2))
			tw.proxied.pass(17 * time.Second)
			tw.send(2, announcement(2))
			tw.send(4, Frame(4, 2))
		},
		"and returns": func(tw twins) {
			tw.send(3, Frame(2, 1))
			tw.proxied.pass(17 * time.Second)
			tw.send(2, Frame(2, 1))
			tw.send(4, Frame(4, 2))
		},
	} {
		for naming, match := range map[string]func(src, dst int) of.Match{"by MAC": Pair, "by IP": ipPair} {
			t.Run(name+", "+naming, func(t *testing.T) {
				stock, proxied := sideBySide(t, of.Version13)
				learn(stock, match)
				learn(proxied, match)
				tw := twins{stock, proxied}
				tw.send(1, announcement(1))
				tw.send(2, Frame(2, 1))
				tw.send(1, Frame(1, 2))
				proxied.idleOut(2)
				move(tw)
			})
		}
	}
}

// stage plays the stories of moves, which the patched switch plays too.
type stage struct{ *bridge }

func (s stage) Send(port int, frame []byte) { s.deliverFrom(port, frame) }
func (s stage) Add(entry of.FlowMod)        { s.send(entry) }
func (s stage) Wait(d time.Duration)        { s.pass(d) }

func (s stage) Kept() (cookies []uint64) {
	for _, f := range s.flows() {
		cookies = append(cookies, f.Cookie)
	}
	return cookies
}

func TestStoriesOfMoves(t *testing.T) {
	movestory.Play(t, func(t *testing.T) movestory.Stage { return stage{newBridge(t, of.Version13)} })
}

func TestSeveralPathsAreNoMove(t *testing.T) {
	b := newBridge(t, of.Version13)
	packetIns := learn(b, Pair)
	b.deliverFrom(1, announcement(1))
	b.deliverFrom(4, announcement(4))
	for range 3 {
		b.deliverFrom(2, Frame(2, 1))
		b.deliverFrom(3, Frame(2, 4))
		b.idleOut(2)
	}
	if *packetIns != 4 || b.proxy.Hits() != 4 {
		t.Errorf("%d packet-ins and %d hits, want 4 of each", *packetIns, b.proxy.Hits())
	}
}

func TestRevivedEntryLeavesTheSwitch(t *testing.T) {
	for name, c := range map[string]struct {
		ignoreMoves bool
		event       func(*bridge)
		want        int
	}{
		"at a move":            {false, func(b *bridge) { b.deliverFrom(3, announcement(2)) }, asked},
		"unless it is ignored": {true, func(b *bridge) { b.deliverFrom(3, announcement(2)) }, 2},
		"at a flush":           {false, func(b *bridge) { b.proxy.Flush() }, asked},
	} {
		t.Run(name, func(t *testing.T) {
			b := newBridge(t, of.Version13, func(config *Config) { config.IgnoreMoves = c.ignoreMoves })
			b.send(Add(Pair(1, 2)))
			b.idleOut(1)
			b.expect(Frame(1, 2), 2)
			c.event(b)
			b.settle()
			b.take(of.TypePacketIn)
			b.expect(Frame(1, 2), c.want)
		})
	}
}

// Host 2's entry is kept busy, host 3's is revived again and again, and host 4's is
// busy and modified.
func TestStalenessIsBounded(t *testing.T) {
	EachVersion(t, func(t *testing.T, v of.Version) {
		b := newBridge(t, v, func(c *Config) { c.MaxStale = 20 * time.Second })
		b.send(Add(Pair(1, 2), Reported), Add(Pair(1, 3), Reported), Add(Pair(1, 4), Reported))
		b.pass(6 * time.Second)
		b.awaitReports()
		for step := range 6 {
			b.expect(Frame(1, 2), 2)
			b.expect(Frame(1, 4), 2)
			b.send(FlowMod(of.FlowModifyStrict, Pair(1, 4), To(2)))
			if step%3 == 0 {
				b.expect(Frame(1, 3), 2)
			}
			b.pass(3 * time.Second)
		}
		b.removals(0)
		b.pass(2 * time.Second)
		for dst := 2; dst <= 4; dst++ {
			b.expect(Frame(1, dst), asked)
		}
		for _, r := range b.removals(3) {
			if r.Reason != of.RemovedIdleTimeout {
				t.Errorf("%+v", r)
			}
		}
	})
}

func TestTemporaryBlockEnds(t *testing.T) {
	for _, cacheDrops := range []bool{false, true} {
		t.Run(map[bool]string{false: "by default", true: "unless drops are cached"}[cacheDrops], func(t *testing.T) {
			b := newBridge(t, of.Version13, func(c *Config) { c.CacheDrops = cacheDrops })
			b.send(Add(Pair(1, 2), Doing()), Add(append(Pair(1, 3), of.Exact(of.InPort, 1)), To(1)))
			b.pass(12 * time.Second)
			sent := len(b.deliver(Frame(1, 2))) + len(b.deliver(Frame(1, 3)))
			if ins := len(b.take(of.TypePacketIn)); sent != 0 || ins != map[bool]int{false: 2, true: 0}[cacheDrops] {
				t.Errorf("%d packets sent and %d packet-ins", sent, ins)
			}
		})
	}
}

func TestRewritesAreNotCached(t *testing.T) {
	// The first two are not cached by default.
	rewrites := []string{"mod_nw_dst:10.0.0.9", "mod_tp_src:7", "mod_dl_dst:02:00:00:00:00:09", "mod_vlan_vid:7,mod_nw_tos:8"}
	EachVersion(t, func(t *testing.T, v of.Version) {
		for _, cacheRewrites := range []bool{false, true} {
			t.Run(fmt.Sprint("cached: ", cacheRewrites), func(t *testing.T) {
				b := newBridge(t, v, func(c *Config) { c.CacheRewrites = cacheRewrites })
				// The switch itself writes each action in the form that the version has.
				for i, rewrite := range rewrites {
					b.ofctl("add-flow", fmt.Sprintf("priority=10,idle_timeout=5,udp,nw_dst=10.0.0.%d,actions=%s,output:2", i, rewrite))
				}
				flows := b.flows()
				if v != of.Version10 { // the proxy has not seen these groups added
					for i, rewrite := range rewrites[1:3] {
						b.ofctl("add-group", fmt.Sprintf("group_id=%d,type=select,bucket=%s,output:2", i, rewrite))
						flows = append(flows, Stats(Add(append(Subnet(10+i, 0), of.Exact(of.IPProto, of.ProtoUDP)), Doing(UseGroup(byte(i)))), 0))
					}
				}
				for _, f := range flows {
					b.send(Add(f.Match, Doing(f.Instructions...)))
				}
				b.idleOut(int64(map[bool]int{false: len(flows) / 2, true: len(flows)}[cacheRewrites]))
				for dst, readdresses := range map[int]bool{0: true, 1: true, 2: false, 3: false, 10: true, 11: false} {
					if (readdresses && !cacheRewrites) || dst >= 10 && v == of.Version10 {
						b.expect(Frame(1, dst), asked)
					} else {
						b.expect(Frame(1, dst), 2)
					}
				}
			})
		}
	})
}

func TestPortsThatCannotCarryPackets(t *testing.T) {
	b := newBridge(t, of.Version13)
	const all = 0
	Check(t, b.ovs.SetLink(t.Context(), b.name, 4, false))
	b.send(GroupMod(of.ModAdd, of.GroupFastFailover, 1, 2, 4), GroupMod(of.ModAdd, all, 2, 3))
	b.send(Add(Pair(1, 1), Doing(UseGroup(1))), Add(Pair(1, 2), Doing(UseGroup(2))), Add(Pair(1, 3), To(3)),
		Add(Pair(1, 4), To(4)), Add(Pair(1, 9), To(9)))
	b.idleOut(3)
	b.expect(Frame(1, 4), asked)
	b.expect(Frame(1, 9), asked)
	b.send(GroupMod(of.ModModify, all, 2, 4))
	b.expect(Frame(1, 2), asked)

	// BFD finds no peer on a dummy port, which then is up but not live.
	Must(b.ovs.Vsctl(t.Context(), "set", "Interface", b.name+"-p3", "bfd:enable=true"))
	b.idleOut(1)
	Must(b.ovs.Vsctl(t.Context(), "set", "Interface", b.name+"-p3", "bfd:enable=false"))
	Must(b.ovs.Sent(b.name))
	b.expect(Frame(1, 3), asked)
	b.expect(Frame(1, 1), 2) // only its standby is down
}
