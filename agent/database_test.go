package agent

import (
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"ovs-lru/agent/internal/database"
	"ovs-lru/internal/sandbox"
	"ovs-lru/internal/sandbox/sandboxtest"
	"ovs-lru/internal/target"
	"ovs-lru/internal/unixctl"
)

// tellDatabase runs a control command of ovsdb-server.
func (r rig) tellDatabase(command string, args ...string) {
	r.Helper()
	control, err := unixctl.Dial(r.Context(), r.ovs.ControlSocket(sandbox.Database))
	r.check(err)
	defer control.Close()
	_, err = control.Call(r.Context(), command, args...)
	r.check(err)
}

func listeningPort(t *testing.T, log func() string) string {
	t.Helper()
	var match []string
	sandboxtest.Eventually(t, "the database to listen", func() bool {
		match = regexp.MustCompile(`listening on port (\d+)\n`).FindStringSubmatch(log())
		return match != nil
	})
	return match[1]
}

func TestDatabaseOverTCP(t *testing.T) {
	r := newRig(t)
	r.tellDatabase("ovsdb-server/add-remote", "ptcp:0:127.0.0.1")
	port := listeningPort(t, func() string { return r.ovs.Log(sandbox.Database) })
	r.start(Config{DB: "tcp:127.0.0.1:" + port, Headroom: withHeadroom.Headroom}).step(0)
	r.expectConfig("br0", headroomConfig)
}

// makeReadOnly makes the server a backup, which is read-only even while its
// active server is missing.
func (r rig) makeReadOnly() {
	r.Helper()
	r.tellDatabase("ovsdb-server/set-active-ovsdb-server", "unix:"+filepath.Join(r.ovs.Dir(), "active.sock"))
	r.tellDatabase("ovsdb-server/connect-active-ovsdb-server")
}

func TestReadOnlyDatabaseIsDownWhetherOrNotAWriteIsDue(t *testing.T) {
	r := newRig(t)
	r.makeReadOnly()
	for _, config := range []Config{withHeadroom, {}} {
		a := r.start(config)
		a.failSteps("not allowed")
		a.expectMetrics("ovs_lru_up 1", "ovs_lru_database_up 0")
		a.expectLog("WARN", 1)
		a.expectLog("or run with --no-tune", 1)
		a.expectLog("target changed", 0)
		r.check(a.Close())
	}
}

func TestFullDiskStaysDownUntilAWriteSucceeds(t *testing.T) {
	signal.Ignore(syscall.SIGXFSZ) // The server inherits this, and so sees an error instead of dying.
	defer signal.Reset(syscall.SIGXFSZ)
	r := newRig(t)
	limitFiles := func(size uint64) {
		r.check(unix.Prlimit(r.ovs.PID(sandbox.Database), unix.RLIMIT_FSIZE, &unix.Rlimit{Cur: size, Max: unix.RLIM_INFINITY}, nil))
	}
	a := r.start(Config{})
	a.step(0)
	r.mixedTraffic()
	limitFiles(1)
	// Only the first of these steps decides on a change.
	for _, now := range []time.Duration{60, 65, 70} {
		if err := a.Step(t.Context(), now*time.Second); err == nil || !strings.Contains(err.Error(), "disk space") {
			t.Fatalf("at %d s: %v", now, err)
		}
		a.expectMetrics("ovs_lru_database_up 0")
	}
	limitFiles(unix.RLIM_INFINITY)
	a.step(75 * time.Second)
	a.expectMetrics("ovs_lru_database_up 1", "ovs_lru_database_writes_total 1")
}

func TestCheckForWritesChangesNothing(t *testing.T) {
	r := newRig(t)
	// The file has a record of each transaction that changed a bridge.
	records := func() int {
		file, err := os.ReadFile(r.ovs.DBFile())
		r.check(err)
		return strings.Count(string(file), `"Bridge":`)
	}
	a, before := r.start(Config{}), records()
	a.step(0)
	a.step(time.Minute)
	a.expectMetrics("ovs_lru_database_up 1")
	if after := records(); after != before {
		t.Errorf("the records of bridges went from %d to %d", before, after)
	}
}

func TestAddressesThatVsctlTakes(t *testing.T) {
	r, other := newRig(t), newRig(t)
	long := filepath.Join(t.TempDir(), strings.Repeat("d", 120))
	r.check(os.Symlink(r.ovs.Dir(), long))
	absent := "unix:" + filepath.Join(r.ovs.Dir(), "absent.sock")
	for _, config := range []Config{
		{DB: "unix:db.sock"},
		{DB: "unix:" + long + "/db.sock"},
		{DB: absent + "," + r.ovs.DB()},
		{DB: other.ovs.DB() + ", cid:0c5e0a4e-0000-4000-8000-000000000000, unix:db.sock"},
		{Control: filepath.Base(r.ovs.ControlSocket(sandbox.Switch))},
		{Control: filepath.Join(long, filepath.Base(r.ovs.ControlSocket(sandbox.Switch)))},
	} {
		config.Headroom = withHeadroom.Headroom
		a := r.start(config)
		a.step(0)
		r.expectConfig("br0", headroomConfig)
		r.check(a.Close())
		r.expectConfig("br0", "retain-tables=0")
	}
	other.expectConfig("br0", "retain-tables=0")
}

func TestDatabaseAtAnAwkwardRelativePath(t *testing.T) {
	r := newRig(t)
	t.Chdir(r.ovs.Dir())
	r.check(os.Symlink("db.sock", "a b?%#.sock"))
	r.start(Config{DB: "unix:a b?%#.sock", Headroom: withHeadroom.Headroom}).step(0)
	r.expectConfig("br0", headroomConfig)
}

// Our builds of Open vSwitch may lack SSL, so this test uses the distribution's
// ovsdb-server, and its ovs-pki as an operator would.
func TestDatabaseOverSSL(t *testing.T) {
	if _, err := exec.LookPath("ovs-pki"); err != nil {
		sandboxtest.Missing(t, "ovs-pki is missing: install openvswitch-common")
	}
	dir := t.TempDir()
	command := func(name string, args ...string) *exec.Cmd {
		cmd := exec.CommandContext(t.Context(), name, args...)
		cmd.Dir, cmd.Env = dir, append(os.Environ(), "OVS_RUNDIR="+dir)
		return cmd
	}
	setup := `pki="ovs-pki --dir=$PWD/pki --log=$PWD/pki.log"
		$pki init && $pki req+sign server switch && $pki req+sign agent controller && ovsdb-tool create conf.db`
	if out, err := command("sh", "-c", setup).CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, out)
	}
	log := &lockedBuffer{}
	server := command("/usr/sbin/ovsdb-server", "conf.db", "--remote=pssl:0:127.0.0.1", "-vsyslog:off",
		"--private-key=server-privkey.pem", "--certificate=server-cert.pem", "--ca-cert=pki/controllerca/cacert.pem")
	server.Stderr = log
	if err := server.Start(); err != nil {
		sandboxtest.Missing(t, err)
	}
	t.Cleanup(func() { _ = server.Wait() }) // the test's context has killed it
	address := "ssl:127.0.0.1:" + listeningPort(t, log.String)

	for authority, want := range map[string]string{"switchca": "", "controllerca": "--ca-cert"} {
		db, err := database.New(address, dir, target.TLSFiles{
			PrivateKey:  filepath.Join(dir, "agent-privkey.pem"),
			Certificate: filepath.Join(dir, "agent-cert.pem"),
			CACert:      filepath.Join(dir, "pki", authority, "cacert.pem"),
		}, time.Minute)
		if err != nil {
			t.Fatal(err)
		}
		conn, err := db.Open(t.Context(), func(conn *database.Conn) error {
			_, _, err := readKeys(t.Context(), conn)
			return err
		})
		if err == nil {
			conn.Close()
		}
		if (err == nil) != (want == "") || err != nil && !strings.Contains(err.Error(), want) {
			t.Errorf("trusting %s: error %v, want %q", authority, err, want)
		}
	}
}
