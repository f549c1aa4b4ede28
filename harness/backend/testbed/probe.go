package testbed

import (
	"context"
	"errors"
	"fmt"
	"net"

	"ovs-lru/internal/openflow"
)

// Parts of OpenFlow 1.4 that only the probe needs.
const (
	statsPort      openflow.StatsKind = 4
	statsTableDesc openflow.StatsKind = 14

	tableVacancyEvents = 1 << 3
	propertyVacancy    = 3
)

// probe reads one switch over a connection of its own. It speaks OpenFlow 1.4,
// whose vacancy counts inactive entries as free; the entry count of 1.3 cannot.
type probe struct {
	conn *openflow.Conn

	lookups, lookupsBefore int64 // during the run, and before it
	occupancy              occupancy
}

func dialProbe(ctx context.Context, socket string) (*probe, error) {
	conn, err := new(net.Dialer).DialContext(ctx, "unix", socket)
	if err != nil {
		return nil, err
	}
	p := &probe{conn: openflow.NewConn(conn)}
	if err := p.conn.Handshake(ctx, openflow.Version14); err != nil {
		return nil, errors.Join(err, conn.Close())
	}
	return p, nil
}

func (p *probe) call(ctx context.Context, request openflow.Body) ([]openflow.Message, error) {
	ctx, cancel := context.WithTimeout(ctx, replyTimeout)
	defer cancel()
	return p.conn.Call(ctx, request, nil)
}

// readTable updates the lookups and the occupancy of table 0, which has
// missEntries table-miss entries.
func (p *probe) readTable(ctx context.Context, missEntries int) error {
	parts, err := p.call(ctx, openflow.TableStatsRequest{})
	if err != nil {
		return err
	}
	reply, err := openflow.ParseTableStatsReply(parts[0])
	if err != nil {
		return err
	}
	if len(reply.Tables) == 0 {
		return errors.New("the switch has no table")
	}
	p.lookups = int64(reply.Tables[0].Lookups) - p.lookupsBefore
	p.occupancy.see(max(int(reply.Tables[0].Active)-missEntries, 0))
	return nil
}

// enableVacancy makes the switch report the vacancy of table 0. With
// thresholds of 0% and 100% it sends no events.
func (p *probe) enableVacancy() error {
	return p.conn.Send(openflow.Raw{Type: openflow.TypeTableMod, Payload: []byte{
		0, 0, 0, 0, 0, 0, 0, tableVacancyEvents,
		0, propertyVacancy, 0, 8, 0, 100, 0, 0,
	}})
}

// vacancy returns the percentage of table 0 that no active entry uses.
func (p *probe) vacancy(ctx context.Context) (int, error) {
	tables, err := p.records(ctx, openflow.Stats{Kind: statsTableDesc}, 8)
	if err != nil {
		return 0, err
	}
	for _, table := range tables[:min(1, len(tables))] {
		// Both properties that a table can have are 8 bytes long.
		for property := table[8:]; len(property) >= 8; property = property[8:] {
			if be.Uint16(property) == propertyVacancy {
				return int(property[6]), nil
			}
		}
	}
	return 0, errors.New("the switch reports no vacancy")
}

// transmitted returns the number of packets that have left ports 1 to last.
func (p *probe) transmitted(ctx context.Context, last int) (int64, error) {
	request := openflow.Stats{Kind: statsPort, Body: be.AppendUint64(nil, uint64(openflow.PortAny)<<32)}
	ports, err := p.records(ctx, request, 32)
	var total int64
	for _, port := range ports {
		if be.Uint32(port[4:]) <= uint32(last) {
			total += int64(be.Uint64(port[24:]))
		}
	}
	return total, err
}

// records splits a reply into records, each of which starts with its length.
func (p *probe) records(ctx context.Context, request openflow.Stats, minLen int) ([][]byte, error) {
	parts, err := p.call(ctx, request)
	if err != nil {
		return nil, err
	}
	var records [][]byte
	for _, part := range parts {
		stats, err := openflow.ParseStats(part)
		if err != nil {
			return nil, err
		}
		for body := stats.Body; len(body) >= minLen; {
			n := int(be.Uint16(body))
			if n < minLen || n > len(body) {
				return nil, fmt.Errorf("%w: a record of %d bytes", openflow.ErrMalformed, n)
			}
			records, body = append(records, body[:n]), body[n:]
		}
	}
	return records, nil
}
