package agent

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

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

func TestReadOnlyDatabase(t *testing.T) {
	r := newRig(t)
	// A backup server is read-only, even while its active server is missing.
	r.tellDatabase("ovsdb-server/set-active-ovsdb-server", "unix:"+filepath.Join(r.ovs.Dir(), "active.sock"))
	r.tellDatabase("ovsdb-server/connect-active-ovsdb-server")
	a := r.start(withHeadroom)
	a.failSteps("not allowed")
	a.expectLog("WARN", 1)
	a.expectLog("target changed", 0)
	r.check(a.Close())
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
		db, err := newDatabase(address, target.TLSFiles{
			PrivateKey:  filepath.Join(dir, "agent-privkey.pem"),
			Certificate: filepath.Join(dir, "agent-cert.pem"),
			CACert:      filepath.Join(dir, "pki", authority, "cacert.pem"),
		}, time.Minute)
		if err != nil {
			t.Fatal(err)
		}
		_, err = db.readKeys(t.Context())
		db.disconnect()
		if (err == nil) != (want == "") || err != nil && !strings.Contains(err.Error(), want) {
			t.Errorf("trusting %s: error %v, want %q", authority, err, want)
		}
	}
}
