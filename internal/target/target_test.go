package target_test

import (
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"ovs-lru/internal/sandbox/sandboxtest"
	"ovs-lru/internal/target"
)

func TestParse(t *testing.T) {
	for text, want := range map[string]string{
		"tcp:10.0.0.1:6633": "tcp:10.0.0.1:6633",
		" tcp:example ":     "tcp:example:6653",
		"ssl:[::1]":         "ssl:[::1]:6653",
		"ssl:[::1]:1":       "ssl:[::1]:1",
		"tcp::7":            "tcp:127.0.0.1:7",
		"ptcp:7":            "tcp:127.0.0.1:7",
		"pssl:7:[::]":       "ssl:[::]:7",
		"punix:/run/a:b":    "unix:/run/a:b",
		"10.0.0.1:6653":     "write tcp:HOST:PORT",
		"tcp:::1:6653":      "in brackets",
		"tcp:host:65536":    "no valid port",
		"tcp:6653":          "no host",
		"unix:":             "no path",
	} {
		got, err := target.Parse(text, target.OpenFlowPort)
		if err == nil && got.String() != want || err != nil && !strings.Contains(err.Error(), want) {
			t.Errorf("%q: %v, %v; want %s", text, got, err, want)
		}
	}
}

// newPKI runs ovs-pki, and returns the files of a controller and of a switch.
func newPKI(t *testing.T) (controller, sw target.TLSFiles) {
	t.Helper()
	if _, err := exec.LookPath("ovs-pki"); err != nil {
		sandboxtest.Missing(t, err)
	}
	dir := t.TempDir()
	for _, args := range [][]string{{"init"}, {"req+sign", "c", "controller"}, {"req+sign", "s", "switch"}} {
		cmd := exec.CommandContext(t.Context(), "ovs-pki", append(args, "--dir="+dir+"/pki", "--log="+dir+"/log")...)
		cmd.Dir = dir
		if out, err := cmd.CombinedOutput(); err != nil {
			t.Fatalf("ovs-pki %v: %v: %s", args, err, out)
		}
	}
	files := func(name, peerCA string) target.TLSFiles {
		return target.TLSFiles{
			PrivateKey: filepath.Join(dir, name+"-privkey.pem"), Certificate: filepath.Join(dir, name+"-cert.pem"),
			CACert: filepath.Join(dir, "pki", peerCA, "cacert.pem"),
		}
	}
	return files("c", "switchca"), files("s", "controllerca")
}

// greet reports whether a byte gets from a server to a client.
func greet(t *testing.T, server, client target.TLSFiles) bool {
	t.Helper()
	serverConfig, err := server.Load()
	if err != nil {
		t.Fatal(err)
	}
	clientConfig, err := client.Load()
	if err != nil {
		t.Fatal(err)
	}
	l, err := target.Target{Method: "ssl", Address: "127.0.0.1:0"}.Listen(t.Context(), serverConfig)
	if err != nil {
		t.Fatal(err)
	}
	defer l.Close()
	go func() {
		if c, err := l.Accept(); err == nil {
			_, _ = c.Write([]byte{1})
			_ = c.Close()
		}
	}()
	c, err := target.Target{Method: "ssl", Address: l.Addr().String()}.Dial(t.Context(), clientConfig)
	if err != nil {
		return false
	}
	defer c.Close()
	_, err = io.ReadFull(c, make([]byte, 1))
	return err == nil
}

func TestTLSWithCertificatesOfOVSPKI(t *testing.T) {
	controller, sw := newPKI(t)
	if !greet(t, controller, sw) {
		t.Error("peers that trust each other did not connect")
	}
	waryController, warySwitch := controller, sw
	waryController.CACert, warySwitch.CACert = sw.CACert, controller.CACert
	if greet(t, waryController, sw) {
		t.Error("the server accepted a client of another authority")
	}
	if greet(t, controller, warySwitch) {
		t.Error("the client accepted a server of another authority")
	}

	text, err := os.ReadFile(sw.PrivateKey)
	if err != nil {
		t.Fatal(err)
	}
	if err := os.WriteFile(sw.PrivateKey, []byte("\ufeff"+strings.ReplaceAll(string(text), "\n", "\r\n")), 0o600); err != nil {
		t.Fatal(err)
	}
	if !greet(t, controller, sw) {
		t.Error("a key saved by a Windows editor did not work")
	}
}

func TestListenReplacesOnlyADeadSocket(t *testing.T) {
	socket := target.Target{Method: "unix", Address: filepath.Join(t.TempDir(), "s")}
	l, err := socket.Listen(t.Context(), nil)
	if err != nil {
		t.Fatal(err)
	}
	if _, err := socket.Listen(t.Context(), nil); err == nil {
		t.Fatal("took over a socket in use")
	}
	l.(interface{ SetUnlinkOnClose(bool) }).SetUnlinkOnClose(false)
	_ = l.Close()
	if l, err = socket.Listen(t.Context(), nil); err != nil {
		t.Fatalf("after a crash: %v", err)
	}
	_ = l.Close()
	if err := os.WriteFile(socket.Address, nil, 0o600); err != nil {
		t.Fatal(err)
	}
	if _, err := socket.Listen(t.Context(), nil); err == nil {
		t.Error("replaced an ordinary file")
	}
}
