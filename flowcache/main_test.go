package flowcache

import (
	"net"
	"testing"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"go.uber.org/goleak"

	of "ovs-lru/internal/openflow"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

var versions = []of.Version{of.Version10, of.Version13}

func eachVersion(t *testing.T, test func(*testing.T, of.Version)) {
	for _, v := range versions {
		t.Run(v.String(), func(t *testing.T) { test(t, v) })
	}
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// must is for calls that fail only if the test itself is wrong.
func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func mac(host int) uint64 { return 0x020000000000 | uint64(host) }
func ip(host int) uint64  { return 0x0a000000 | uint64(host) }

func serialize(stack ...gopacket.SerializableLayer) []byte {
	buffer := gopacket.NewSerializeBuffer()
	return must(buffer, gopacket.SerializeLayers(buffer, gopacket.SerializeOptions{FixLengths: true}, stack...)).Bytes()
}

func ethernet(src, dst int, kind layers.EthernetType) *layers.Ethernet {
	return &layers.Ethernet{SrcMAC: of.Exact(of.EthSrc, mac(src)).Value, DstMAC: of.Exact(of.EthDst, mac(dst)).Value, EthernetType: kind}
}

func ipv4(src, dst int, proto layers.IPProtocol) *layers.IPv4 {
	address := func(host int) net.IP { return of.Exact(of.IPv4Src, ip(host)).Value }
	return &layers.IPv4{Version: 4, TTL: 9, Protocol: proto, SrcIP: address(src), DstIP: address(dst)}
}

const frameLen = 60

// frame returns a UDP packet of frameLen bytes between numbered hosts.
func frame(src, dst int) []byte {
	return serialize(ethernet(src, dst, layers.EthernetTypeIPv4), ipv4(src, dst, layers.IPProtocolUDP), &layers.UDP{SrcPort: 1024, DstPort: 9})
}

func pair(src, dst int) of.Match {
	return of.Match{of.Exact(of.EthDst, mac(dst)), of.Exact(of.EthSrc, mac(src))}
}

// subnet matches the hosts whose numbers differ from dst only in the low bits.
func subnet(dst, lowBits int) of.Match {
	return of.Match{of.Exact(of.EthType, of.EthTypeIPv4), of.Masked(of.IPv4Dst, ip(dst), 0xffffffff<<lowBits)}
}

func outputTo(port uint32) []of.Instruction { return []of.Instruction{of.Apply(of.Output(port))} }

type edit = func(*of.FlowMod)

func flowMod(command of.Command, match of.Match, edits ...edit) of.FlowMod {
	f := of.NewFlowMod(command)
	f.Priority, f.Match = 10, match
	for _, change := range edits {
		change(&f)
	}
	return f
}

// add returns an entry that sends to port 2 and idles out after 5 s.
func add(match of.Match, edits ...edit) of.FlowMod {
	return flowMod(of.FlowAdd, match, append([]edit{to(2), timeouts(5, 0)}, edits...)...)
}

func missEntry(edits ...edit) of.FlowMod {
	return flowMod(of.FlowAdd, nil, append([]edit{priority(0), to(of.PortController)}, edits...)...)
}

func reported(f *of.FlowMod)         { f.Flags |= of.FlagSendFlowRemoved }
func to(port uint32) edit            { return doing(outputTo(port)...) }
func doing(i ...of.Instruction) edit { return func(f *of.FlowMod) { f.Instructions = i } }
func priority(p uint16) edit         { return func(f *of.FlowMod) { f.Priority = p } }
func table(id uint8) edit            { return func(f *of.FlowMod) { f.Table = id } }
func outPort(port uint32) edit       { return func(f *of.FlowMod) { f.OutPort = port } }

func cookie(value, mask uint64) edit {
	return func(f *of.FlowMod) { f.Cookie, f.CookieMask = value, mask }
}

func timeouts(idle, hard uint16) edit {
	return func(f *of.FlowMod) { f.IdleTimeout, f.HardTimeout = idle, hard }
}

func bundle(id uint32, bodies ...of.Body) []of.Body {
	all := []of.Body{of.BundleControl{ID: id, Op: of.BundleOpen, Flags: of.BundleAtomic}}
	for _, body := range bodies {
		all = append(all, of.BundleAdd{ID: id, Flags: of.BundleAtomic, Body: body})
	}
	return append(all, of.BundleControl{ID: id, Op: of.BundleCommit, Flags: of.BundleAtomic})
}

func useGroup(id byte) of.Instruction {
	return of.Apply(of.Action{Type: of.ActionGroup, Data: []byte{0, 0, 0, id}})
}

func ofType(messages []of.Message, kind of.Type) (found []of.Message) {
	for _, m := range messages {
		if m.Type() == kind {
			found = append(found, m)
		}
	}
	return found
}

// sockets returns the two ends of a new loopback connection.
func sockets(t testing.TB) (near, far net.Conn) {
	t.Helper()
	listener := listen(t)
	defer listener.Close()
	near = must(new(net.Dialer).DialContext(t.Context(), "tcp", listener.Addr().String()))
	far = must(listener.Accept())
	t.Cleanup(func() { _, _ = near.Close(), far.Close() })
	return near, far
}

func listen(t testing.TB) net.Listener {
	t.Helper()
	listener, err := new(net.ListenConfig).Listen(t.Context(), "tcp", "127.0.0.1:0")
	check(t, err)
	return listener
}

func newProxy(t testing.TB, edits ...func(*Config)) *Proxy {
	t.Helper()
	config := DefaultConfig()
	for _, change := range edits {
		change(&config)
	}
	p, err := New(config)
	check(t, err)
	return p
}

func memory(bytes int64) func(*Config) { return func(c *Config) { c.Memory = bytes } }

func (p *Proxy) inactive() int64 {
	return p.metrics.class[mouse].inactive.Load() + p.metrics.class[elephant].inactive.Load()
}
