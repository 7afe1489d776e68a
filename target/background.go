package target

import (
	"context"
	"time"

	"github.com/dfc-cache/dfc/cluster"
	"github.com/dfc-cache/dfc/fs"
)

const (
	maxYield = time.Second
	walkPage = 1000
)

// turn is a stretch of background work.
type turn struct {
	began    time.Time
	requests int64 // of clients, until then
}

func (t *Target) beginTurn() turn {
	return turn{time.Now(), t.requests.Get.Count() + t.requests.Put.Count()}
}

// yield rests as long as the turn took, if clients were served during it, and begins the next.
func (t *Target) yield(ctx context.Context, last turn) (turn, error) {
	if now := t.beginTurn(); now.requests == last.requests {
		return now, nil
	}
	err := sleep(ctx, min(time.Since(last.began), maxYield))
	return t.beginTurn(), err
}

// alive reports whether a bucket's objects are still of use. Those under a
// default origin are left to eviction, since no table lists them.
func (v *view) alive(id cluster.BucketID) bool {
	if id.Implicit() || id > v.Buckets.LastID {
		return true
	}
	_, err := v.bucketByID(id, "")
	return err == nil
}

// walk visits the objects of the selected buckets, local ones first, a page at a time.
func (t *Target) walk(ctx context.Context, disks []*disk, selected func(cluster.BucketID) bool, visit func(fs.Key, fs.Entry) error) error {
	for _, class := range []fs.Class{fs.Local, fs.Cached} {
		for _, d := range disks {
			buckets, err := d.Buckets(class)
			if err != nil {
				return err
			}
			for _, id := range buckets {
				if !selected(id) {
					continue
				}
				if err := walkBucket(ctx, d, fs.Key{Class: class, Bucket: id}, visit); err != nil {
					return err
				}
			}
		}
	}
	return nil
}

func walkBucket(ctx context.Context, d *disk, key fs.Key, visit func(fs.Key, fs.Entry) error) error {
	for {
		entries, err := d.List(key, "", walkPage)
		if err != nil || len(entries) == 0 {
			return err
		}
		for _, entry := range entries {
			if ctx.Err() != nil {
				return context.Cause(ctx)
			}
			key.Name = entry.Name
			if err := visit(key, entry); err != nil {
				return err
			}
		}
	}
}
