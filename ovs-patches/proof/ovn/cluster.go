package main

import (
	"fmt"
	"net/netip"
	"strings"
)

// The cluster is laid out as ovn-kubernetes would: a logical switch for each
// node, one router, a port group with ACLs for each application, and load
// balancers on the switches.
const (
	nodes        = 2
	podCount     = 24
	applications = 4
	tcpServices  = 10 // The storm has one more, for UDP.

	tcpPort = 8080
	udpPort = 5353
)

// podID numbers a pod, and so decides its node, addresses and application.
type podID int

func (id podID) node() int        { return int(id) % nodes }
func (id podID) application() int { return int(id) / nodes % applications }
func (id podID) name() string     { return fmt.Sprint("pod", int(id)) }
func (id podID) mac() string      { return fmt.Sprintf("02:00:00:00:00:%02x", int(id)) }

func (id podID) address() netip.Addr {
	return netip.AddrFrom4([4]byte{10, 0, byte(id.node()), byte(10 + id/nodes)})
}

func gateway(node int) netip.Addr { return netip.AddrFrom4([4]byte{10, 0, byte(node), 1}) }

func serviceAddress(service int) netip.AddrPort {
	return netip.AddrPortFrom(netip.AddrFrom4([4]byte{10, 96, 0, byte(1 + service)}), 80)
}

// backends returns a service's pods, one on each node.
func backends(service int) []podID { return []podID{podID(2 * service), podID(2*service + 1)} }

func backendList(service int, port uint16) string {
	var list []string
	for _, id := range backends(service) {
		list = append(list, netip.AddrPortFrom(id.address(), port).String())
	}
	return strings.Join(list, ",")
}

// portScript makes a pod's logical port, in its application's group and among the clients.
func portScript(id podID) string {
	return fmt.Sprintf(`--id=@%[1]s create Logical_Switch_Port name=%[1]s |addresses="%[2]s %[3]s"| |port_security="%[2]s %[3]s"|
add Logical_Switch node%[4]d ports @%[1]s
add Port_Group app%[5]d ports @%[1]s
add Address_Set clients addresses %[3]s
`, id.name(), id.mac(), id.address(), id.node(), id.application())
}

// allowance returns the arguments that name the ACL by which the clients reach an application's port.
func allowance(application int, protocol string, port int) string {
	return fmt.Sprintf("app%d to-lport 1001 |outport == @app%[1]d && ip4.src == $clients && %s.dst == %d|", application, protocol, port)
}

func clusterScript() string {
	var s strings.Builder
	s.WriteString("lr-add cluster\ncreate Address_Set name=clients\n")
	for service := range tcpServices {
		fmt.Fprintf(&s, "lb-add service%d %s %s tcp\n", service, serviceAddress(service), backendList(service, tcpPort))
	}
	fmt.Fprintf(&s, "lb-add service%d %s %s udp\n", tcpServices, serviceAddress(tcpServices), backendList(tcpServices, udpPort))
	if *hashPorts {
		fmt.Fprintf(&s, "set Load_Balancer service%d selection_fields=ip_src,ip_dst,tp_src,tp_dst\n", tcpServices)
	}
	for node := range nodes {
		fmt.Fprintf(&s, `ls-add node%[1]d
lrp-add cluster down%[1]d 02:00:00:00:01:%02[1]x %[2]s/24
lsp-add node%[1]d up%[1]d
lsp-set-type up%[1]d router
lsp-set-addresses up%[1]d router
lsp-set-options up%[1]d router-port=down%[1]d
`, node, gateway(node))
		for service := range tcpServices + 1 {
			fmt.Fprintf(&s, "ls-lb-add node%d service%d\n", node, service)
		}
	}
	for application := range applications {
		fmt.Fprintf(&s, `pg-add app%[1]d
acl-add app%[1]d from-lport 1000 |inport == @app%[1]d && ip4| allow-related
acl-add app%[1]d to-lport 1000 |outport == @app%[1]d && ip4| drop
acl-add %[2]s allow-related
acl-add %[3]s allow-related
`, application, allowance(application, "tcp", tcpPort), allowance(application, "udp", udpPort))
	}
	for id := range podID(podCount) {
		s.WriteString(portScript(id))
	}
	return s.String()
}

// changes holds the kinds of change by name. Change i adds something that the
// traffic does not use if i is even, and the next one takes it away again.
var changes = map[string]func(n *network, i int) error{
	"acl": func(n *network, i int) error {
		acl := allowance(i/2%applications, "tcp", 9000+i/2%1000)
		return n.nbctl([]string{"acl-add " + acl + " allow-related", "acl-del " + acl}[i%2])
	},
	"address-set": func(n *network, i int) error {
		return n.nbctl(fmt.Sprintf("%s Address_Set clients addresses 10.0.9.%d", []string{"add", "remove"}[i%2], 1+i/2%250))
	},
	"load-balancer": func(n *network, i int) error {
		service := i / 2 % tcpServices
		address := fmt.Sprintf("service%d %s", service, serviceAddress(100+i/2%100))
		return n.nbctl([]string{"lb-add " + address + " " + backendList(service, tcpPort) + " tcp", "lb-del " + address}[i%2])
	},
	"pods": func(n *network, i int) error {
		id := podID(podCount + i/2%200)
		if i%2 == 0 {
			if _, err := n.plug(id); err != nil {
				return err
			}
			return n.nbctl(portScript(id))
		}
		if err := n.nbctl(fmt.Sprintf("lsp-del %s\nremove Address_Set clients addresses %s", id.name(), id.address())); err != nil {
			return err
		}
		return n.unplug(id)
	},
}
