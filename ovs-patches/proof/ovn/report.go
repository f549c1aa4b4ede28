package main

import (
	"errors"
	"fmt"
	"io"
	"slices"
	"text/tabwriter"
	"time"

	"ovs-lru/internal/sandbox"
	"ovs-lru/ovs-patches/proof/internal/footprint"
)

// usage is what the first chassis's switch spent in a phase, and how the network did.
type usage struct {
	upcalls     int64
	cpu         time.Duration
	memory      int64 // resident bytes, at the end
	flows       int   // at the end
	failedCalls int64
	lostOneOffs int64
	shown       string // retention/show, if asked for
}

// read returns the usage since the network was built.
func (n *network) read() (u usage, err error) {
	c := n.chassis[0]
	counts, err := c.DatapathCounts(n.ctx)
	if err != nil {
		return u, err
	}
	u = usage{upcalls: counts.Upcalls, flows: counts.Flows, failedCalls: n.failedCalls.Load(), lostOneOffs: n.oneOffsSent.Load() - n.oneOffsArrived.Load()}
	if u.cpu, err = footprint.CPU(c.PID(sandbox.Switch)); err != nil {
		return u, err
	}
	if u.memory, err = footprint.Resident(c.PID(sandbox.Switch)); err != nil {
		return u, err
	}
	if *show && n.patched {
		u.shown, err = c.Appctl(n.ctx, "retention/show")
	}
	return u, err
}

func (n *network) measure(work func() error) (usage, error) {
	before, err := n.read()
	if err == nil {
		err = work()
	}
	if err != nil {
		return usage{}, err
	}
	u, err := n.read()
	u.upcalls -= before.upcalls
	u.cpu -= before.cpu
	u.failedCalls -= before.failedCalls
	u.lostOneOffs = max(0, u.lostOneOffs-before.lostOneOffs)
	return u, err
}

// report prints a phase, with a column for each network. It returns an error if
// a network lost over 1% of the traffic, since its figures then mean little.
func report(w io.Writer, p phase, calls int, networks []*network, spent []usage) error {
	named := func(name string) *usage {
		if i := slices.IndexFunc(networks, func(n *network) bool { return n.name == name }); i >= 0 {
			return &spent[i]
		}
		return nil
	}
	stock, long := named("stock"), named("long")

	table := tabwriter.NewWriter(w, 10, 0, 2, ' ', tabwriter.AlignRight)
	fmt.Fprintf(table, "\n%-40s\t", fmt.Sprintf("%s: %.0f s, %d calls", p.name, p.length.Seconds(), calls))
	for _, n := range networks {
		fmt.Fprint(table, n.name, "\t")
	}
	row := func(title, format string, value func(usage) any) {
		fmt.Fprintf(table, "\n  %-38s\t", title)
		for _, u := range spent {
			fmt.Fprintf(table, format+"\t", value(u))
		}
	}
	row("upcalls", "%d", func(u usage) any { return u.upcalls })
	if stock != nil && long != nil && stock.upcalls > long.upcalls {
		row("  share of long's saving", "%.1f%%", func(u usage) any {
			return 100 * float64(stock.upcalls-u.upcalls) / float64(stock.upcalls-long.upcalls)
		})
	}
	row("CPU, s", "%.2f", func(u usage) any { return u.cpu.Seconds() })
	if stock != nil {
		row("  times stock's", "%.2f", func(u usage) any { return u.cpu.Seconds() / stock.cpu.Seconds() })
	}
	row("memory, MB", "%.1f", func(u usage) any { return float64(u.memory) / 1e6 })
	if stock != nil {
		row("  times stock's", "%.2f", func(u usage) any { return float64(u.memory) / float64(stock.memory) })
	}
	row("flows", "%d", func(u usage) any { return u.flows })
	if stock != nil && p.name == quietPhase {
		perFlow := func(u usage, extra float64) any {
			if u.flows < stock.flows+1000 || stock.upcalls > int64(u.flows/10) { // Other costs would hide theirs.
				return "-"
			}
			return fmt.Sprintf("%.1f", extra/float64(u.flows-stock.flows))
		}
		row("  each beyond stock's: µs a round", "%s", func(u usage) any {
			return perFlow(u, float64((u.cpu-stock.cpu).Microseconds())/float64(p.length/roundPeriod))
		})
		row("  and kB", "%s", func(u usage) any { return perFlow(u, float64(u.memory-stock.memory)/1e3) })
	}
	row("failed calls and lost datagrams", "%d", func(u usage) any { return u.failedCalls + u.lostOneOffs })
	fmt.Fprintln(table)
	faults := []error{table.Flush()}

	for i, u := range spent {
		if u.shown != "" {
			fmt.Fprintf(w, "%s: %s", networks[i].name, u.shown)
		}
		if 100*u.failedCalls > int64(calls) || 100*u.lostOneOffs > int64(*stormFlows) {
			faults = append(faults, fmt.Errorf("%s, %s: %d calls failed and %d datagrams were lost", networks[i].name, p.name, u.failedCalls, u.lostOneOffs))
		}
	}
	return errors.Join(faults...)
}
