// Package topology describes a network of switches and hosts, places flows on
// its hosts and routes between them.
package topology

import (
	"fmt"
	"hash/fnv"
	"slices"

	"ovs-lru/harness/workload"
)

// Limits of a topology.
const (
	MaxSwitches = 255
	maxLinks    = 2048
	MaxHosts    = 1000
)

// Switch is a switch and the number of hosts attached to it.
type Switch struct {
	Name  string
	Hosts int
}

// Link joins two switches, given by their index.
type Link [2]int

// Topology is a connected network. It does not change once made.
//
// Hosts are numbered from 0 in the order of their switches. A switch's
// OpenFlow ports are numbered from 1: first its hosts, then its links.
type Topology struct {
	Name     string
	Switches []Switch
	Links    []Link

	switchOf  []int   // by host
	firstHost []int   // by switch
	peers     [][]int // by switch, in the order of Links
}

// New checks a network and returns its topology.
func New(name string, switches []Switch, links []Link) (*Topology, error) {
	switch {
	case len(switches) == 0:
		return nil, fmt.Errorf("topology %q has no switches", name)
	case len(switches) > MaxSwitches:
		return nil, fmt.Errorf("topology %q has %d switches; the limit is %d", name, len(switches), MaxSwitches)
	case len(links) > maxLinks:
		return nil, fmt.Errorf("topology %q has %d links; the limit is %d", name, len(links), maxLinks)
	}
	t := &Topology{Name: name, Switches: switches, Links: links, peers: make([][]int, len(switches))}
	for i, s := range switches {
		if s.Hosts < 0 || s.Hosts > MaxHosts-len(t.switchOf) {
			return nil, fmt.Errorf("switch %q cannot have %d hosts: a topology has 2 to %d in all", s.Name, s.Hosts, MaxHosts)
		}
		t.firstHost = append(t.firstHost, len(t.switchOf))
		t.switchOf = append(t.switchOf, slices.Repeat([]int{i}, s.Hosts)...)
	}
	if t.Hosts() < 2 {
		return nil, fmt.Errorf("topology %q needs at least 2 hosts, and has %d", name, t.Hosts())
	}
	for _, l := range links {
		t.peers[l[0]] = append(t.peers[l[0]], l[1])
		t.peers[l[1]] = append(t.peers[l[1]], l[0])
	}
	if cut := slices.Index(t.Routes(nil).next[0], unreachable); cut >= 0 {
		return nil, fmt.Errorf("no links lead from switch %q to switch %q", switches[cut].Name, switches[0].Name)
	}
	return t, nil
}

// Hosts returns the number of hosts.
func (t *Topology) Hosts() int { return len(t.switchOf) }

// SwitchOf returns the index of a host's switch.
func (t *Topology) SwitchOf(host int) int { return t.switchOf[host] }

// HostPort returns the port of its switch that a host is on.
func (t *Topology) HostPort(host int) int { return host - t.firstHost[t.switchOf[host]] + 1 }

// LinkPort returns the port of a switch that leads to a neighbouring switch.
func (t *Topology) LinkPort(from, to int) int {
	return t.Switches[from].Hosts + slices.Index(t.peers[from], to) + 1
}

// WithHosts returns the same network with n hosts, shared among the switches
// in the same proportions.
func (t *Topology) WithHosts(n int) (*Topology, error) {
	if n < 2 || n > MaxHosts {
		return nil, fmt.Errorf("a topology has 2 to %d hosts, not %d", MaxHosts, n)
	}
	switches := slices.Clone(t.Switches)
	for i, s := range switches {
		first := t.firstHost[i]
		switches[i].Hosts = (first+s.Hosts)*n/t.Hosts() - first*n/t.Hosts()
	}
	return New(t.Name, switches, t.Links)
}

// Place returns the two different hosts that a flow runs between. A generated
// flow names them. A recorded flow's addresses are hashed, so that flows from
// one address start at one host.
func (t *Topology) Place(f workload.Flow) (src, dst int) {
	if f.Src != f.Dst {
		return f.Src, f.Dst
	}
	src = t.hostOf(f.Key.SrcMAC[:], f.Key.SrcIP.AsSlice())
	dst = t.hostOf(f.Key.DstMAC[:], f.Key.DstIP.AsSlice())
	if src == dst {
		dst = (dst + 1) % t.Hosts()
	}
	return src, dst
}

func (t *Topology) hostOf(mac, ip []byte) int {
	h := fnv.New32a()
	h.Write(mac)
	h.Write(ip)
	// FNV's low bits mix poorly, so fold the high ones in.
	return int((h.Sum32() ^ h.Sum32()>>16) % uint32(t.Hosts()))
}
