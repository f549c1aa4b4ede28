// Package controller is the benchmark's reactive OpenFlow 1.3 controller.
//
// It is as plain as the controllers that retention is meant for: it remembers
// nothing, and answers each packet-in with one entry and one packet-out.
package controller

import (
	"context"
	"encoding/binary"
	"fmt"
	"net"
	"sync/atomic"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"

	"ovs-lru/harness/topology"
	"ovs-lru/internal/openflow"
)

const entryPriority = 100

// Config describes the network and the entries to install in it.
type Config struct {
	// Network's switch i must have the datapath id i+1.
	Network     *topology.Topology
	IdleTimeout time.Duration
	// FiveTuple makes entries match addresses and UDP ports, not MAC pairs.
	FiveTuple bool
}

// Controller serves the switches of one network.
type Controller struct {
	config Config
	routes atomic.Pointer[topology.Routes]
}

// New returns a controller that routes along shortest paths.
func New(config Config) *Controller {
	c := &Controller{config: config}
	c.SetVacancy(nil)
	return c
}

// SetVacancy routes later misses by the vacancy of each switch, in per cent.
func (c *Controller) SetVacancy(vacancy []int) {
	routes := c.config.Network.Routes(vacancy)
	c.routes.Store(&routes)
}

// Serve controls one switch until ctx ends or the connection fails.
func (c *Controller) Serve(ctx context.Context, conn net.Conn) error {
	defer context.AfterFunc(ctx, func() { _ = conn.Close() })()
	of := openflow.NewConn(conn)
	sw, err := c.greet(ctx, of)
	for err == nil {
		err = c.serveOne(of, sw)
	}
	return fmt.Errorf("controller: %w", err)
}

// greet identifies the switch and gives it the table-miss entry.
func (c *Controller) greet(ctx context.Context, of *openflow.Conn) (int, error) {
	if err := of.Handshake(ctx, openflow.Version13); err != nil {
		return 0, err
	}
	reply, err := of.Call(ctx, openflow.FeaturesRequest{}, nil)
	if err != nil {
		return 0, err
	}
	features, err := openflow.ParseFeatures(reply[0])
	if err != nil {
		return 0, err
	}
	if id := features.DatapathID; id < 1 || id > uint64(len(c.config.Network.Switches)) {
		return 0, fmt.Errorf("datapath %#x is not in the topology", id)
	}
	miss := openflow.NewFlowMod(openflow.FlowAdd)
	miss.Instructions = []openflow.Instruction{openflow.Apply(openflow.Output(openflow.PortController))}
	return int(features.DatapathID - 1), of.Send(miss)
}

func (c *Controller) serveOne(of *openflow.Conn, sw int) error {
	if !of.Ready() {
		if err := of.Flush(); err != nil {
			return err
		}
	}
	m, err := of.Receive()
	if err != nil {
		return err
	}
	switch m.Type() {
	case openflow.TypePacketIn:
		in, err := openflow.ParsePacketIn(m)
		if err != nil {
			return err
		}
		return of.Send(c.answer(sw, in)...)
	case openflow.TypeError:
		refusal, err := openflow.ParseError(m)
		if err != nil {
			return err
		}
		if !refusal.TableFull() {
			return refusal
		}
	}
	return nil
}

// answer returns the reply to a packet-in: nothing, unless it is a UDP packet
// for one of the network's hosts.
func (c *Controller) answer(sw int, in openflow.PacketIn) []openflow.Body {
	var (
		eth layers.Ethernet
		ip  layers.IPv4
		udp layers.UDP
	)
	none := gopacket.NilDecodeFeedback
	if eth.DecodeFromBytes(in.Data, none) != nil || eth.EthernetType != layers.EthernetTypeIPv4 ||
		ip.DecodeFromBytes(eth.Payload, none) != nil || ip.Protocol != layers.IPProtocolUDP ||
		udp.DecodeFromBytes(ip.Payload, none) != nil {
		return nil
	}
	network := c.config.Network
	host, ok := network.HostAt([6]byte(eth.DstMAC))
	if !ok {
		return nil
	}
	port := network.HostPort(host)
	if last := network.SwitchOf(host); last != sw {
		port = network.LinkPort(sw, c.routes.Load().Next(sw, last))
	}
	actions := []openflow.Action{openflow.Output(uint32(port))}

	entry := openflow.NewFlowMod(openflow.FlowAdd)
	entry.Priority = entryPriority
	entry.IdleTimeout = uint16(c.config.IdleTimeout / time.Second)
	entry.Instructions = []openflow.Instruction{openflow.Apply(actions...)}
	entry.Match = openflow.Match{{ID: openflow.EthDst, Value: eth.DstMAC}, {ID: openflow.EthSrc, Value: eth.SrcMAC}}
	if c.config.FiveTuple {
		entry.Match = openflow.Match{
			openflow.Exact(openflow.EthType, openflow.EthTypeIPv4),
			openflow.Exact(openflow.IPProto, openflow.ProtoUDP),
			openflow.Exact(openflow.IPv4Src, uint64(binary.BigEndian.Uint32(ip.SrcIP))),
			openflow.Exact(openflow.IPv4Dst, uint64(binary.BigEndian.Uint32(ip.DstIP))),
			openflow.Exact(openflow.UDPSrc, uint64(udp.SrcPort)),
			openflow.Exact(openflow.UDPDst, uint64(udp.DstPort)),
		}
	}
	return []openflow.Body{entry, openflow.PacketOut{BufferID: in.BufferID, InPort: in.InPort, Actions: actions, Data: in.Data}}
}
