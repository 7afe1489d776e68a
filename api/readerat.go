package api

import (
	"context"
	"io"
	"strings"

	"github.com/dfc-cache/dfc/cmn"
)

// ReaderAt reads any part of one version of an object, with a request for each
// read. Once that version is gone, reads give [ErrChanged]. It is safe for
// concurrent use, and holds nothing that needs closing.
type ReaderAt struct {
	c    *Client
	ctx  context.Context
	name cmn.Name
	info ObjectInfo
}

// ReaderAt returns a reader of an object's current version. ctx governs its reads too.
func (c *Client) ReaderAt(ctx context.Context, bucket, key string) (*ReaderAt, error) {
	name := cmn.Name{Bucket: bucket, Key: key}
	info, err := c.stat(ctx, name)
	if err != nil {
		return nil, failedOn("open", name, err)
	}
	r, err := c.pin(ctx, name, info)
	if err == nil && (r.info.Size < 0 || r.info.ETag == "") {
		return nil, failedOn("open", name, errOnlyWhole())
	}
	return r, failedOn("open", name, err)
}

// pin returns a reader of what Stat has described. Where the origin names no
// version, each fetch gets an ETag of DFC's own, so only a read can tell it.
func (c *Client) pin(ctx context.Context, name cmn.Name, info ObjectInfo) (*ReaderAt, error) {
	if strings.HasPrefix(info.ETag, `"dfc-`) && info.Checksum == "" && info.Size != 0 {
		o, err := c.get(ctx, name, GetOptions{Length: 1})
		if err != nil {
			return nil, err
		}
		info = o.Info
		_ = o.Close()
	}
	return &ReaderAt{c, ctx, name, info}, nil
}

func errOnlyWhole() error {
	return cmn.Errorf(ErrUnsupported, "the origin gives no size or no version, so the object can only be read from its start")
}

// Info describes the version that is read.
func (r *ReaderAt) Info() ObjectInfo { return r.info }

// Size returns the object's size.
func (r *ReaderAt) Size() int64 { return r.info.Size }

// ReadAt implements [io.ReaderAt].
func (r *ReaderAt) ReadAt(data []byte, offset int64) (int, error) {
	switch {
	case offset < 0:
		return 0, failedOn("read", r.name, cmn.Errorf(ErrInvalid, "the offset %d is negative", offset))
	case len(data) == 0:
		return 0, nil
	case r.info.Size < 0:
		return 0, failedOn("read", r.name, errOnlyWhole())
	case offset >= r.info.Size:
		return 0, io.EOF
	}
	length := min(int64(len(data)), r.info.Size-offset)
	o, err := r.open(offset, length)
	if err != nil {
		return 0, err
	}
	defer func() { _ = o.Close() }()
	n, err := io.ReadFull(o, data[:length])
	if err == nil && n < len(data) {
		err = io.EOF
	}
	return n, err
}

func (r *ReaderAt) open(offset, length int64) (*Object, error) {
	o, err := r.c.get(r.ctx, r.name, GetOptions{Offset: offset, Length: length, IfMatch: r.info.ETag})
	return o, failedOn("read", r.name, pinned(err))
}
