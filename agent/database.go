package agent

import (
	"context"
	"errors"
	"fmt"
	"net/url"
	"path/filepath"
	"strconv"
	"time"

	"github.com/go-logr/logr"
	"github.com/ovn-org/libovsdb/client"
	"github.com/ovn-org/libovsdb/model"
	"github.com/ovn-org/libovsdb/ovsdb"

	"ovs-lru/agent/internal/tuner"
	"ovs-lru/internal/retention"
	"ovs-lru/internal/target"
)

const (
	bridgeTable  = "Bridge"
	nameColumn   = "name"
	configColumn = "other_config"
)

// bridgeRow is the part of the schema that the agent depends on. libovsdb checks
// it against the server's at each connection.
type bridgeRow struct {
	UUID        string            `ovsdb:"_uuid"`
	Name        string            `ovsdb:"name"`
	OtherConfig map[string]string `ovsdb:"other_config"`
}

// database reads and writes the agent's keys. It keeps no replica and does not
// use libovsdb's reconnection or inactivity check, which can panic or deadlock:
// a connection that fails is dropped, and the next request makes a new one.
type database struct {
	address target.Target
	tls     target.TLSFiles
	timeout time.Duration
	client  client.Client // nil while disconnected
}

func newDatabase(address string, tls target.TLSFiles, timeout time.Duration) (*database, error) {
	parsed, err := target.Parse(address, target.OVSDBPort)
	if err != nil {
		return nil, fmt.Errorf("--db: %w", err)
	}
	d := &database{address: parsed, tls: tls, timeout: timeout}
	if _, err := d.options(); err != nil {
		return nil, fmt.Errorf("--db %s: %w", address, err)
	}
	return d, nil
}

// options reads the TLS files anew, so a new connection has renewed certificates.
func (d *database) options() ([]client.Option, error) {
	endpoint := url.URL{Scheme: d.address.Method, Opaque: d.address.Address}
	if d.address.Method == client.UNIX {
		// libovsdb reads the address as a URL, and would quietly replace a
		// relative path with the system's socket.
		path, err := filepath.Abs(d.address.Address)
		if err != nil {
			return nil, err
		}
		endpoint = url.URL{Scheme: client.UNIX, Path: path}
	}
	options := []client.Option{client.WithEndpoint(endpoint.String()), client.WithLogger(new(logr.Discard()))}
	if !d.address.Secure() {
		return options, nil
	}
	config, err := d.tls.Load()
	if err != nil {
		return nil, err
	}
	return append(options, client.WithTLSConfig(config)), nil
}

func (d *database) connect(ctx context.Context) error {
	options, err := d.options()
	if err != nil {
		return err
	}
	schema, err := model.NewClientDBModel("Open_vSwitch", map[string]model.Model{bridgeTable: &bridgeRow{}})
	if err != nil {
		return err
	}
	c, err := client.NewOVSDBClient(schema, options...)
	if err != nil {
		return err
	}
	if err := c.Connect(ctx); err != nil {
		return err
	}
	d.client = c
	return nil
}

func (d *database) disconnect() {
	if d.client != nil {
		d.client.Close()
		d.client = nil
	}
}

// transact runs operations, which must be safe to repeat, as one transaction.
func (d *database) transact(ctx context.Context, operations ...ovsdb.Operation) ([]ovsdb.OperationResult, error) {
	ctx, cancel := context.WithTimeout(ctx, d.timeout)
	defer cancel()
	for {
		fresh := d.client == nil
		if fresh {
			if err := d.connect(ctx); err != nil {
				return nil, err
			}
		}
		results, err := d.client.Transact(ctx, operations...)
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
