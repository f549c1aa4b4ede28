package agent

import (
	"context"
	"slices"
	"strconv"

	"github.com/ovn-org/libovsdb/ovsdb"

	"ovs-lru/agent/internal/database"
	"ovs-lru/agent/internal/fault"
	"ovs-lru/agent/internal/tuner"
	"ovs-lru/internal/retention"
)

const bridgeTable = "Bridge"

// openBridges connects to the first server that has the switch's database and
// takes writes, and returns its bridges by name. The caller closes the connection.
func (a *Agent) openBridges(ctx context.Context) (conn *database.Conn, bridges map[string]bridgeKeys, err error) {
	conn, err = a.database.Open(ctx, func(conn *database.Conn) error {
		found, keys, err := readKeys(ctx, conn)
		if err != nil {
			return err
		}
		if a.databaseUUID != "" && found != a.databaseUUID {
			return foreignDatabase(conn)
		}
		bridges = keys
		return checkWritable(ctx, conn, bridges)
	})
	return conn, bridges, err
}

func foreignDatabase(conn *database.Conn) error {
	return fault.Errorf("the database is another switch's",
		"%s is not the database of this ovs-vswitchd, so the agent leaves it alone; give --db the one that the switch uses", conn)
}

// bridgeKeys is a bridge's row, cut down to the agent's keys.
type bridgeKeys struct {
	uuid    string
	targets map[int]string // the value of retain-target-N, by N
}

// readKeys returns the UUID of the root row, and every bridge by name.
func readKeys(ctx context.Context, conn *database.Conn) (string, map[string]bridgeKeys, error) {
	results, err := conn.Read(ctx,
		database.Select(database.RootTable, "_uuid"), database.Select(bridgeTable, "_uuid", "name", database.OtherConfig))
	if err != nil {
		return "", nil, err
	}
	roots, rows := results[0].Rows, results[1].Rows
	if slices.ContainsFunc(rows, func(r database.Row) bool { return r.UUID[1] == "" || r.Config == nil }) {
		return "", nil, conn.Incomplete()
	}
	bridges := make(map[string]bridgeKeys, len(rows))
	for _, row := range rows {
		bridge := bridgeKeys{uuid: row.UUID[1], targets: map[int]string{}}
		for key, value := range row.Config {
			if table, ok := retention.TargetTable(key); ok {
				bridge.targets[table] = value
			}
		}
		bridges[row.Name] = bridge
	}
	if len(roots) == 0 { // before "ovs-vsctl init"
		return "", bridges, nil
	}
	return roots[0].UUID[1], bridges, nil
}

// checkWritable asks for a mutation that changes nothing, which a read-only
// server or one with access control refuses all the same.
func checkWritable(ctx context.Context, conn *database.Conn, bridges map[string]bridgeKeys) error {
	anyBridge := bridgeKeys{uuid: database.NoRow}
	for _, anyBridge = range bridges {
		break
	}
	_, err := conn.Write(ctx, anyBridge.mutate(database.DeleteKeys(database.OtherConfig)))
	return err
}

func (b bridgeKeys) mutate(mutations ...ovsdb.Mutation) ovsdb.Operation {
	return database.Mutate(bridgeTable, b.uuid, mutations...)
}

// writeKeys makes the changes in one transaction, and returns those whose bridge
// still exists. It mutates single keys, so it cannot undo anyone else's edit of
// the column. It runs on after ctx ends: a write left in flight could land after
// the one that removes the keys.
func writeKeys(ctx context.Context, conn *database.Conn, bridges map[string]bridgeKeys, changes []change) ([]change, error) {
	var operations []ovsdb.Operation
	for _, c := range changes {
		key := retention.TargetKey(c.table)
		mutations := []ovsdb.Mutation{database.DeleteKeys(database.OtherConfig, key)}
		if c.Target != tuner.None {
			mutations = append(mutations, database.InsertKey(database.OtherConfig, key, strconv.Itoa(c.Target)))
		}
		operations = append(operations, bridges[c.bridge].mutate(mutations...))
	}
	results, err := conn.Write(context.WithoutCancel(ctx), operations...)
	if err != nil {
		return nil, err
	}
	var made []change
	for i, c := range changes {
		if results[i].Count > 0 {
			made = append(made, c)
		}
	}
	return made, nil
}
