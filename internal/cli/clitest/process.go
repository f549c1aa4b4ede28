package clitest

import (
	"fmt"
	"io"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"ovs-lru/internal/sandbox/sandboxtest"
)

// AsCommand, in the environment, makes a test binary run as its command.
const AsCommand = "OVS_LRU_TEST_AS_COMMAND=1"

// Main is the TestMain of a command whose tests start os.Args[0] as that command.
func Main(m *testing.M, main func()) {
	if slices.Contains(os.Environ(), AsCommand) {
		main()
	}
	m.Run()
}

// Server is a child process with a web listener. It ends with the test at the latest.
type Server struct {
	*exec.Cmd
	Address string // of the listener

	t       testing.TB
	logPath string
}

var listening = regexp.MustCompile(`msg="Listening on" address=(\S+)\n`)

// Start runs a program that takes --web.listen-address and logs its address as
// exporter-toolkit does, and returns once it listens.
func Start(t testing.TB, env []string, program string, args ...string) *Server {
	t.Helper()
	args = append(slices.Clip(args), "--web.listen-address=127.0.0.1:0")
	s := &Server{Cmd: exec.CommandContext(t.Context(), program, args...), t: t, logPath: filepath.Join(t.TempDir(), "log")}
	log, err := os.Create(s.logPath)
	s.check(err)
	defer log.Close()
	s.Env, s.Stderr = append(slices.Clip(env), AsCommand, "GORACE=halt_on_error=1 atexit_sleep_ms=0"), log
	s.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	started := make(chan error)
	go func() {
		// Pdeathsig fires when the parent thread ends, and a sandbox ends threads.
		runtime.LockOSThread()
		defer runtime.UnlockOSThread()
		started <- s.Start()
		<-t.Context().Done()
	}()
	s.check(<-started)
	t.Cleanup(func() {
		_ = s.Wait() // the test's context has killed it, if the test did not
		if text := s.Log(); t.Failed() || strings.Contains(text, "DATA RACE") {
			t.Errorf("%s logged:\n%s", program, text)
		}
	})
	sandboxtest.Eventually(t, program+" to listen", func() bool { return listening.MatchString(s.Log()) })
	s.Address = listening.FindStringSubmatch(s.Log())[1]
	return s
}

func (s *Server) check(err error) {
	s.t.Helper()
	if err != nil {
		s.t.Fatal(err)
	}
}

// Log returns what the process has written to standard error.
func (s *Server) Log() string {
	text, err := os.ReadFile(s.logPath)
	s.check(err)
	return string(text)
}

// Stop ends the process, and returns its exit status, or -1 if it had none.
func (s *Server) Stop(signal syscall.Signal) int {
	s.check(s.Process.Signal(signal))
	_ = s.Wait() // the status tells
	return s.ProcessState.ExitCode()
}

// Get fetches a page.
func (s *Server) Get(path string) (status int, body string) {
	s.t.Helper()
	request, err := http.NewRequestWithContext(s.t.Context(), http.MethodGet, "http://"+s.Address+path, nil)
	s.check(err)
	response, err := http.DefaultClient.Do(request)
	s.check(err)
	defer response.Body.Close()
	content, err := io.ReadAll(response.Body)
	s.check(err)
	return response.StatusCode, string(content)
}

// Metric scrapes one series, and returns -1 if it is absent.
func (s *Server) Metric(series string) float64 {
	s.t.Helper()
	_, page := s.Get("/metrics")
	for line := range strings.Lines(page) {
		if text, ok := strings.CutPrefix(line, series+" "); ok {
			value, err := strconv.ParseFloat(strings.TrimSpace(text), 64)
			s.check(err)
			return value
		}
	}
	return -1
}

// Await returns when a series has the given value.
func (s *Server) Await(series string, value float64) {
	s.t.Helper()
	sandboxtest.Eventually(s.t, fmt.Sprint(series, " to be ", value), func() bool { return s.Metric(series) == value })
}
