package openflow_test

import (
	"encoding/binary"
	"errors"
	"reflect"
	"testing"

	of "ovs-lru/internal/openflow"
)

func body[T of.Body](value T, err error) (of.Body, error) { return value, err }

// parse returns the body of any message, as Raw if its type has no parser.
func parse(m of.Message) (of.Body, error) {
	switch m.Type() {
	case of.TypeHello:
		return body(of.ParseHello(m))
	case of.TypeError:
		return body(of.ParseError(m))
	case of.TypeFeaturesReply:
		return body(of.ParseFeatures(m))
	case of.TypeFlowMod:
		return body(of.ParseFlowMod(m))
	case of.TypeFlowRemoved:
		return body(of.ParseFlowRemoved(m))
	case of.TypePacketIn:
		return body(of.ParsePacketIn(m))
	case of.TypePacketOut:
		return body(of.ParsePacketOut(m))
	case of.TypePortStatus:
		return body(of.ParsePortStatus(m))
	case of.TypeBundleControl:
		return body(of.ParseBundleControl(m))
	case of.TypeBundleAdd:
		b, err := of.ParseBundleAdd(m)
		if err != nil {
			return nil, err
		}
		b.Message[0] = m[0]
		inner, err := parse(b.Message)
		return of.BundleAdd{ID: b.ID, Flags: b.Flags, Body: inner}, err
	case of.TypeStatsRequest, of.TypeStatsReply:
		return parseStats(m)
	default:
		return of.Raw{Type: m.Type(), Payload: m.Payload()}, nil
	}
}

func parseStats(m of.Message) (of.Body, error) {
	s, err := of.ParseStats(m)
	switch {
	case err != nil:
		return nil, err
	case !s.Reply && (s.Kind == of.StatsFlow || s.Kind == of.StatsAggregate):
		return body(of.ParseFlowStatsRequest(m))
	case !s.Reply && s.Kind == of.StatsTable:
		return of.TableStatsRequest{}, nil
	case s.Kind == of.StatsFlow:
		return body(of.ParseFlowStatsReply(m))
	case s.Kind == of.StatsAggregate:
		return body(of.ParseAggregateStats(m))
	case s.Kind == of.StatsTable:
		return body(of.ParseTableStatsReply(m))
	}
	return s, nil
}

func TestParseUndoesEncode(t *testing.T) {
	for _, sample := range samples {
		for _, v := range sample.versions {
			got, err := parse(encode(t, v, sample.body))
			switch parsed := got.(type) { // the samples have no raw matches
			case of.FlowRemoved:
				parsed.RawMatch = nil
				got = parsed
			case of.FlowStatsReply:
				for i := range parsed.Flows {
					parsed.Flows[i].RawMatch = nil
				}
			}
			if _, raw := got.(of.Raw); err != nil || !raw && !reflect.DeepEqual(got, sample.body) {
				t.Errorf("%v: %v\n got %+v\nwant %+v", v, err, got, sample.body)
			}
		}
	}
}

func TestEncodeRefusesWhatAVersionCannotSay(t *testing.T) {
	for name, c := range map[string]struct {
		version of.Version
		body    of.Body
	}{
		"address mask": {of.Version10, flowMod(of.FlowAdd, of.Match{of.Masked(of.IPv4Src, 1, 1)}, nil)},
		"MAC mask":     {of.Version10, flowMod(of.FlowAdd, of.Match{of.Masked(of.EthSrc, 1, 1)}, nil)},
		"metadata":     {of.Version10, flowMod(of.FlowAdd, of.Match{of.Exact(of.Metadata, 1)}, nil)},
		"goto":         {of.Version10, flowMod(of.FlowAdd, nil, func(f *of.FlowMod) { f.Instructions = []of.Instruction{of.Goto(1)} })},
		"cookie mask":  {of.Version10, flowMod(of.FlowDelete, nil, func(f *of.FlowMod) { f.CookieMask = 1 })},
		"wide port":    {of.Version10, of.PacketOut{InPort: 70000}},
		"bundle":       {of.Version10, of.BundleControl{}},
		"short value":  {of.Version13, flowMod(of.FlowAdd, of.Match{{ID: of.EthSrc, Value: []byte{1}}}, nil)},
		"too long":     {of.Version13, of.PacketOut{Data: make([]byte, of.MaxMessageLen)}},
	} {
		if m, err := of.Encode(c.version, 0, c.body); err == nil {
			t.Errorf("%s: encoded as %x", name, m)
		}
	}
}

func TestCutMessageIsMalformed(t *testing.T) {
	for _, v := range both {
		m := encode(t, v, of.FlowRemoved{Match: webMatch})
		for n := of.HeaderLen; n < len(m); n++ {
			if _, err := of.ParseFlowRemoved(m[:n]); !errors.Is(err, of.ErrMalformed) {
				t.Errorf("%v, %d of %d bytes: %v", v, n, len(m), err)
			}
		}
	}
}

func TestExactMatchOfOpenFlow10(t *testing.T) {
	m := encode(t, of.Version10, flowMod(of.FlowAdd, of.Match{of.Exact(of.EthType, of.EthTypeARP)}, nil))
	clear(m.Payload()[:4]) // the wildcards
	f, err := of.ParseFlowMod(m)
	if err != nil || f.Priority != 0xffff {
		t.Fatalf("priority %d, %v; want the highest", f.Priority, err)
	}
	again, err := f.Rewrite(m, 1)
	if err != nil || binary.BigEndian.Uint32(again.Payload()) != 0 {
		t.Errorf("rewritten with wildcards: %x, %v", again, err)
	}
}

func TestAddAgain(t *testing.T) {
	for _, v := range every {
		f := flowMod(of.FlowModify, webMatch, func(f *of.FlowMod) {
			f.BufferID, f.HardTimeout, f.Flags, f.Instructions = 4, 60, of.FlagSendFlowRemoved|of.FlagCheckOverlap, toPort2
		})
		m := of.AddAgain(encode(t, v, f), 9, true)
		f.Command, f.BufferID, f.HardTimeout, f.Flags = of.FlowAdd, of.NoBuffer, 9, of.FlagSendFlowRemoved
		if v != of.Version10 {
			f.Flags |= of.FlagResetCounts
		}
		if want := encode(t, v, f); !reflect.DeepEqual(m, want) || !reflect.DeepEqual(of.InstructionsOf(m), toPort2) {
			t.Errorf("%v: got %x, want %x", v, m, want)
		}
	}
}

func TestKey(t *testing.T) {
	port, kind := of.Exact(of.InPort, 1), of.Exact(of.EthType, 2)
	full := of.Field{ID: of.EthType, Value: []byte{0, 2}, Mask: []byte{0xff, 0xff}}
	key := of.Match{port, kind}.Key()
	if key != (of.Match{full, of.Masked(of.EthSrc, 0, 0), port}).Key() {
		t.Error("equal matches have different keys")
	}
	if key == (of.Match{port, of.Masked(of.EthType, 2, 3)}).Key() {
		t.Error("different matches have the same key")
	}
}

// FuzzParse checks that no input panics a parser, and that whatever parses can
// be encoded into something that parses and encodes to the same bytes.
func FuzzParse(f *testing.F) {
	for _, sample := range samples {
		for _, v := range sample.versions {
			f.Add([]byte(encode(f, v, sample.body)))
		}
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		if len(data) < of.HeaderLen || len(data) > of.MaxMessageLen/2 {
			return
		}
		m := of.Message(data)
		// These have no encoder.
		_, _ = of.ParsePortList(m)
		_, _ = of.ParsePortMod(m)
		_, _ = of.ParseGroupMod(m)
		_, _ = of.ParseGroupList(m)
		_, _ = of.ParseRole(m)
		_, _ = of.ParseSetAsync(m, of.DefaultAsync())
		first, err := parse(m)
		if err != nil || m.Type() == of.TypeUnknown {
			return
		}
		once, err := of.Encode(m.Version(), 0, first)
		if err != nil {
			if _, bundled := first.(of.BundleAdd); bundled {
				return
			}
			t.Fatalf("%+v: %v", first, err)
		}
		second, err := parse(once)
		if err != nil {
			t.Fatalf("%x: %v", once, err)
		}
		if twice, err := of.Encode(m.Version(), 0, second); err != nil || !reflect.DeepEqual(once, twice) {
			t.Fatalf("%x became %x, %v", once, twice, err)
		}
	})
}
