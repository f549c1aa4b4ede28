package main

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"slices"
	"strconv"

	"ovs-lru/internal/target"
)

// endpoint is one side of the proxy.
type endpoint struct {
	target.Target
	tls *tls.Config
}

func newEndpoint(flag, text string, files target.TLSFiles) (e endpoint, err error) {
	if e.Target, err = target.Parse(text, target.OpenFlowPort); err == nil && e.Secure() {
		e.tls, err = files.Load()
	}
	if err != nil {
		return e, fmt.Errorf("%s: %w", flag, err)
	}
	return e, nil
}

// route is where switches connect to reach one controller.
type route struct{ switches, controller endpoint }

// routes pairs each --listen with a --controller. A switch keeps one connection for
// each controller, so that it goes on deciding their roles and when to fail open.
func (o *options) routes() ([]route, error) {
	if len(o.controllers) == 0 || slices.Contains(o.controllers, "") {
		return nil, errors.New("no controller given; add --controller tcp:HOST:PORT")
	}
	if len(o.controllers) == 1 {
		o.listen = o.listen[len(o.listen)-1:] // a later --listen overrides an earlier one
	}
	if len(o.listen) != len(o.controllers) {
		return nil, fmt.Errorf("%d --controller but %d --listen; give each controller a --listen of its own, in the same order, "+
			"and set all of those as the switch's controllers", len(o.controllers), len(o.listen))
	}
	controllerTLS := target.TLSFiles{
		PrivateKey:  cmp.Or(o.controllerTLS.PrivateKey, o.tls.PrivateKey),
		Certificate: cmp.Or(o.controllerTLS.Certificate, o.tls.Certificate),
		CACert:      cmp.Or(o.controllerTLS.CACert, o.tls.CACert),
	}
	routes := make([]route, len(o.listen))
	var secureSwitches, secureController bool
	for i := range routes {
		r := &routes[i]
		var err error
		if r.switches, err = newEndpoint("--listen", o.listen[i], o.tls); err != nil {
			return nil, err
		}
		if r.controller, err = newEndpoint("--controller", o.controllers[i], controllerTLS); err != nil {
			return nil, err
		}
		secureSwitches, secureController = secureSwitches || r.switches.Secure(), secureController || r.controller.Secure()
	}
	if none := (target.TLSFiles{}); !secureController && (o.controllerTLS != none || o.tls != none && !secureSwitches) {
		return nil, errors.New("TLS files are given for a target that is not encrypted; write it as ssl:HOST:PORT")
	}
	return routes, nil
}

// dial connects to the route's controller.
func (r route) dial(ctx context.Context) (net.Conn, error) {
	conn, err := r.controller.Dial(ctx, r.controller.tls)
	if err != nil {
		if bridge := bridgeTowards(context.WithoutCancel(ctx), r.controller.Target); bridge != "" {
			err = fmt.Errorf("%w; %s", err, inBandAdvice(bridge))
		}
	}
	return conn, err
}

// leadsTo reports whether dialling t would reach the listener at an address, so
// that the proxy would connect to itself without end.
func leadsTo(ctx context.Context, t target.Target, listening net.Addr) bool {
	own, isTCP := listening.(*net.TCPAddr)
	if !isTCP {
		return t.Address == listening.String()
	}
	host, port, _ := net.SplitHostPort(t.Address)
	if port != strconv.Itoa(own.Port) {
		return false
	}
	addresses, _ := net.DefaultResolver.LookupIP(ctx, "ip", host) // a failure shows when a switch connects
	interfaces, _ := net.InterfaceAddrs()
	return slices.ContainsFunc(addresses, func(ip net.IP) bool {
		local := ip.IsLoopback() || ip.IsUnspecified() || hasIP(interfaces, ip)
		return ip.Equal(own.IP) || own.IP.IsUnspecified() && local || ip.IsUnspecified() && own.IP.IsLoopback()
	})
}
