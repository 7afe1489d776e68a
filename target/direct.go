package target

import (
	"context"
	"errors"
	"io"

	"github.com/dfc-cache/dfc/fs"
	"github.com/dfc-cache/dfc/internal/object"
	"github.com/dfc-cache/dfc/internal/origin"
)

// directReader passes an object through without the disk, which is full or failing.
type directReader struct {
	t      *Target
	place  *place
	meta   *fs.Meta
	info   *object.Info
	stream *origin.Stream // nil, or a reply whose Offset and Length describe what is left of it
}

func (t *Target) openDirect(ctx context.Context, p *place, ranges []object.Range) (object.Reader, error) {
	source, err := t.origins.Get(p.bucket.Origin)
	if err != nil {
		return nil, err
	}
	want := origin.Want{Length: origin.ToEnd}
	if len(ranges) > 0 {
		want.Offset, want.Length = ranges[0].Offset, ranges[0].Length
	}
	stream, err := p.readFirst(ctx, source, want, len(ranges) > 1)
	if err != nil {
		return nil, err
	}
	t.work.Loaded.Add(1, 0)
	t.discardOther(ctx, p, stream.Info)
	meta := p.metaOf(stream.Info, p.checkNow())
	return &directReader{t: t, place: p, meta: meta, info: p.describe(meta), stream: stream}, nil
}

// discardOther drops a cached part of another version than the one that is passing through.
func (t *Target) discardOther(ctx context.Context, p *place, info origin.Info) {
	s := t.slots.pin(p.key)
	defer t.slots.unpin(s)
	r, _ := t.peek(ctx, s) // what cannot be found is not served either
	defer t.slots.release(r)
	if r != nil && !p.bucket.sameVersion(r.Meta(), info) {
		t.discard(r)
	}
}

func (t *Target) statDirect(ctx context.Context, p *place) (*fs.Meta, error) {
	source, err := t.origins.Get(p.bucket.Origin)
	if err != nil {
		return nil, err
	}
	info, err := source.Stat(ctx, p.key.Name)
	return p.metaOf(info, p.checkNow()), err
}

func (d *directReader) Info() *object.Info      { return d.info }
func (d *directReader) Outcome() object.Outcome { return object.Miss }
func (d *directReader) Bytes() []byte           { return nil }

func (d *directReader) Close() {
	if d.stream != nil {
		_ = d.stream.Body.Close()
		d.stream = nil
	}
}

func (d *directReader) WriteSpan(ctx context.Context, w io.Writer, span object.Span) error {
	var sums *checker
	if span.Length == d.meta.Size {
		sums = newChecker(d.meta, d.place.config)
	}
	if d.meta.Size >= 0 {
		return d.place.about(d.send(ctx, w, span, sums))
	}
	// The reply is chunked, so a mismatch at its end can still break it off.
	n, err := d.t.copyBuffered(io.MultiWriter(sums, w), d.stream.Body)
	d.t.work.Loaded.Add(0, n)
	if err == nil {
		_, err = sums.finish()
	}
	return d.place.about(err)
}

// send writes a span. If sums is not nil, it has hashed all before the span,
// which ends the object, and the last bytes wait until the digest has matched.
func (d *directReader) send(ctx context.Context, w io.Writer, span object.Span, sums *checker) error {
	buffer := d.t.buffers.get(copyBufferSize)
	defer d.t.buffers.put(buffer)
	for offset := span.Offset; offset < span.End(); {
		if err := d.seek(ctx, offset, span.End()); err != nil {
			return err
		}
		data := (*buffer)[:min(copyBufferSize, span.End()-offset, d.stream.Length)]
		if err := readStream(d.stream.Body, data); err != nil {
			return err
		}
		n := int64(len(data))
		d.t.work.Loaded.Add(0, n)
		offset, d.stream.Offset, d.stream.Length = offset+n, offset+n, d.stream.Length-n
		if sums != nil {
			_, _ = sums.Write(data)
		}
		if sums != nil && offset == span.End() {
			if _, err := sums.finish(); err != nil {
				d.t.work.BadChecksum.Add(1, d.meta.Size)
				return err
			}
		}
		if _, err := w.Write(data); err != nil {
			return err
		}
	}
	return nil
}

// seek makes the stream one whose next byte is at offset.
func (d *directReader) seek(ctx context.Context, offset, end int64) error {
	if s := d.stream; s == nil || offset < s.Offset || offset >= s.Offset+s.Length {
		d.Close()
		want, pinned := d.place.bucket.pinned(d.meta.Validator, offset, end-offset)
		if !pinned {
			return errUnjoinable()
		}
		var err error
		if d.stream, err = d.t.readPinned(ctx, d.place, d.meta.Size, want); err != nil {
			return err
		}
	}
	skip := offset - d.stream.Offset
	d.stream.Offset, d.stream.Length = offset, d.stream.Length-skip
	return skipStream(d.stream.Body, skip)
}

// bypass sends the rest of a span, from offset, straight from the origin.
func (r *reader) bypass(ctx context.Context, w io.Writer, span object.Span, offset int64) error {
	meta := r.replica.Meta()
	var sums *checker
	if span.Length == meta.Size && !meta.Sealed && meta.Digest != "" {
		sums = newChecker(meta, r.place.config)
		if n, _ := r.t.copyBuffered(sums, r.replica.Section(0, offset)); n < offset {
			sums = nil // the disk has lost what was sent, which is no reason to fail the read
		}
	}
	direct := &directReader{t: r.t, place: &r.place, meta: meta}
	defer direct.Close()
	err := direct.send(ctx, w, object.Span{Offset: offset, Length: span.End() - offset}, sums)
	if errors.Is(err, errBadDigest) {
		r.t.discard(r.replica)
	}
	return err
}
