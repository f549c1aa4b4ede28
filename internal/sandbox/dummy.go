package sandbox

import (
	"context"
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"io"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

	"ovs-lru/internal/unixctl"
)

const (
	dummyQueue = 100 // frames that a dummy port holds; it drops any more

	pcapFileHeader   = 24
	pcapRecordHeader = 16
	pcapLengthOffset = 8
)

// PortName returns the interface name of a bridge's dummy port.
func PortName(bridge string, port int) string { return fmt.Sprintf("%s-p%d", bridge, port) }

// AddPort adds a dummy port with the given OpenFlow number. What it sends is
// kept in the run directory, for Sent.
func (s *Sandbox) AddPort(ctx context.Context, bridge string, port int) error {
	_, err := s.Vsctl(ctx, s.addPortArgs(bridge, port)...)
	return err
}

func (s *Sandbox) addPortArgs(bridge string, port int) []string {
	name := PortName(bridge, port)
	return []string{
		"--", "add-port", bridge, name, "--", "set", "Interface", name, "type=dummy",
		"ofport_request=" + strconv.Itoa(port), "options:tx_pcap=" + strconv.Quote(filepath.Join(s.dir.path, name+".pcap")),
	}
}

// SetLink brings a dummy port up or down, and waits until the bridge has seen
// it. A dummy port still carries frames while it is down.
func (s *Sandbox) SetLink(ctx context.Context, bridge string, port int, up bool) error {
	state := "down"
	if up {
		state = "up"
	}
	if _, err := s.Appctl(ctx, "netdev-dummy/set-admin-state", PortName(bridge, port), state); err != nil {
		return err
	}
	return s.Turn(ctx, 1)
}

// Turn returns once the switch's main loop has run n more times. In each turn
// it takes one frame from each dummy port.
func (s *Sandbox) Turn(ctx context.Context, n int) error {
	_, err := s.Batch(ctx, turns(n)...)
	return err
}

// turns returns harmless commands that take the switch more than n turns.
func turns(n int) []unixctl.Command {
	const commandsPerTurn = 10 // at most, for each connection
	return slices.Repeat([]unixctl.Command{{"version"}}, n*commandsPerTurn+1)
}

// Warp moves the stopped clock forward in one step, and then does as Sweep.
// The switch itself sleeps for 10 ms in each step.
func (s *Sandbox) Warp(ctx context.Context, d time.Duration) error {
	if err := s.MoveClock(ctx, d); err != nil {
		return err
	}
	return s.Sweep(ctx)
}

// MoveClock advances the switch's clock, and does not wait for a sweep.
func (s *Sandbox) MoveClock(ctx context.Context, d time.Duration) error {
	_, err := s.Appctl(ctx, "time/warp", strconv.FormatInt(d.Milliseconds(), 10))
	return err
}

// Inject makes Ethernet frames arrive on a dummy port, and returns when the
// switch has forwarded them and sent any packet-ins.
func (s *Sandbox) Inject(ctx context.Context, bridge string, port int, frames ...[]byte) error {
	for chunk := range slices.Chunk(frames, dummyQueue) {
		args := []string{PortName(bridge, port)}
		for _, frame := range chunk {
			args = append(args, hex.EncodeToString(frame))
		}
		if _, err := s.Appctl(ctx, "netdev-dummy/receive", args...); err != nil {
			return err
		}
		if err := s.Turn(ctx, len(chunk)+1); err != nil {
			return err
		}
	}
	return nil
}

// Sent returns the frames that have left a bridge since the last call, by port.
// A port that sent nothing has no key.
func (s *Sandbox) Sent(bridge string) (map[int][][]byte, error) {
	files, err := os.ReadDir(s.dir.path)
	if err != nil {
		return nil, err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	sent := map[int][][]byte{}
	for _, file := range files {
		number := strings.TrimSuffix(strings.TrimPrefix(file.Name(), bridge+"-p"), ".pcap")
		port, err := strconv.Atoi(number)
		if err != nil || file.Name() != PortName(bridge, port)+".pcap" {
			continue
		}
		frames, next, err := readCapture(filepath.Join(s.dir.path, file.Name()), s.captured[file.Name()])
		if err != nil {
			return nil, err
		}
		s.captured[file.Name()] = next
		if len(frames) > 0 {
			sent[port] = frames
		}
	}
	return sent, nil
}

// readCapture returns the whole records of a growing pcap file from offset
// on, and the offset after them.
func readCapture(path string, offset int64) ([][]byte, int64, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, 0, err
	}
	defer file.Close()
	offset = max(offset, pcapFileHeader)
	data, err := io.ReadAll(io.NewSectionReader(file, offset, math.MaxInt64-offset))
	if err != nil {
		return nil, 0, err
	}
	var frames [][]byte
	for len(data) >= pcapRecordHeader {
		end := pcapRecordHeader + int(binary.NativeEndian.Uint32(data[pcapLengthOffset:]))
		if end > len(data) {
			break
		}
		frames = append(frames, data[pcapRecordHeader:end:end])
		data, offset = data[end:], offset+int64(end)
	}
	return frames, offset, nil
}
