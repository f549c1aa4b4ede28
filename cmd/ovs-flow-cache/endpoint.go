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

func (o *options) endpoints() (switches, controller endpoint, err error) {
	if o.controller == "" {
		return switches, controller, errors.New("no controller given; add --controller tcp:HOST:PORT")
	}
	if switches, err = newEndpoint("--listen", o.listen, o.tls); err != nil {
		return switches, controller, err
	}
	controller, err = newEndpoint("--controller", o.controller, target.TLSFiles{
		PrivateKey:  cmp.Or(o.controllerTLS.PrivateKey, o.tls.PrivateKey),
		Certificate: cmp.Or(o.controllerTLS.Certificate, o.tls.Certificate),
		CACert:      cmp.Or(o.controllerTLS.CACert, o.tls.CACert),
	})
	var none target.TLSFiles
	if err == nil && !controller.Secure() && (o.controllerTLS != none || o.tls != none && !switches.Secure()) {
		err = errors.New("TLS files are given for a target that is not encrypted; write it as ssl:HOST:PORT")
	}
	return switches, controller, err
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
		local := ip.IsLoopback() || ip.IsUnspecified() || slices.ContainsFunc(interfaces, func(a net.Addr) bool {
			network, ok := a.(*net.IPNet)
			return ok && network.IP.Equal(ip)
		})
		return ip.Equal(own.IP) || own.IP.IsUnspecified() && local || ip.IsUnspecified() && own.IP.IsLoopback()
	})
}
