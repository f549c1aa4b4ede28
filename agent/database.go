package agent

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"time"

	"github.com/ovn-org/libovsdb/ovsdb"

	"ovs-lru/agent/internal/tuner"
	"ovs-lru/internal/retention"
	"ovs-lru/internal/target"
)

const (
	rootTable    = "Open_vSwitch"
	bridgeTable  = "Bridge"
	configColumn = "other_config"
)

// database reads and writes the agent's keys. It keeps no replica, and no
// connection between steps, so a restart of the server needs no handling.
type database struct {
	addresses []target.Target // the one that last served comes first
	runDir    string
	tls       target.TLSFiles
	timeout   time.Duration

	address target.Target // of session
	session *session      // nil while disconnected
}

// useAddresses takes the servers from the value of --db.
func (d *database) useAddresses(list string) (err error) {
	if d.addresses, err = parseAddresses(list); err != nil {
		return err
	}
	if slices.ContainsFunc(d.addresses, target.Target.Secure) {
		if _, err := d.tls.Load(); err != nil {
			return fmt.Errorf("--db %s: %w", list, err)
		}
	}
	return nil
}

// open connects to the first server that has the switch's database and takes
// writes, and returns its bridges by name. uuid is that of the database's root
// row, or "" if the switch has not told. Call disconnect afterwards.
func (d *database) open(ctx context.Context, uuid string) (map[string]bridgeKeys, error) {
	var failures []error
	for i, address := range d.addresses {
		bridges, err := d.try(ctx, address, uuid)
		if err == nil {
			d.addresses = slices.Concat(d.addresses[i:], d.addresses[:i])
			return bridges, nil
		}
		d.disconnect()
		failures = append(failures, err)
	}
	return nil, errors.Join(failures...)
}

func (d *database) try(ctx context.Context, address target.Target, uuid string) (map[string]bridgeKeys, error) {
	if err := d.connect(ctx, address); err != nil {
		return nil, unreachable(err)
	}
	found, bridges, err := d.readKeys(ctx)
	if err != nil {
		return nil, err
	}
	if uuid != "" && found != uuid {
		return nil, faultf("the database is another switch's",
			"%s is not the database of this ovs-vswitchd, so the agent leaves it alone; give --db the one that the switch uses", d.address)
	}
	return bridges, d.checkWritable(ctx, bridges)
}

func unreachable(err error) error {
	return fault{"cannot tune through the database", withRemedy(err, "ovsdb-server", "--db")}
}

func (d *database) connect(ctx context.Context, address target.Target) (err error) {
	var config *tls.Config
	if address.Method == "unix" {
		address.Address = locateSocket(d.runDir, address.Address)
	} else if address.Secure() {
		// The files are read anew, so that renewed certificates take effect.
		if config, err = d.tls.Load(); err != nil {
			return err
		}
	}
	ctx, cancel := context.WithTimeout(ctx, d.timeout)
	defer cancel()
	conn, err := address.Dial(ctx, config)
	if err == nil {
		d.address, d.session = address, newSession(conn)
	}
	return err
}

func (d *database) disconnect() {
	if d.session != nil {
		_ = d.session.conn.Close() // every request has been answered or given up
		d.session = nil
	}
}

// read runs a transaction that only selects.
func (d *database) read(ctx context.Context, operations ...ovsdb.Operation) ([]result, error) {
	ctx, cancel := context.WithTimeout(ctx, d.timeout)
	defer cancel()
	results, err := d.session.transact(ctx, operations...)
	if err != nil {
		return nil, unreachable(fmt.Errorf("read %s: %w", d.address, err))
	}
	return results, nil
}

// write runs a transaction that mutates.
func (d *database) write(ctx context.Context, operations ...ovsdb.Operation) ([]result, error) {
	ctx, cancel := context.WithTimeout(ctx, d.timeout)
	defer cancel()
	results, err := d.session.transact(ctx, operations...)
	if _, refused := errors.AsType[*refusal](err); refused {
		return nil, faultf("the database refuses writes",
			"write to %s: %w; give --db a server that takes writes and has disk space, or run with --no-tune", d.address, err)
	} else if err != nil {
		return nil, unreachable(fmt.Errorf("write to %s: %w", d.address, err))
	}
	return results, nil
}

// bridgeKeys is a bridge's row, cut down to the agent's keys.
type bridgeKeys struct {
	uuid    ovsdb.UUID
	targets map[int]string // the value of retain-target-N, by N
}

// readKeys returns the UUID of the root row, and every bridge by name.
func (d *database) readKeys(ctx context.Context) (string, map[string]bridgeKeys, error) {
	results, err := d.read(ctx,
		ovsdb.Operation{Op: ovsdb.OperationSelect, Table: rootTable, Columns: []string{"_uuid"}},
		ovsdb.Operation{Op: ovsdb.OperationSelect, Table: bridgeTable, Columns: []string{"_uuid", "name", configColumn}})
	if err != nil {
		return "", nil, err
	}
	roots, rows := results[0].Rows, results[1].Rows
	if roots == nil || rows == nil || slices.ContainsFunc(rows, func(r row) bool { return r.UUID[1] == "" || r.Config == nil }) {
		return "", nil, unreachable(fmt.Errorf("read %s: %w: rows or columns are missing", d.address, errMalformed))
	}
	bridges := make(map[string]bridgeKeys, len(rows))
	for _, row := range rows {
		bridge := bridgeKeys{uuid: ovsdb.UUID{GoUUID: row.UUID[1]}, targets: map[int]string{}}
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
func (d *database) checkWritable(ctx context.Context, bridges map[string]bridgeKeys) error {
	anyBridge := bridgeKeys{uuid: ovsdb.UUID{GoUUID: "00000000-0000-0000-0000-000000000000"}}
	for _, anyBridge = range bridges {
		break
	}
	_, err := d.write(ctx, anyBridge.mutate(deleteKeys()))
	return err
}

func deleteKeys(keys ...any) ovsdb.Mutation {
	return ovsdb.Mutation{Column: configColumn, Mutator: ovsdb.MutateOperationDelete, Value: ovsdb.OvsSet{GoSet: keys}}
}

func (b bridgeKeys) mutate(mutations ...ovsdb.Mutation) ovsdb.Operation {
	return ovsdb.Operation{
		Op: ovsdb.OperationMutate, Table: bridgeTable, Mutations: mutations,
		Where: []ovsdb.Condition{ovsdb.NewCondition("_uuid", ovsdb.ConditionEqual, b.uuid)},
	}
}

// writeKeys makes the changes in one transaction, and returns those whose bridge
// still exists. It mutates single keys, so it cannot undo anyone else's edit of
// the column. It runs on after ctx ends: a write left in flight could land after
// the one that removes the keys.
func (d *database) writeKeys(ctx context.Context, bridges map[string]bridgeKeys, changes []change) ([]change, error) {
	var operations []ovsdb.Operation
	for _, c := range changes {
		key := retention.TargetKey(c.table)
		mutations := []ovsdb.Mutation{deleteKeys(key)}
		if c.Target != tuner.None {
			pair := ovsdb.OvsMap{GoMap: map[any]any{key: strconv.Itoa(c.Target)}}
			mutations = append(mutations, ovsdb.Mutation{Column: configColumn, Mutator: ovsdb.MutateOperationInsert, Value: pair})
		}
		operations = append(operations, bridges[c.bridge].mutate(mutations...))
	}
	// The comment names the writer in "ovsdb-tool show-log".
	operations = append(operations, ovsdb.Operation{Op: ovsdb.OperationComment, Comment: new("ovs-lru-agent")})
	results, err := d.write(context.WithoutCancel(ctx), operations...)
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
