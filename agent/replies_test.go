package agent

import (
	"encoding/json"
	"errors"
	"flag"
	"io"
	"net"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"pgregory.net/rapid"

	"ovs-lru/agent/internal/database"
	"ovs-lru/agent/internal/fault"
	"ovs-lru/internal/target"
)

// Properties are checked on the same cases each time, unless -rapid.seed says otherwise.
var _ = flag.Set("rapid.seed", "1")

// serveReplies returns a socket that answers the first request of each
// connection with what reply gives. No real server can be made to talk nonsense.
func serveReplies(t *testing.T, reply func() io.Reader) string {
	path := filepath.Join(t.TempDir(), "s")
	listener, err := net.Listen("unix", path)
	if err != nil {
		t.Fatal(err)
	}
	var served sync.WaitGroup
	t.Cleanup(func() {
		_ = listener.Close()
		served.Wait()
	})
	served.Go(func() {
		for {
			conn, err := listener.Accept()
			if err != nil {
				return
			}
			if json.NewDecoder(conn).Decode(new(any)) == nil {
				_, _ = io.Copy(conn, reply()) // the agent may hang up first
			}
			_ = conn.Close()
		}
	})
	return path
}

func text(s string) func() io.Reader { return func() io.Reader { return strings.NewReader(s) } }

func TestMalformedReplies(t *testing.T) {
	r := newRig(t)
	for _, reply := range []string{
		`{}`,
		`{"id":null}`,
		`{"id":null,"result":[],"error":null}`,
		`{"id":1,"result":null,"error":null}`,
		`{"id":1,"result":[null,null]}`,
		`{"id":1,"result":[{},{}]}`,
		`{"id":1,"result":[{"rows":[]},{"rows":[{"_uuid":["uuid"],"name":"br0","other_config":["map",[[]]]}]}]}`,
		`{"id":1,"result":[{"rows":[]},{"rows":[{"_uuid":["uuid","x"],"name":"br0","other_config":["set",7]}]}]}`,
		`[1]`,
		"HTTP/1.1 400 Bad Request\r\n\r\n",
	} {
		socket := serveReplies(t, text(reply))
		a := r.start(Config{DB: "unix:" + socket})
		a.failSteps("does not follow the OVSDB protocol")
		a.expectMetrics("ovs_lru_up 1", "ovs_lru_database_up 0")
		r.start(Config{Control: socket, Mode: NoTune}).expectMetrics("ovs_lru_up 0")
	}
}

type endless struct{}

func (endless) Read(p []byte) (int, error) { return copy(p, strings.Repeat("a", len(p))), nil }

func TestEndlessReplies(t *testing.T) {
	r := newRig(t)
	socket := serveReplies(t, func() io.Reader {
		return io.MultiReader(strings.NewReader(`{"id":1,"result":"`), io.LimitReader(endless{}, 2*maxReply))
	})
	for _, config := range []Config{{DB: "unix:" + socket}, {Control: socket, Mode: NoTune}} {
		if err := r.start(config).Step(t.Context(), 0); err == nil || !strings.Contains(err.Error(), "limit of 32 MiB") {
			t.Errorf("%+v: %v", config, err)
		}
	}
}

// Whichever part of a good reply is damaged, the agent reports an error or reads
// the rest as it was.
func TestDamagedReplies(t *testing.T) {
	parts := strings.Fields(`{"id": 1 ,"error": null ,"result": [{"rows": [{"_uuid": ["uuid", "root" ]}] },{"rows": [{"_uuid": ["uuid", ` +
		`"row" ],"name": "br0" ,"other_config": ["map", [[ "retain-target-0" , "5" ]] ]}] }] }`)
	var reply atomic.Value
	socket := serveReplies(t, func() io.Reader { return strings.NewReader(reply.Load().(string)) })
	servers, err := database.New("unix:"+socket, "", target.TLSFiles{}, 10*DefaultTimeout)
	if err != nil {
		t.Fatal(err)
	}
	rapid.Check(t, func(rt *rapid.T) {
		damaged := append([]string{}, parts...)
		damaged[rapid.IntRange(0, len(parts)-1).Draw(rt, "part")] =
			rapid.SampledFrom([]string{"", "null", "7", "[]", "{}", "[[", "]]", "[null,", `[{"rows":`}).Draw(rt, "damage")
		reply.Store(strings.Join(damaged, ""))
		conn, err := servers.Open(t.Context(), nil)
		if err != nil {
			rt.Fatal(err)
		}
		defer conn.Close()
		_, bridges, err := readKeys(t.Context(), conn)
		if _, explained := errors.AsType[fault.Fault](err); err != nil && !explained {
			rt.Fatalf("no remedy for %v", err)
		}
		for _, bridge := range bridges {
			if bridge.uuid != "row" {
				rt.Fatalf("%s gave %+v", strings.Join(damaged, ""), bridges)
			}
		}
	})
}
