package bench

import (
	"context"
	"io"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"ovs-lru/internal/cli"
)

func TestCtrlCEndsTheWaitForAPipe(t *testing.T) {
	for _, line := range []string{"sweep --trace", "sweep --topology", "run --backend sim --topology", "rules", "model --csv"} {
		pipe := filepath.Join(t.TempDir(), "pipe")
		if err := syscall.Mkfifo(pipe, 0o600); err != nil {
			t.Fatal(err)
		}
		root := rootCommand()
		root.SetArgs(append(strings.Fields(line), pipe))
		root.SetOut(io.Discard)
		root.SetErr(io.Discard)
		ctx, interrupt := context.WithCancel(t.Context())
		time.AfterFunc(100*time.Millisecond, interrupt)
		status := make(chan int, 1)
		go func() { status <- cli.Run(ctx, root) }()
		select {
		case got := <-status:
			if got != 130 {
				t.Errorf("%s: exit status %d", line, got)
			}
		case <-time.After(30 * time.Second):
			t.Fatalf("%s still waits", line)
		}
	}
}

func TestClosedPipeLosesNothingElse(t *testing.T) {
	cmd, _, _ := benchProcess(t, "model --csv first.csv --html second.html")
	r, w, err := os.Pipe()
	if err != nil {
		t.Fatal(err)
	}
	defer w.Close()
	_ = r.Close()
	cmd.Stdout, cmd.Stderr = w, w
	if err := cmd.Run(); err != nil {
		t.Fatal(err)
	}
	if page := contentOf(t, filepath.Join(cmd.Dir, "second.html")); !strings.Contains(page, "</html>") {
		t.Errorf("the page is not whole:\n%s", page)
	}
}
