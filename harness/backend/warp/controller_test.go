package warp

import (
	"net"
	"strings"
	"testing"
	"time"

	"ovs-lru/harness/backend/internal/backendtest"
	"ovs-lru/internal/sandbox/sandboxtest"
)

func TestUsersController(t *testing.T) {
	t.Parallel()
	for name, start := range map[string]func(*testing.T) string{
		"testcontroller 1.0": func(t *testing.T) string { return sandboxtest.TestController(t, "--max-idle=5", "-O", "OpenFlow10") },
		"testcontroller 1.3": func(t *testing.T) string { return sandboxtest.TestController(t, "--max-idle=5", "-O", "OpenFlow13") },
		"os-ken":             func(t *testing.T) string { return sandboxtest.OSKenLearningSwitch(t, 5) },
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			b := newWarp(t, sandboxtest.PatchedPrefix(t), "tcp:"+start(t))
			for scheme, want := range map[string]int64{"stock": 6, "stock-long": 3, "lru": 3} {
				r := mustRun(t, b, script("aabc.abcc", 10*time.Second), backendtest.Settings(t, scheme, "single"))
				if r.Misses != want || r.Lookups != 8 {
					t.Errorf("%s: got %+v, want %d misses; warnings %q", scheme, r.Counts, want, r.Warnings)
				}
			}
		})
	}
}

func TestPacketReleasedThroughTheTableIsOneLookup(t *testing.T) {
	t.Setenv("RELEASE_THROUGH_TABLE", "1")
	b := newWarp(t, stockPrefix(t), "tcp:"+sandboxtest.OSKenLearningSwitch(t, 5))
	r := mustRun(t, b, script("aabc.abcc", 10*time.Second), backendtest.Settings(t, "stock", "single"))
	if r.Lookups != 8 || r.MissRatio != 6.0/8 {
		t.Errorf("got %+v and a miss ratio of %v, want 6 misses in 8 lookups", r.Counts, r.MissRatio)
	}
}

func TestUsersControllerHasItsOwnTimeout(t *testing.T) {
	t.Parallel()
	for timeout, want := range map[string]string{"permanent": "no idle timeout", "60": "own idle timeout of 60 s"} {
		b := newWarp(t, stockPrefix(t), "tcp:"+sandboxtest.TestController(t, "--max-idle="+timeout))
		r := mustRun(t, b, script("a.a", 10*time.Second), backendtest.Settings(t, "stock", "single"))
		if r.Misses != 1 || len(r.Warnings) != 1 || !strings.Contains(r.Warnings[0], want) {
			t.Errorf("--max-idle=%s: %d misses, warnings %q", timeout, r.Misses, r.Warnings)
		}
	}
}

func TestUsersControllerFloodsALoop(t *testing.T) {
	t.Parallel()
	b := newWarp(t, stockPrefix(t), "tcp:"+sandboxtest.TestController(t, "--hub", "--noflow"))
	if _, err := b.Run(t.Context(), script("a", 0), backendtest.Settings(t, "stock", "paper")); err == nil || !strings.Contains(err.Error(), "round a loop") {
		t.Errorf("got %v", err)
	}
}

func TestUsersControllerHangsUp(t *testing.T) {
	t.Parallel()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer listener.Close()
	go func() {
		if conn, err := listener.Accept(); err == nil {
			_ = conn.Close()
		}
	}()
	b := newWarp(t, stockPrefix(t), "tcp:"+listener.Addr().String())
	if _, err := b.Run(t.Context(), script("a", 0), backendtest.Settings(t, "stock", "single")); err == nil || !strings.Contains(err.Error(), "greet the controller") {
		t.Errorf("got %v", err)
	}
}
