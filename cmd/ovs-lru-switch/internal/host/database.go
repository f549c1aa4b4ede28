package host

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"path/filepath"

	"github.com/ovn-org/libovsdb/ovsdb"
)

const waitKey = "flow-restore-wait"

// config is what the database says about the switch.
type config struct {
	settings  map[string]string // Open_vSwitch:other_config
	portTypes []string          // that the last switch to run supports
	bridges   []bridgeConfig
	ports     map[string]port // by the UUID of the Interface row
}

type bridgeConfig struct {
	name        string
	limits      map[int]int // flow_limit by table
	controllers []controller
}

type controller struct {
	connected bool
	since     string // seconds since it connected, which shows when the switch last reported
}

type port struct {
	Name, Type string
	Number     int // below 1 if the switch does not have it
	problem    string
}

const query = `["Open_vSwitch",
	{"op": "select", "where": [], "table": "Open_vSwitch", "columns": ["other_config", "iface_types"]},
	{"op": "select", "where": [], "table": "Bridge", "columns": ["name", "controller", "flow_tables"]},
	{"op": "select", "where": [], "table": "Controller", "columns": ["_uuid", "is_connected", "status"]},
	{"op": "select", "where": [], "table": "Flow_Table", "columns": ["_uuid", "flow_limit"]},
	{"op": "select", "where": [], "table": "Interface", "columns": ["_uuid", "name", "type", "ofport", "error"]}]`

func (h *Host) database() string { return "unix:" + filepath.Join(h.runDir, "db.sock") }

// readConfig works even while the database server is stopped.
func (h *Host) readConfig(ctx context.Context) (config, error) {
	text, err := run(ctx, "ovsdb-client", "--timeout=60", "query", h.database(), query)
	if err != nil {
		var fileErr error
		if text, fileErr = run(ctx, "ovsdb-tool", "query", h.dbFile, query); fileErr != nil {
			return config{}, err
		}
	}
	var results []ovsdb.OperationResult
	if err := json.Unmarshal([]byte(text), &results); err != nil || len(results) != 5 || results[4].Rows == nil {
		return config{}, errors.Join(fmt.Errorf("the database answered %.200q", text), err)
	}

	c := config{settings: map[string]string{}, ports: map[string]port{}}
	for _, row := range results[0].Rows {
		for key, value := range pairs(row["other_config"]) {
			c.settings[one[string](key)] = one[string](value)
		}
		c.portTypes = all[string](row["iface_types"])
	}
	referred := map[ovsdb.UUID]ovsdb.Row{}
	for _, row := range append(results[2].Rows, results[3].Rows...) {
		referred[one[ovsdb.UUID](row["_uuid"])] = row
	}
	for _, row := range results[1].Rows {
		b := bridgeConfig{name: one[string](row["name"]), limits: map[int]int{}}
		for _, id := range all[ovsdb.UUID](row["controller"]) {
			r := referred[id]
			b.controllers = append(b.controllers, controller{one[bool](r["is_connected"]), one[string](pairs(r["status"])["sec_since_connect"])})
		}
		for table, id := range pairs(row["flow_tables"]) {
			for _, limit := range all[float64](referred[one[ovsdb.UUID](id)]["flow_limit"]) {
				b.limits[int(one[float64](table))] = int(limit)
			}
		}
		c.bridges = append(c.bridges, b)
	}
	for _, row := range results[4].Rows {
		c.ports[one[ovsdb.UUID](row["_uuid"]).GoUUID] = port{
			one[string](row["name"]), one[string](row["type"]), int(one[float64](row["ofport"])), one[string](row["error"]),
		}
	}
	return c, nil
}

// all returns the members of a set, which OVSDB writes as a bare value if there is just one.
func all[T any](column any) (members []T) {
	set, ok := column.(ovsdb.OvsSet)
	if !ok {
		set.GoSet = []any{column}
	}
	for _, value := range set.GoSet {
		if member, ok := value.(T); ok {
			members = append(members, member)
		}
	}
	return members
}

// one returns the value of an optional column, or the zero value.
func one[T any](column any) (value T) {
	if members := all[T](column); len(members) > 0 {
		return members[0]
	}
	return value
}

func pairs(column any) map[any]any { return one[ovsdb.OvsMap](column).GoMap }

func (h *Host) vsctl(ctx context.Context, args ...string) error {
	return do(ctx, "ovs-vsctl", append([]string{"--timeout=60", "--db=" + h.database()}, args...)...)
}

// A switch that starts while the key is set neither forwards new flows nor calls its
// controllers, and the kernel goes on forwarding by the flows that it has cached.
func (h *Host) beginWait(ctx context.Context) error {
	return h.vsctl(ctx, "--no-wait", "set", "Open_vSwitch", ".", "other_config:"+waitKey+"=true")
}

// endWait returns once the switch has acted on it, unless an option says otherwise.
func (h *Host) endWait(ctx context.Context, options ...string) error {
	return h.vsctl(ctx, append(options, "remove", "Open_vSwitch", ".", "other_config", waitKey)...)
}
