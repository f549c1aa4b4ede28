package sandboxtest

import (
	"log"
	"os"
	"os/exec"
	"syscall"
)

const isolatedEnv = "OVS_LRU_TEST_ISOLATED"

func isolated() bool { return os.Getenv(isolatedEnv) != "" }

// Isolate starts the test binary afresh in a network namespace that has only
// loopback, so that a controller reaches nothing else. A package that starts
// one calls it first in TestMain.
func Isolate() {
	if isolated() {
		return
	}
	args := []string{"unshare", "--net"}
	if os.Geteuid() != 0 {
		args = append(args, "--map-current-user", "--keep-caps")
	}
	args = append(args, "sh", "-c", `PATH=$PATH:/sbin ip link set lo up && exec "$@"`, "sh")
	unshare, err := exec.LookPath(args[0])
	if err == nil {
		err = syscall.Exec(unshare, append(args, os.Args...), append(os.Environ(), isolatedEnv+"=1"))
	}
	log.Fatalf("make a network namespace for the tests: %v", err)
}
