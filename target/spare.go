package target

import (
	"cmp"
	"context"
	"errors"

	"github.com/dfc-cache/dfc/cmn"
	"github.com/dfc-cache/dfc/fs"
	"github.com/dfc-cache/dfc/internal/object"
)

// Copy implements object.Store. The copy is a spare: it can be evicted, and is
// served only after the origin, or the owner of a local object, has confirmed it.
func (t *Target) Copy(ctx context.Context, ref object.Ref, fromID, toID string) error {
	if err := t.ready(ctx, ref.Version); err != nil {
		return err
	}
	v := t.view()
	b, err := v.bucket(ref.Bucket)
	if err != nil {
		return err
	}
	from, to := v.Map.Nodes[fromID], v.Map.Nodes[toID]
	switch {
	case from == nil || from.Weight == 0:
		return cmn.Errorf(cmn.ErrInvalid, "from_id names no target: %q", fromID)
	case to == nil || to.Weight == 0:
		return cmn.Errorf(cmn.ErrInvalid, "to_id names no target: %q", toID)
	case from == to:
		return cmn.Errorf(cmn.ErrInvalid, "from_id and to_id name the same target")
	case from == v.self:
		return &object.Elsewhere{Node: to, Version: v.Version}
	case to != v.self:
		return cmn.Errorf(cmn.ErrInvalid, "this is target %s, and neither %s nor %s", t.id, fromID, toID)
	}
	c := claim{Key: b.key(ref.Key), Version: v.Version, Round: v.round()}
	err = t.withLocked(ctx, spareKey(c.Key), func(s *slot, old *replica) error {
		if old != nil {
			t.discard(old)
		}
		had, err := t.take(ctx, from, s, c, true)
		if err == nil && !had {
			err = cmn.Errorf(cmn.ErrNotFound, "target %s does not hold %s", fromID, ref.Name)
		}
		return err
	})
	if errors.Is(err, errNewerMap) {
		return cmn.Errorf(cmn.ErrUnavailable, "%w", err)
	}
	return err
}

func spareKey(key fs.Key) fs.Key {
	key.Class = fs.Cached
	return key
}

// spare returns this target's whole spare copy of an object that locate has
// refused, for a client that came straight here; or nil. The caller must release it.
func (t *Target) spare(ctx context.Context, p *place, ref object.Ref, refusal error) *replica {
	if elsewhere := (*object.Elsewhere)(nil); ref.Version != 0 || !errors.As(refusal, &elsewhere) {
		return nil
	}
	s := t.slots.pin(spareKey(p.key))
	defer t.slots.unpin(s)
	r, _ := t.peek(ctx, s) // the owner can serve it
	if r != nil && r.Meta().Spare && r.Whole() {
		return r
	}
	t.slots.release(r)
	return nil
}

// openSpare reads a spare copy, or returns the refusal.
func (t *Target) openSpare(ctx context.Context, p place, ref object.Ref, options object.ReadOptions, refusal error) (object.Reader, error) {
	r := t.spare(ctx, &p, ref, refusal)
	defer t.slots.release(r)
	switch {
	case r == nil:
		return nil, refusal
	case options.HitOnly:
		return nil, object.ErrWouldWait
	case !p.bucket.Local():
		p.standIn, p.suspected = true, true
		return t.openPlace(ctx, p, options)
	}
	current, err := t.askOwner(ctx, &p, routeHolds, ref.Key, r.Meta().WriteID)
	if err == nil && current {
		t.slots.share(r)
		if opened, err := t.openReplica(ctx, &p, resolution{replica: r}, options); err == nil {
			return opened, nil
		}
	}
	if err == nil {
		t.discard(r)
	}
	return nil, cmp.Or(ctx.Err(), refusal)
}
