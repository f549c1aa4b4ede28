package database

import "github.com/ovn-org/libovsdb/ovsdb"

// Names from the schema.
const (
	RootTable   = "Open_vSwitch"
	OtherConfig = "other_config"
	ExternalIDs = "external_ids"
)

// NoRow is a UUID that no row has.
const NoRow = "00000000-0000-0000-0000-000000000000"

// Select reads some columns of every row. Rows that agree in them come once.
func Select(table string, columns ...string) ovsdb.Operation {
	return ovsdb.Operation{Op: ovsdb.OperationSelect, Table: table, Columns: columns}
}

// Mutate changes one row. Its result counts 0 if the row is gone.
func Mutate(table, uuid string, mutations ...ovsdb.Mutation) ovsdb.Operation {
	return ovsdb.Operation{
		Op: ovsdb.OperationMutate, Table: table, Mutations: mutations,
		Where: []ovsdb.Condition{ovsdb.NewCondition("_uuid", ovsdb.ConditionEqual, ovsdb.UUID{GoUUID: uuid})},
	}
}

// DeleteKeys removes keys from a map.
func DeleteKeys(column string, keys ...any) ovsdb.Mutation {
	return ovsdb.Mutation{Column: column, Mutator: ovsdb.MutateOperationDelete, Value: ovsdb.OvsSet{GoSet: keys}}
}

// InsertKey adds a key to a map, unless the map has it already.
func InsertKey(column, key, value string) ovsdb.Mutation {
	return ovsdb.Mutation{Column: column, Mutator: ovsdb.MutateOperationInsert, Value: ovsdb.OvsMap{GoMap: map[any]any{key: value}}}
}

// MapEquals is the condition that a map has these pairs and no others.
func MapEquals(column string, pairs map[string]string) ovsdb.Condition {
	value := ovsdb.OvsMap{GoMap: map[any]any{}}
	for k, v := range pairs {
		value.GoMap[k] = v
	}
	return ovsdb.NewCondition(column, ovsdb.ConditionEqual, value)
}
