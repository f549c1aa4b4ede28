// Package lease borrows other_config:max-idle from the operator. The database
// itself records the loan, in the transaction that changes the key, so the
// operator's value outlives any crash.
package lease

import (
	"context"
	"errors"
	"strconv"
	"time"

	"github.com/ovn-org/libovsdb/ovsdb"

	"ovs-lru/agent/internal/database"
	"ovs-lru/agent/internal/vswitch"
)

// Keys of Open_vSwitch:external_ids. They are there only during a loan.
const (
	KeyOwn     = "ovs-lru-max-idle"       // the operator's value, or Unset
	KeyWritten = "ovs-lru-max-idle-tuned" // what the agent put in its place
)

// Unset stands for a max-idle that is not in the database.
const Unset = "unset"

// ErrRaced says that nothing was written, because other_config had changed since it was read.
var ErrRaced = errors.New("other_config changed during the write")

// Lease is the state of the key in one reading of the database.
type Lease struct {
	// Own is the operator's value: the recorded one, unless somebody has set the key since.
	Own string
	// Recorded says that the database has a record of a loan, and Broken that the
	// key no longer has the value that the agent gave it.
	Recorded, Broken bool

	settings vswitch.Settings
}

// Of reads the state of the key.
func Of(settings vswitch.Settings) Lease {
	value, set := settings.OtherConfig[vswitch.KeyMaxIdle]
	if !set {
		value = Unset
	}
	own, recorded := settings.ExternalIDs[KeyOwn]
	if recorded && settings.ExternalIDs[KeyWritten] == value {
		return Lease{Own: own, Recorded: true, settings: settings}
	}
	return Lease{Own: value, Recorded: recorded, Broken: recorded, settings: settings}
}

// OwnMaxIdle returns the time that Own stands for.
func (l Lease) OwnMaxIdle() time.Duration { return vswitch.ParseMaxIdle(l.Own) }

// Set writes max-idle. The operator's own time is written as the operator had
// it, and ends the loan.
func (l Lease) Set(ctx context.Context, conn *database.Conn, maxIdle time.Duration) error {
	mutations := []ovsdb.Mutation{
		database.DeleteKeys(database.OtherConfig, vswitch.KeyMaxIdle),
		database.DeleteKeys(database.ExternalIDs, KeyOwn, KeyWritten),
	}
	value := l.Own
	if maxIdle != l.OwnMaxIdle() {
		value = strconv.FormatInt(maxIdle.Milliseconds(), 10)
		mutations = append(mutations,
			database.InsertKey(database.ExternalIDs, KeyOwn, l.Own), database.InsertKey(database.ExternalIDs, KeyWritten, value))
	}
	if value != Unset {
		mutations = append(mutations, database.InsertKey(database.OtherConfig, vswitch.KeyMaxIdle, value))
	}
	// OVSDB cannot ask whether a map lacks a key, so the whole column must be as it was read.
	operation := database.Mutate(database.RootTable, l.settings.UUID, mutations...)
	operation.Where = append(operation.Where, database.MapEquals(database.OtherConfig, l.settings.OtherConfig))
	// A write left in flight when ctx ends could land after the one that ends the loan.
	results, err := conn.Write(context.WithoutCancel(ctx), operation)
	if err == nil && results[0].Count == 0 {
		return ErrRaced
	}
	return err
}

// CheckWritable asks for a mutation that changes nothing, which a read-only
// server or one with access control refuses all the same.
func (l Lease) CheckWritable(ctx context.Context, conn *database.Conn) error {
	uuid := l.settings.UUID
	if uuid == "" {
		uuid = database.NoRow
	}
	_, err := conn.Write(ctx, database.Mutate(database.RootTable, uuid, database.DeleteKeys(database.OtherConfig)))
	return err
}
