package live

import (
	"context"
	"errors"
	"slices"

	"ovs-lru/internal/openflow"
)

const (
	bundleFlags = openflow.BundleAtomic | openflow.BundleOrdered

	// window is how many messages are sent before their errors are read. Open
	// vSwitch stops reading from a peer to which it owes 100 replies.
	window = 90
)

// commit applies all of mods or none. If the error is a *refusal it was none,
// and the session is still good; after another, it may be either.
func (s *session) commit(ctx context.Context, mods []openflow.FlowMod) error {
	s.bundles++
	s.refused = nil
	control := func(op openflow.BundleOp) error {
		_, err := s.call(ctx, openflow.BundleControl{ID: s.bundles, Op: op, Flags: bundleFlags})
		return err
	}
	if err := control(openflow.BundleOpen); err != nil {
		return s.blame(err, nil)
	}
	var xids []uint32
	for chunk := range slices.Chunk(mods, window) {
		for _, mod := range chunk {
			xid := s.conn.NextXID()
			xids = append(xids, xid)
			if err := s.conn.SendXID(xid, openflow.BundleAdd{ID: s.bundles, Flags: bundleFlags, Body: mod}); err != nil {
				return err
			}
		}
		if err := s.barrier(ctx); err != nil {
			return err
		}
		// The switch would commit a bundle without the messages that it refused.
		if s.refused != nil {
			return s.blame(control(openflow.BundleDiscard), xids)
		}
	}
	return s.blame(control(openflow.BundleCommit), xids)
}

// blame turns the outcome of a bundle's last request into that of the bundle.
func (s *session) blame(err error, xids []uint32) error {
	reason, refused := errors.AsType[openflow.Error](err)
	switch {
	case err != nil && !refused:
		return err
	case s.refused != nil:
		s.refused.change = slices.Index(xids, s.refused.xid)
		return s.refused
	case refused:
		return &refusal{change: -1, reason: reason}
	}
	return nil
}
