package sandboxtest

import (
	_ "embed"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strconv"
	"syscall"
	"testing"
)

//go:embed learning_switch.py
var learningSwitch []byte

// TestController starts ovs-testcontroller on loopback with the given options,
// such as "--max-idle=5", and returns its address as "127.0.0.1:PORT". It is
// stopped when the test ends.
func TestController(t testing.TB, options ...string) string {
	t.Helper()
	return startController(t, "ovs-testcontroller", "openvswitch-testcontroller", nil, func(port string) []string {
		return append(options[:len(options):len(options)], "--unixctl=none", "-vsyslog:off", "ptcp:"+port+":127.0.0.1")
	})
}

// OSKen starts os-ken on loopback and returns its address as "127.0.0.1:PORT".
// args are options of osken-manager and the applications to run, as module
// names or absolute paths. It is stopped when the test ends.
func OSKen(t testing.TB, args ...string) string {
	t.Helper()
	return startOSKen(t, nil, args...)
}

// OSKenLearningSwitch is OSKen with an OpenFlow 1.3 learning switch. Its entries
// match in_port, eth_src and eth_dst, and idle out after the given seconds.
func OSKenLearningSwitch(t testing.TB, idleTimeout int) string {
	t.Helper()
	app := filepath.Join(t.TempDir(), "learning_switch.py")
	check(t, os.WriteFile(app, learningSwitch, 0o600))
	return startOSKen(t, []string{"IDLE_TIMEOUT=" + strconv.Itoa(idleTimeout)}, app)
}

func startOSKen(t testing.TB, env []string, args ...string) string {
	t.Helper()
	return startController(t, "osken-manager", "python3-os-ken", env, func(port string) []string {
		return append([]string{"--ofp-listen-host=127.0.0.1", "--ofp-tcp-listen-port=" + port}, args...)
	})
}

func startController(t testing.TB, program, debianPackage string, env []string, args func(port string) []string) string {
	t.Helper()
	if !isolated() {
		t.Fatal("a controller needs a network namespace of its own: call sandboxtest.Isolate in TestMain")
	}
	path, err := exec.LookPath(program)
	if err != nil {
		Missing(t, fmt.Sprintf("%s is missing: install %s", program, debianPackage))
	}
	dir := t.TempDir()
	log, err := os.Create(filepath.Join(dir, "output"))
	check(t, err)
	t.Cleanup(func() { _ = log.Close() })

	port := freePort(t)
	cmd := exec.CommandContext(t.Context(), path, args(port)...)
	cmd.Dir, cmd.Stdout, cmd.Stderr = dir, log, log
	cmd.Env = append(os.Environ(), "OVS_RUNDIR="+dir, "PYTHONDONTWRITEBYTECODE=1")
	cmd.Env = append(cmd.Env, env...)
	cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	done := make(chan struct{}) // closed below, once runErr is set
	var runErr error
	go func() {
		runtime.LockOSThread() // Pdeathsig fires when the parent thread ends.
		defer runtime.UnlockOSThread()
		runErr = cmd.Run()
		close(done)
	}()
	t.Cleanup(func() {
		<-done // The test's context has ended, which kills it.
		if output, err := os.ReadFile(log.Name()); err == nil && t.Failed() {
			t.Logf("%s wrote:\n%s", program, output)
		}
	})

	address := net.JoinHostPort("127.0.0.1", port)
	Eventually(t, program+" to listen", func() bool {
		select {
		case <-done:
			t.Fatalf("%s ended at start: %v", program, runErr)
		default:
		}
		conn, err := net.Dial("tcp", address)
		return err == nil && conn.Close() == nil
	})
	return address
}

// freePort returns a loopback port that was free a moment ago.
func freePort(t testing.TB) string {
	t.Helper()
	listener, err := net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
	check(t, err)
	defer listener.Close()
	return strconv.Itoa(int(listener.Addr().(*net.TCPAddr).AddrPort().Port()))
}
