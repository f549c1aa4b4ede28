package agent

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"strconv"
	"time"

	"github.com/cenkalti/rpc2"
	"github.com/cenkalti/rpc2/jsonrpc"
	"github.com/ovn-org/libovsdb/ovsdb"

	"ovs-lru/agent/internal/tuner"
	"ovs-lru/internal/retention"
	"ovs-lru/internal/target"
)

const (
	schemaName   = "Open_vSwitch"
	bridgeTable  = "Bridge"
	nameColumn   = "name"
	configColumn = "other_config"
)

// database reads and writes the agent's keys. It keeps no replica: a connection
// that fails is dropped, and the next request makes a new one.
//
// libovsdb encodes the operations and checks their results, over the JSON-RPC
// library that its own client uses. That client is left out. Its reconnection
// can panic, its inactivity check can deadlock, and a server that dies during
// Connect races with its start-up.
type database struct {
	address target.Target
	tls     target.TLSFiles
	timeout time.Duration
	conn    net.Conn // nil while disconnected
	client  *rpc2.Client
}

func newDatabase(address string, files target.TLSFiles, timeout time.Duration) (*database, error) {
	parsed, err := target.Parse(address, target.OVSDBPort)
	if err != nil {
		return nil, fmt.Errorf("--db: %w", err)
	}
	d := &database{address: parsed, tls: files, timeout: timeout}
	if _, err := d.tlsConfig(); err != nil {
		return nil, fmt.Errorf("--db %s: %w", address, err)
	}
	return d, nil
}

// tlsConfig reads the files anew, so a new connection has renewed certificates.
func (d *database) tlsConfig() (*tls.Config, error) {
	if !d.address.Secure() {
		return nil, nil
	}
	return d.tls.Load()
}

func (d *database) connect(ctx context.Context) error {
	config, err := d.tlsConfig()
	if err != nil {
		return err
	}
	conn, err := d.address.Dial(ctx, config)
	if err != nil {
		return err
	}
	d.conn, d.client = conn, rpc2.NewClientWithCodec(jsonrpc.NewJSONCodec(conn))
	d.client.Handle("echo", func(_ *rpc2.Client, params []any, reply *[]any) error {
		*reply = params
		return nil
	})
	go d.client.Run() // ends when conn closes
	return nil
}

func (d *database) disconnect() {
	if d.conn != nil {
		d.conn.Close()
		d.conn, d.client = nil, nil
	}
}

// transact runs operations, which must be safe to repeat, as one transaction.
func (d *database) transact(ctx context.Context, operations ...ovsdb.Operation) ([]ovsdb.OperationResult, error) {
	ctx, cancel := context.WithTimeout(ctx, d.timeout)
	defer cancel()
	deadline, _ := ctx.Deadline()
	for {
		fresh := d.client == nil
		if fresh {
			if err := d.connect(ctx); err != nil {
				return nil, err
			}
		}
		var results []ovsdb.OperationResult
		err := d.conn.SetWriteDeadline(deadline)
		if err == nil {
			err = d.client.CallWithContext(ctx, "transact", ovsdb.NewTransactArgs(schemaName, operations...), &results)
		}
		if err == nil {
			// An answer to the server's next echo may be written at any time.
			err = d.conn.SetWriteDeadline(time.Time{})
		}
		if err == nil {
			return results, refusal(results, operations)
		}
		d.disconnect()
		// An old connection may only have outlived its server.
		if fresh || ctx.Err() != nil {
			return nil, fmt.Errorf("%s: %w", d.address, err)
		}
	}
}

// refusal returns the server's reason for refusing a transaction, if it did.
func refusal(results []ovsdb.OperationResult, operations []ovsdb.Operation) error {
	failures, err := ovsdb.CheckOperationResults(results, operations)
	if len(failures) > 0 {
		return failures[0]
	}
	return err
}

// bridgeKeys is a bridge's row, cut down to the agent's keys.
type bridgeKeys struct {
	uuid    ovsdb.UUID
	targets map[int]string // the value of retain-target-N, by N
}

// readKeys returns every bridge by name.
func (d *database) readKeys(ctx context.Context) (map[string]bridgeKeys, error) {
	results, err := d.transact(ctx, ovsdb.Operation{
		Op: ovsdb.OperationSelect, Table: bridgeTable, Columns: []string{"_uuid", nameColumn, configColumn},
	})
	if err != nil {
		return nil, fmt.Errorf("read the bridges: %w", err)
	}
	bridges := make(map[string]bridgeKeys, len(results[0].Rows))
	for _, row := range results[0].Rows {
		uuid, hasUUID := row["_uuid"].(ovsdb.UUID)
		name, hasName := row[nameColumn].(string)
		config, hasConfig := row[configColumn].(ovsdb.OvsMap)
		if !hasUUID || !hasName || !hasConfig {
			return nil, errors.New("read the bridges: a row does not fit the schema")
		}
		bridge := bridgeKeys{uuid: uuid, targets: map[int]string{}}
		for key, value := range config.GoMap {
			if table, ok := retention.TargetTable(fmt.Sprint(key)); ok {
				bridge.targets[table] = fmt.Sprint(value)
			}
		}
		bridges[name] = bridge
	}
	return bridges, nil
}

// writeKeys makes the changes in one transaction, and returns those whose bridge
// still exists. It mutates single keys, so it cannot undo anyone else's edit of
// the column. It runs on after ctx ends: a write left in flight could land after
// the one that removes the keys.
func (d *database) writeKeys(ctx context.Context, bridges map[string]bridgeKeys, changes []change) ([]change, error) {
	var operations []ovsdb.Operation
	for _, c := range changes {
		key := retention.TargetKey(c.table)
		mutations := []ovsdb.Mutation{{Column: configColumn, Mutator: ovsdb.MutateOperationDelete, Value: ovsdb.OvsSet{GoSet: []any{key}}}}
		if c.Target != tuner.None {
			pair := ovsdb.OvsMap{GoMap: map[any]any{key: strconv.Itoa(c.Target)}}
			mutations = append(mutations, ovsdb.Mutation{Column: configColumn, Mutator: ovsdb.MutateOperationInsert, Value: pair})
		}
		operations = append(operations, ovsdb.Operation{
			Op: ovsdb.OperationMutate, Table: bridgeTable, Mutations: mutations,
			Where: []ovsdb.Condition{ovsdb.NewCondition("_uuid", ovsdb.ConditionEqual, bridges[c.bridge].uuid)},
		})
	}
	// The comment names the writer in "ovsdb-tool show-log".
	operations = append(operations, ovsdb.Operation{Op: ovsdb.OperationComment, Comment: new("ovs-lru-agent")})
	results, err := d.transact(context.WithoutCancel(ctx), operations...)
	if err != nil {
		return nil, fmt.Errorf("write the targets: %w", err)
	}
	var made []change
	for i, c := range changes {
		if results[i].Count > 0 {
			made = append(made, c)
		}
	}
	return made, nil
}
