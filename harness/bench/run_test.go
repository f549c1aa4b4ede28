package bench

import (
	"bytes"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/spf13/cobra"

	"ovs-lru/harness/backend"
	"ovs-lru/internal/cli/clitest"
	"ovs-lru/internal/sandbox"
	"ovs-lru/internal/sandbox/sandboxtest"
)

func TestMain(m *testing.M) { clitest.Main(m, func() { Main() }) }

func TestManual(t *testing.T) { clitest.CheckManual(t, func() *cobra.Command { return rootCommand() }) }

// benchProcess prepares a copy of bench that anyone may run, in an empty
// directory that also gets its run directories.
func benchProcess(t *testing.T, line string) (cmd *exec.Cmd, stdout, stderr *bytes.Buffer) {
	t.Helper()
	// The name of t.TempDir is too long for the switch's sockets.
	dir, err := os.MkdirTemp("/tmp", "bench")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = os.RemoveAll(dir) })
	setup := exec.Command("sh", "-ec", `chmod 755 . && mkdir -m 777 run && install "$0" bench`, must(os.Executable()))
	setup.Dir = dir
	if output, err := setup.CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, output)
	}
	cmd = exec.CommandContext(t.Context(), filepath.Join(dir, "bench"), strings.Fields(line)...)
	cmd.Dir = filepath.Join(dir, "run")
	cmd.Env = append(os.Environ(), clitest.AsCommand, "TMPDIR="+cmd.Dir)
	stdout, stderr = new(bytes.Buffer), new(bytes.Buffer)
	cmd.Stdout, cmd.Stderr, cmd.SysProcAttr = stdout, stderr, &syscall.SysProcAttr{Setpgid: true}
	return cmd, stdout, stderr
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func TestRunComparesThreeSchemes(t *testing.T) {
	var got struct{ Results []backend.Result }
	invoke(t, "", "run --backend warp --hosts 20 --duration 20 --json --ovs-prefix", sandboxtest.PatchedPrefix(t)).decode(t, &got)
	if len(got.Results) != 3 {
		t.Fatalf("%+v", got)
	}
	stock, long, lru := got.Results[0], got.Results[1], got.Results[2]
	if stock.Scheme != "stock" || long.Scheme != "stock-long" || lru.Scheme != "lru" || !strings.Contains(lru.SwitchVersion, "Open vSwitch") {
		t.Errorf("%+v", got)
	}
	// The table has room for every flow so far.
	if lru.Misses != lru.Flows || long.Misses != lru.Flows || stock.Misses <= lru.Misses || stock.Packets != lru.Packets {
		t.Errorf("%d flows; %d, %d and %d misses", lru.Flows, stock.Misses, long.Misses, lru.Misses)
	}
}

func TestRunRefusesBadFlags(t *testing.T) {
	stock, err := sandbox.FindStock()
	if err != nil {
		sandboxtest.Missing(t, err)
	}
	wantRefusals(t, map[string]string{
		"run --backend ns3":                              "mininet, warp or sim",
		"run --schemes lru,lfu":                          `unknown scheme "lfu"`,
		"run --topology ring":                            "fat-tree, paper, single",
		"run --table-size 0":                             "--table-size is 1 to",
		"run --idle-timeout 0.5":                         "whole number of seconds",
		"run --overflow drop":                            "evict or refuse",
		"run --backend mininet --speed 0":                "--speed is 1 to 25",
		"run --backend warp --speed 5":                   "only to mininet",
		"run --backend warp --schemes optimal":           "use --backend sim",
		"run --backend warp --schemes stock --agent":     "a scheme that retains",
		"run --backend warp --ovs-prefix /nowhere":       "make ovs",
		"run --backend warp --ovs-prefix " + stock:       "lacks the retention patches",
		"run --backend warp --controller localhost:6653": "--controller",
		"run --backend sim --controller tcp:127.0.0.1":   "needs a real switch",
		"run --backend sim --timeline":                   "--timeline needs",
	})
}

func TestRunWithoutRoot(t *testing.T) {
	// Another user may not be able to reach the checkout, so this uses the
	// distribution's switch.
	if _, err := sandbox.Find("/usr"); err != nil {
		sandboxtest.Missing(t, err)
	}
	for flags, want := range map[string]struct {
		status int
		words  string
	}{"": {0, "this uses --backend warp"}, "--backend mininet": {1, "needs root; run it with sudo"}} {
		cmd, stdout, stderr := benchProcess(t, "run --ovs-prefix /usr --schemes stock --duration 3 --speed 5 "+flags)
		if os.Geteuid() == 0 {
			const nobody = 65534
			cmd.SysProcAttr.Credential = &syscall.Credential{Uid: nobody, Gid: nobody}
		}
		err := cmd.Run()
		if cmd.ProcessState.ExitCode() != want.status || !strings.Contains(stderr.String(), want.words) ||
			strings.Contains(stdout.String(), "warp") != (want.status == 0) {
			t.Errorf("%q: %v\n%s%s", flags, err, stdout, stderr)
		}
	}
}

func TestRunCleansUpAfterCtrlC(t *testing.T) {
	if os.Geteuid() != 0 {
		sandboxtest.Missing(t, "Mininet needs root")
	}
	cmd, stdout, stderr := benchProcess(t, "run --hosts 3 --rate 2 --schemes stock,lru --ovs-prefix "+sandboxtest.PatchedPrefix(t))
	// This stands for the machine's own switch, which has a bridge of the same name.
	system := sandboxtest.Stock(t, sandbox.Options{})
	if err := system.AddBridge(t.Context(), "s1", 1); err != nil {
		t.Fatal(err)
	}
	cmd.Env = append(cmd.Env, "OVS_RUNDIR="+system.Dir(), "OVS_DBDIR="+system.Dir())
	machine := func() string { return fmt.Sprint(must(system.Vsctl(t.Context(), "show")), must(net.Interfaces())) }
	before := machine()

	if err := cmd.Start(); err != nil {
		t.Fatal(err)
	}
	sandboxtest.Eventually(t, "two bridges", func() bool { return len(must(filepath.Glob(cmd.Dir+"/*/s1.mgmt"))) == 2 })
	during := machine()
	// A terminal signals the whole process group.
	if err := syscall.Kill(-cmd.Process.Pid, syscall.SIGINT); err != nil {
		t.Fatal(err)
	}
	if err := cmd.Wait(); cmd.ProcessState.ExitCode() != 130 || stdout.Len() > 0 || !strings.HasSuffix(stderr.String(), "bench: interrupted\n") {
		t.Errorf("%v\n%s%s", err, stdout, stderr)
	}
	if after := machine(); during != before || after != before {
		t.Errorf("the machine was\n%s\nthen\n%s\nand is\n%s", before, during, after)
	}
	if left := must(os.ReadDir(cmd.Dir)); len(left) > 0 {
		t.Errorf("left behind: %v", left)
	}
	for _, path := range must(filepath.Glob("/proc/[0-9]*/environ")) {
		if environment, _ := os.ReadFile(path); bytes.Contains(environment, []byte("TMPDIR="+cmd.Dir)) {
			t.Errorf("the process of %s is left", path)
		}
	}
}
