package main

import (
	"context"
	"io"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"ovs-lru/internal/cli/clitest"
	"ovs-lru/internal/sandbox"
	"ovs-lru/internal/sandbox/sandboxtest"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func execute(ctx context.Context, args ...string) (status int, stderr string) {
	_, stderr, status = clitest.Execute(ctx, rootCommand(), args...)
	return status, stderr
}

func freeAddress() string {
	listener := must(net.Listen("tcp", "127.0.0.1:0"))
	defer listener.Close()
	return listener.Addr().String()
}

func TestBadFlags(t *testing.T) {
	own := freeAddress()
	for flags, want := range map[string]string{
		"--controller=":                           "add --controller",
		"--controller=127.0.0.1:1":                "write tcp:HOST:PORT",
		"--controller=tcp:" + own:                 "own address",
		"--controller=ssl:127.0.0.1:1":            "needs --private-key",
		"--ca-cert=ca.pem":                        "not encrypted",
		"--listen=unix:/nonexistent/sock":         "choose another address",
		"--memory=1,5GB":                          "write a size",
		"--memory=1KiB":                           "too small",
		"--exclude-cookie=1/0":                    "non-zero mask",
		"--hash=md5":                              "choose keyed or sha1",
		"--bucket-size=1":                         "not between",
		"--poll-interval=0":                       "too short",
		"--elephant-share=NaN":                    "not between",
		"--max-stale=-1s":                         "negative",
		"--moves=off":                             "detect or ignore",
		"--controller=unix:a --controller=unix:b": "a --listen of its own",
		"--max-idle=-1s":                          "negative",
	} {
		ctx, cancel := context.WithTimeout(t.Context(), 10*time.Second)
		args := append([]string{"--listen=tcp:" + own, "--web.listen-address="}, strings.Fields(flags)...)
		if !strings.Contains(flags, "--controller") {
			args = append(args, "--controller=unix:"+t.TempDir()+"/c")
		}
		status, stderr := execute(ctx, args...)
		if cancel(); status != 1 || !strings.Contains(stderr, want) || strings.Count(stderr, "\n") != 1 {
			t.Errorf("%s: status %d and %q, want one line with %q", flags, status, stderr, want)
		}
	}
}

func tool(t *testing.T, dir, stdin, name string, args ...string) {
	t.Helper()
	if _, err := exec.LookPath(name); err != nil {
		sandboxtest.Missing(t, err)
	}
	cmd := exec.CommandContext(t.Context(), name, args...)
	cmd.Dir, cmd.Stdin = dir, strings.NewReader(stdin)
	if out, err := cmd.CombinedOutput(); err != nil {
		t.Fatalf("%s %v: %v: %s", name, args, err, out)
	}
}

// TestTLSOnBothSides runs the command between Open vSwitch and its controller,
// with the two authorities of ovs-pki.
func TestTLSOnBothSides(t *testing.T) {
	t.Parallel()
	ctx, dir := t.Context(), t.TempDir()
	for _, args := range [][]string{{"init"}, {"req+sign", "ctl", "controller"}, {"req+sign", "sw", "switch"}} {
		tool(t, dir, "", "ovs-pki", append(args, "--dir="+dir+"/pki", "--log="+dir+"/log")...)
	}
	files := func(prefix, name, peerCA string) []string {
		return []string{
			prefix + "private-key=" + filepath.Join(dir, name+"-privkey.pem"), prefix + "certificate=" + filepath.Join(dir, name+"-cert.pem"),
			prefix + "ca-cert=" + filepath.Join(dir, "pki", peerCA, "cacert.pem"),
		}
	}
	controller, listen, web := freeAddress(), freeAddress(), freeAddress()
	_, port, _ := net.SplitHostPort(controller)
	sandboxtest.TestController(t, append(files("--", "ctl", "switchca"), "-O", "OpenFlow13", "--max-idle=1", "pssl:"+port+":127.0.0.1")...)

	running, stop := context.WithCancel(ctx)
	done := make(chan struct{})
	go func() {
		defer close(done)
		args := append(files("--", "ctl", "switchca"), files("--controller-", "sw", "controllerca")...)
		status, stderr := execute(running, append(args, "--listen=ssl:"+listen, "--controller=ssl:"+controller, "--web.listen-address="+web, "--hash=sha1")...)
		if status != 0 || t.Failed() || strings.Contains(stderr, "TLS is disabled") || !strings.Contains(stderr, "tls=true") {
			t.Errorf("status %d:\n%s", status, stderr)
		}
	}()
	defer func() { stop(); <-done }()
	var metrics string
	await := func(line string, meanwhile func()) {
		t.Helper()
		sandboxtest.Eventually(t, line, func() bool {
			meanwhile()
			if response, err := http.Get("http://" + web + "/metrics"); err == nil {
				defer response.Body.Close()
				metrics = string(must(io.ReadAll(response.Body)))
			}
			return strings.Contains(metrics, "ovs_flow_cache_"+line+"\n")
		})
	}
	await(`switches{mode="caching"} 0`, func() {})

	// Debian's switch, because ours may be built without OpenSSL.
	ovs, err := sandbox.Start(ctx, sandbox.Options{Prefix: "/usr", RealTime: true, NoFlowCache: true})
	if err != nil {
		sandboxtest.Missing(t, err)
	}
	defer ovs.Close()
	must(0, ovs.AddBridge(ctx, "br0", 2))
	must(ovs.Vsctl(ctx, "set-ssl", dir+"/sw-privkey.pem", dir+"/sw-cert.pem", dir+"/pki/controllerca/cacert.pem", "--", "set-controller", "br0", "ssl:"+listen))
	send := func(src, dst int) {
		sandboxtest.Eventually(t, "a packet to get through", func() bool {
			must(0, ovs.Inject(ctx, "br0", src, sandboxtest.Frame(t, src, dst)))
			return len(must(ovs.Sent("br0"))[3-src]) > 0
		})
	}
	send(2, 9)
	await(`entries{class="mice",state="active"} 1`, func() { send(1, 2) })
	// A controller that is slow to answer a probe is passed the miss, so try again.
	sandboxtest.Eventually(t, "a hit", func() bool {
		await(`entries{class="mice",state="inactive"} 1`, func() {})
		await(`entries{class="mice",state="active"} 1`, func() { send(1, 2) })
		return !strings.Contains(metrics, `hits_total{class="mice"} 0`)
	})
	tool(t, dir, metrics, "promtool", "check", "metrics")

	must(0, syscall.Kill(os.Getpid(), syscall.SIGHUP))
	await(`removals_total{class="mice",reason="flush"} 1`, func() {})

	stranger := must(net.Dial("tcp", listen))
	defer stranger.Close()
	must(stranger.Write([]byte{4, 0, 0, 8, 0, 0, 0, 0}))
	await(`connection_failures_total{reason="tls"} 1`, func() {})
}

func TestEachControllerIsServed(t *testing.T) {
	args, targets := []string{"--web.listen-address="}, []string{"set-controller", "br0"}
	for range 2 {
		listen := "tcp:" + freeAddress()
		args, targets = append(args, "--listen="+listen, "--controller=tcp:"+sandboxtest.TestController(t)), append(targets, listen)
	}
	log := here.start(t, append([]string{os.Args[0]}, args...)...)
	sandboxtest.Eventually(t, "two listeners", func() bool { return strings.Count(log(), "listening for switches") == 2 })
	ovs := sandboxtest.Stock(t, sandbox.Options{RealTime: true})
	must(0, ovs.AddBridge(t.Context(), "br0", 1, append([]string{"--"}, targets...)...))
	sandboxtest.Eventually(t, "one cache for both", func() bool { return strings.Contains(log(), "controllers=2") })
}

func TestManual(t *testing.T) { clitest.CheckManual(t, rootCommand) }
