package target

import (
	"context"
	"crypto/md5"
	"encoding/hex"
	"errors"
	"io"
	"strconv"
	"time"

	"github.com/dfc-cache/dfc/cmn"
	"github.com/dfc-cache/dfc/fs"
	"github.com/dfc-cache/dfc/internal/object"
	"github.com/dfc-cache/dfc/internal/state"
)

const (
	// maxMapChanges bounds how often one operation starts again under a newer map.
	maxMapChanges = 8
	// anyWrite, as a write id, matches every object.
	anyWrite = 0
)

// resolveLocal finds an object of a local bucket. A copy that is here is the
// latest, since no other target takes a write before this one has dropped it.
func (t *Target) resolveLocal(ctx context.Context, p *place, s *slot, hitOnly bool) (resolution, error) {
	r, err := t.peek(ctx, s)
	switch {
	case err != nil:
		return resolution{}, err
	case r == nil && hitOnly:
		return resolution{}, object.ErrWouldWait
	case r == nil:
		err = t.asOwner(ctx, p, object.Read, func(_ *slot, found *replica) error {
			if r = found; r == nil {
				return p.errNotFound()
			}
			t.slots.share(r)
			return nil
		})
	}
	if err != nil {
		return resolution{}, err
	}
	return resolution{replica: r, meta: r.Meta()}, nil
}

// asOwner runs use with a local name locked, at a time when this target owns
// it and no other holds it. It returns an *object.Elsewhere if the name has a new owner.
func (t *Target) asOwner(ctx context.Context, p *place, access object.Access, use func(*slot, *replica) error) error {
	for range maxMapChanges {
		now, err := t.relocate(p)
		if err != nil {
			return err
		}
		err = t.withLocked(ctx, p.key, func(s *slot, _ *replica) error {
			err := t.gather(ctx, now.view, s, p.hash, nil)
			if access == object.Write && errors.Is(err, cmn.ErrCorrupt) { // it is about to be replaced or deleted
				err = t.dropFormer(ctx, now.view, s.key, now.Map.FormerOwners(p.hash, t.id))
			}
			if err != nil {
				return err
			}
			if t.view().round() != now.round() {
				return errNewerMap
			}
			r := t.slots.use(s)
			defer t.slots.release(r)
			return use(s, r)
		})
		if !errors.Is(err, errNewerMap) {
			return err
		}
	}
	return cmn.Errorf(cmn.ErrUnavailable, "the cluster map keeps changing")
}

// declareLocal has the cluster record that this target holds local objects,
// before it stores one. From then on it is never forgotten without an operator's word.
func (t *Target) declareLocal(ctx context.Context) error {
	if self := t.view().self; self != nil && self.HoldsLocal {
		return nil
	}
	_, err := t.member.Propose(ctx, state.Command{HoldsLocal: &state.HoldsLocal{ID: t.id}})
	return err
}

func (t *Target) putLocal(ctx context.Context, p *place, body *upload, writeID uint64) (*object.Info, error) {
	if err := t.declareLocal(ctx); err != nil {
		return nil, err
	}
	d, err := t.diskFor(ctx, p)
	if err != nil {
		return nil, err
	}
	draft, err := t.newDraft(d, fs.Local, body.Size)
	if err != nil {
		return nil, err
	}
	defer draft.close()
	etag := md5.New()
	if _, err := t.copyBuffered(io.MultiWriter(draft, etag), body); err != nil {
		return nil, err
	}
	if err := draft.Sync(); err != nil {
		return nil, err
	}
	meta := &fs.Meta{
		Hash: p.hash, ETag: `"` + hex.EncodeToString(etag.Sum(nil)) + `"`, ContentType: body.ContentType,
		Sealed: true, WriteID: writeID,
	}
	meta.Size, meta.XXH64, _ = body.progress()
	err = t.asOwner(ctx, p, object.Write, func(s *slot, old *replica) error {
		if err := checkCondition(body.Condition, old); err != nil {
			return err
		}
		meta.ModTime, meta.Version = time.Now(), "1"
		if old != nil {
			if old.disk != d {
				return cmn.Errorf(cmn.ErrUnavailable, "it was written on another mountpath meanwhile")
			}
			version, _ := strconv.ParseInt(old.Meta().Version, 10, 64) // this code wrote it
			meta.Version = strconv.FormatInt(version+1, 10)
		}
		return draft.publish(s, meta, old)
	})
	if elsewhere := (*object.Elsewhere)(nil); errors.As(err, &elsewhere) { // the name moved during the upload
		return t.putAtOwner(ctx, p, p.key.Name, meta, body.Condition, func() (io.ReadCloser, error) { return io.NopCloser(draft.Reader()), nil })
	}
	if err != nil {
		return nil, err
	}
	return p.describe(meta), nil
}

func checkCondition(condition object.Condition, current *replica) error {
	if current == nil {
		return condition.Check("")
	}
	return condition.Check(current.Meta().ETag)
}

// diskFor returns the mountpath that holds a name, so that it can be replaced atomically, or else its home.
func (t *Target) diskFor(ctx context.Context, p *place) (*disk, error) {
	s := t.slots.pin(p.key)
	defer t.slots.unpin(s)
	r, err := t.peek(ctx, s)
	if r == nil {
		return t.disks.home(p.hash), err
	}
	defer t.slots.release(r)
	return r.disk, nil
}

// deleteLocal deletes the object, if the given write made it.
func (t *Target) deleteLocal(ctx context.Context, p *place, writeID uint64) error {
	return t.asOwner(ctx, p, object.Write, func(_ *slot, r *replica) error {
		if r == nil || writeID != anyWrite && r.Meta().WriteID != writeID {
			return p.errNotFound()
		}
		return t.remove(r)
	})
}
