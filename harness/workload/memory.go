package workload

import (
	"errors"
	"io"
)

// Memory is a workload held whole in memory.
type Memory struct {
	About   Info
	Packets []Packet
	Flows   []Flow // by flow number
}

// Load reads one pass of w into memory.
func Load(w Workload) (*Memory, error) {
	stream, err := w.Open()
	if err != nil {
		return nil, err
	}
	m := &Memory{About: w.Info()}
	buf := make([]Packet, 4096)
	for {
		n, err := stream.Read(buf)
		for _, p := range buf[:n] {
			if int(p.Flow) == len(m.Flows) {
				m.Flows = append(m.Flows, stream.Flow(p.Flow))
			}
		}
		m.Packets = append(m.Packets, buf[:n]...)
		if errors.Is(err, io.EOF) {
			return m, stream.Close()
		}
		if err != nil {
			return nil, errors.Join(err, stream.Close())
		}
	}
}

// Info implements Workload.
func (m *Memory) Info() Info { return m.About }

// Open implements Workload.
func (m *Memory) Open() (Stream, error) { return &memoryStream{m.Packets, m.Flows}, nil }

type memoryStream struct {
	unread []Packet
	flows  []Flow
}

func (s *memoryStream) Read(buf []Packet) (int, error) {
	if len(s.unread) == 0 {
		return 0, io.EOF
	}
	n := copy(buf, s.unread)
	s.unread = s.unread[n:]
	return n, nil
}

func (s *memoryStream) Flow(id uint32) Flow { return s.flows[id] }

func (s *memoryStream) Close() error { return nil }
