package sandbox

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"sync/atomic"
	"syscall"
	"time"

	"ovs-lru/internal/unixctl"
)

// Daemon names one of a sandbox's two processes.
type Daemon string

// The daemons of a sandbox.
const (
	Database Daemon = "ovsdb-server"
	Switch   Daemon = "ovs-vswitchd"
)

const (
	startTimeout = time.Minute
	exitTimeout  = time.Minute
	pollInterval = 2 * time.Millisecond
	reportLines  = 60
)

var sanitizerReport = regexp.MustCompile(`(?m)^.*(ERROR: \w+Sanitizer|WARNING: ThreadSanitizer|runtime error:)`)

// process is one life of a daemon.
type process struct {
	name    Daemon
	cmd     *exec.Cmd
	stderr  string // path of what it wrote to standard error
	control *unixctl.Client
	held    atomic.Bool   // its revalidators are paused
	done    chan struct{} // closed by the goroutine of spawn, once err is set
	err     error
}

// spawn starts cmd, in the network namespace at netns if that is not empty.
func spawn(name Daemon, cmd *exec.Cmd, dir, netns string) (*process, error) {
	p := &process{name: name, cmd: cmd, stderr: filepath.Join(dir, string(name)+".stderr"), done: make(chan struct{})}
	stderr, err := os.Create(p.stderr)
	if err != nil {
		return nil, err
	}
	defer stderr.Close()
	cmd.Stderr = stderr
	// Its own process group keeps Ctrl-C from reaching it before Close does.
	cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL, Setpgid: true}

	started := make(chan error)
	go func() {
		// Pdeathsig fires when the parent thread ends, so this one stays until
		// the child is gone.
		err := InNamespace(netns, func() error {
			if err := cmd.Start(); err != nil {
				return err
			}
			started <- nil
			p.err = cmd.Wait()
			return nil
		})
		if err != nil {
			started <- err
			return
		}
		close(p.done)
	}()
	if err := <-started; err != nil {
		return nil, fmt.Errorf("start %s: %w", name, err)
	}
	return p, nil
}

// connect waits until the process answers on its control socket.
func (p *process) connect(ctx context.Context, socket string) error {
	ctx, cancel := context.WithTimeout(ctx, startTimeout)
	defer cancel()
	for {
		client, err := unixctl.Dial(ctx, socket)
		if err == nil {
			if _, err = client.Call(ctx, "version"); err == nil {
				p.control = client
				return nil
			}
			_ = client.Close()
		}
		select {
		case <-p.done:
			return fmt.Errorf("%s ended at start (%v): %s", p.name, p.cmd.ProcessState, p.lastWords())
		case <-ctx.Done():
			return fmt.Errorf("wait for %s to start: %w", p.name, ctx.Err())
		case <-time.After(pollInterval):
		}
	}
}

func (p *process) ended() bool {
	select {
	case <-p.done:
		return true
	default:
		return false
	}
}

// kill ends the process as a crash would, and reports any earlier fault.
func (p *process) kill() error {
	if p.control != nil {
		defer p.control.Close()
	}
	if p.ended() {
		return p.verdict()
	}
	_ = p.cmd.Process.Kill() // Fails only if it has just ended.
	<-p.done
	return p.sanitizerError()
}

// stop asks the process to exit, which is when a sanitizer looks for leaks.
func (p *process) stop(socket string, exitArgs ...string) error {
	ctx, cancel := context.WithTimeout(context.Background(), exitTimeout)
	defer cancel()
	defer p.control.Close()
	_ = p.cmd.Process.Signal(syscall.SIGCONT) // A test may have frozen it.
	// A cancelled call may have broken p.control. Whether the request worked
	// shows in how the process ends.
	if client, err := unixctl.Dial(ctx, socket); err == nil {
		if p.held.Load() { // It would wait for them for ever.
			_, _ = client.Batch(ctx, release...)
		}
		_, _ = client.Call(ctx, "exit", exitArgs...)
		_ = client.Close()
	} else {
		_ = p.cmd.Process.Signal(syscall.SIGTERM)
	}
	select {
	case <-p.done:
		return p.verdict()
	case <-ctx.Done():
		_ = p.kill()
		return fmt.Errorf("%s did not exit within %v and was killed: %s", p.name, exitTimeout, p.lastWords())
	}
}

// verdict reports whether a process that has ended did so cleanly.
func (p *process) verdict() error {
	if err := p.sanitizerError(); err != nil {
		return err
	}
	if p.err != nil {
		return fmt.Errorf("%s ended with %w: %s", p.name, p.err, p.lastWords())
	}
	return nil
}

func (p *process) sanitizerError() error {
	text := readText(p.stderr)
	at := sanitizerReport.FindStringIndex(text)
	if at == nil {
		return nil
	}
	lines := strings.Split(text[at[0]:], "\n")
	return fmt.Errorf("%s has a sanitizer report:\n%s", p.name, strings.Join(lines[:min(len(lines), reportLines)], "\n"))
}

func (p *process) lastWords() string {
	lines := strings.Split(strings.TrimSpace(readText(p.stderr)), "\n")
	return strings.Join(lines[max(0, len(lines)-reportLines):], "\n")
}

// readText returns a log's contents, or why they are missing.
func readText(path string) string {
	text, err := os.ReadFile(path)
	if err != nil {
		return err.Error()
	}
	return string(text)
}
