package datapath

import (
	"flag"
	"fmt"
	"os"
	"strings"
	"sync"
	"testing"
	"text/tabwriter"
	"time"

	"ovs-lru/internal/openflow"
	"ovs-lru/internal/sandbox"
)

var (
	changeSwitches = flag.String("switches", "stock,long,ours", "`list` of switches or policies in the benchmark of changes")
	warmUp         = flag.Duration("warm-up", time.Minute, "time before the first change in that benchmark")
	decoys         = flag.Int("decoys", len(decoyMatches), "entries in each table of that benchmark that no flow matches, up to 3")
	rowLength      = flag.Duration("row", time.Minute, "time for each rate of changes in that benchmark")
)

const (
	pipelineTables = 30
	returnGap      = 30 * time.Second
	sendInterval   = 25 * time.Millisecond

	// The probes are live flows, and the only ones that a change touches. It moves
	// them between two ports, and has taken effect when the last of them has moved.
	probes     = 16
	probeMask  = 1
	probeTable = pipelineTables / 2
	probePort  = 100
)

// Each makes every lookup try another mask, and so every translation dearer.
var decoyMatches = []string{"reg5=1", "metadata=1", "ip,ip_dst=192.0.2.1"}

// longPipeline returns tables that each pass a packet on to the next.
func longPipeline() []string {
	rules := maskRules(1+probeMask, "resubmit(,1)")
	for table := 1; table < pipelineTables; table++ {
		onward := fmt.Sprintf("resubmit(,%d)", table+1)
		if table == pipelineTables-1 {
			onward = "output:1"
		}
		rules = append(rules, fmt.Sprintf("table=%d,priority=0,actions=%s", table, onward))
		for _, match := range decoyMatches[:*decoys] {
			rules = append(rules, fmt.Sprintf("table=%d,priority=1,%s,actions=drop", table, match))
		}
	}
	return rules
}

// changing is a switch in real time, with flows that return and a controller.
type changing struct {
	*subject
	conn    *openflow.Conn
	start   time.Time
	sent    int // packets of the returning flows
	changes int
}

func newChanging(b *testing.B, policy string) *changing {
	c := &changing{subject: newSubject(b, policy, sandbox.Options{RealTime: true})}
	must(b, c.AddBridge(b.Context(), bridge, 0))
	c.addLanes()
	must(b, c.AddPort(b.Context(), bridge, probePort))
	must(b, c.AddPort(b.Context(), bridge, probePort+1))
	c.ofctlFile("add-flows", bridge, longPipeline()...)
	c.conn = c.connect(openflow.Version13)
	c.moveProbes()
	c.appctl("upcall/set-flow-limit", fmt.Sprint(defaultLimit))
	return c
}

func (c *changing) moveProbes() (port int) {
	c.changes++
	port = probePort + c.changes%2
	mod := openflow.NewFlowMod(openflow.FlowAdd)
	mod.Table, mod.Priority = probeTable, 2
	mod.Match = openflow.Match{openflow.Exact(openflow.EthType, 0x800), openflow.Exact(openflow.IPProto, 17), openflow.Exact(openflow.UDPDst, probeMask)}
	mod.Instructions = []openflow.Instruction{openflow.Apply(openflow.Output(uint32(port)))}
	must(c.t, c.conn.Send(mod))
	c.barrier()
	return port
}

func (c *changing) barrier() {
	_, err := c.conn.Call(c.t.Context(), openflow.BarrierRequest{}, nil)
	must(c.t, err)
}

// tick sends the probes and the packets that are due, and returns the probes that left by each port.
func (c *changing) tick() map[int][][]byte {
	time.Sleep(sendInterval - time.Since(c.start)%sendInterval)
	var packets []packet
	for i := range probes {
		packets = append(packets, packet{flow: *flowCount + i, mask: probeMask})
	}
	for due := int(time.Since(c.start).Seconds() / returnGap.Seconds() * float64(*flowCount)); c.sent < due; c.sent++ {
		packets = append(packets, packet{flow: c.sent % *flowCount})
	}
	c.send(packets)
	sent, err := c.Sent(bridge)
	must(c.t, err)
	return sent
}

func (c *changing) tickUntil(at time.Duration) {
	for time.Since(c.start) < at {
		c.tick()
	}
	c.barrier() // The switch drops a connection that is silent for long.
}

// row runs from one moment to another, with a change in each gap from first on.
// It returns the upcalls, the revalidators' CPU time and the median delay of a change.
func (c *changing) row(from, first, gap time.Duration) [3]string {
	c.tickUntil(from)
	upcalls, cpu := c.counts().Upcalls, c.cpu("revalidator")
	var delays []float64
	for at := from + first; at < from+*rowLength; at += gap {
		c.tickUntil(at)
		start := time.Now()
		for port := c.moveProbes(); len(c.tick()[port]) < probes; {
			if time.Since(start) > time.Minute {
				c.t.Fatalf("%s: a change has not taken effect after a minute", c.policy)
			}
		}
		delays = append(delays, time.Since(start).Seconds())
	}
	c.tickUntil(from + *rowLength)
	return [3]string{
		fmt.Sprint(c.counts().Upcalls - upcalls),
		fmt.Sprintf("%.1f", (c.cpu("revalidator") - cpu).Seconds()),
		fmt.Sprintf("%.0f", 1000*quantile(delays, 0.5)),
	}
}

// BenchmarkChanges gives the cost of changes to the tables that touch none of
// many returning flows. The switches run at once, and take turns to be changed.
func BenchmarkChanges(b *testing.B) {
	gaps := []time.Duration{30 * time.Second, 5 * time.Second}
	names := strings.Split(*changeSwitches, ",")
	var switches []*changing
	for _, name := range names {
		switches = append(switches, newChanging(b, name))
	}
	rows := make([][][3]string, len(switches))
	var running sync.WaitGroup
	for i, c := range switches {
		running.Go(func() {
			c.start = time.Now()
			for row, gap := range gaps {
				first := gaps[len(gaps)-1] * time.Duration(i) / time.Duration(len(switches))
				rows[i] = append(rows[i], c.row(*warmUp+time.Duration(row)**rowLength, first, gap))
			}
		})
	}
	if running.Wait(); b.Failed() {
		return
	}

	fmt.Printf("\n%d flows that each return every %v, %d tables, %v for each row. Cells are %s.\n",
		*flowCount, returnGap, pipelineTables, *rowLength, strings.Join(names, " / "))
	table := tabwriter.NewWriter(os.Stdout, 0, 0, 3, ' ', 0)
	fmt.Fprintln(table, "A change every\tUpcalls\tRevalidators' CPU, s\tMedian ms until a change takes effect")
	for row, gap := range gaps {
		fmt.Fprint(table, gap)
		for column := range 3 {
			var cell []string
			for i := range switches {
				cell = append(cell, rows[i][row][column])
			}
			fmt.Fprint(table, "\t", strings.Join(cell, " / "))
		}
		fmt.Fprintln(table)
	}
	must(b, table.Flush())
	for _, c := range switches {
		fmt.Printf("%s has %d flows and %.0f MB\n", c.policy, c.counts().Flows, c.memory()/1e6)
		if c.patched() {
			fmt.Print(c.appctl("retention/show"))
		}
	}
	b.ReportMetric(0, "ns/op")
}
