package api

import (
	"context"
	"errors"
	"net/http"
	"net/url"
	"strings"
	"time"
	"unicode"

	"github.com/dfc-cache/dfc/cmn"
	"github.com/dfc-cache/dfc/internal/httpx"
	"github.com/dfc-cache/dfc/internal/wire"
)

// ObjectInfo describes one version of an object. What a call does not learn is left empty.
type ObjectInfo struct {
	Key string
	// Size is that of the whole object; -1 if its origin does not say.
	Size    int64
	ModTime time.Time
	// ETag, with its quotes, stands for these bytes. A listing does not give it.
	ETag string
	// Version is the origin's, or in a local bucket a count of the writes.
	Version string
	// Checksum is the XXH64 of the whole object, as 16 hex digits.
	Checksum    string
	ContentType string

	// Cached and LastUse are given only by a listing with [ListOptions.CacheState].
	Cached  bool
	LastUse time.Time
}

func infoOf(key string, size int64, header http.Header) ObjectInfo {
	info := ObjectInfo{
		Key: key, Size: size, ETag: header.Get("Etag"), Version: header.Get(wire.HeaderObjectVersion), ContentType: header.Get("Content-Type"),
	}
	if header.Get(wire.HeaderChecksumType) == cmn.ChecksumXXHash {
		info.Checksum = header.Get(wire.HeaderChecksumValue)
	}
	info.ModTime, _ = http.ParseTime(header.Get("Last-Modified")) // zero if there is none
	return info
}

func objectRequest(method string, name cmn.Name) *request {
	return &request{method: method, path: httpx.ObjectPath(name), object: &name, header: http.Header{}}
}

func objectAction(method string, name cmn.Name, action, argument string) *request {
	r := message(method, httpx.ObjectPath(name), action, argument, "")
	r.object = &name
	return r
}

// callObject checks the name and the headers first, since a fault there would pass for one of the connection.
func (c *Client) callObject(ctx context.Context, r *request) (*reply, error) {
	if err := r.object.Check(); err != nil {
		return nil, err
	}
	for name, values := range r.header {
		if values[0] == "" {
			delete(r.header, name)
		} else if strings.ContainsFunc(values[0], unicode.IsControl) {
			return nil, cmn.Errorf(ErrInvalid, "the value for %s holds a control character", name)
		}
	}
	return c.call(ctx, r)
}

// Stat describes an object, and fetches none of it.
func (c *Client) Stat(ctx context.Context, bucket, key string) (ObjectInfo, error) {
	name := cmn.Name{Bucket: bucket, Key: key}
	info, err := c.stat(ctx, name)
	return info, failedOn("stat", name, err)
}

func (c *Client) stat(ctx context.Context, name cmn.Name) (ObjectInfo, error) {
	answer, err := c.callObject(ctx, objectRequest(http.MethodHead, name))
	if err != nil {
		return ObjectInfo{}, err
	}
	return infoOf(name.Key, answer.length, answer.header), nil
}

// statIfAny returns the zero ObjectInfo for an object that does not exist.
func (c *Client) statIfAny(ctx context.Context, name cmn.Name) (ObjectInfo, error) {
	info, err := c.stat(ctx, name)
	if errors.Is(err, ErrNotFound) {
		err = nil
	}
	return info, err
}

// IsCached reports whether the cluster holds all of an object. It never asks the
// origin, and is false for an object or a bucket that does not exist.
func (c *Client) IsCached(ctx context.Context, bucket, key string) (bool, error) {
	name := cmn.Name{Bucket: bucket, Key: key}
	r := objectRequest(http.MethodHead, name)
	r.query = url.Values{wire.ParamCheckCached: {"true"}}
	_, err := c.callObject(ctx, r)
	if errors.Is(err, ErrNotFound) {
		return false, nil
	}
	return err == nil, failedOn("look for", name, err)
}

// Delete removes an object, at its origin too. One that does not exist is an
// [ErrNotFound], unless its origin does not tell, or an earlier try may have removed it.
func (c *Client) Delete(ctx context.Context, bucket, key string) error {
	name := cmn.Name{Bucket: bucket, Key: key}
	r := objectRequest(http.MethodDelete, name)
	_, err := c.callObject(ctx, r)
	if r.inDoubt && errors.Is(err, ErrNotFound) {
		return nil
	}
	return failedOn("delete", name, err)
}

// Evict drops an object's cached copy, if there is one. It does nothing in a local bucket.
func (c *Client) Evict(ctx context.Context, bucket, key string) error {
	name := cmn.Name{Bucket: bucket, Key: key}
	_, err := c.callObject(ctx, objectAction(http.MethodDelete, name, wire.ActEvict, ""))
	return failedOn("evict", name, err)
}

// Rename gives an object of a local bucket another key, and replaces what is there.
func (c *Client) Rename(ctx context.Context, bucket, key, newKey string) error {
	from, to := cmn.Name{Bucket: bucket, Key: key}, cmn.Name{Bucket: bucket, Key: newKey}
	if err := to.Check(); err != nil {
		return failedOn("rename", from, err)
	}
	moving, err := c.stat(ctx, from) // to know it by, should the reply be lost
	if err != nil {
		return failedOn("rename", from, err)
	}
	r := objectAction(http.MethodPost, from, wire.ActRename, newKey)
	r.took = func(ctx context.Context) (bool, error) {
		left, err := c.statIfAny(ctx, from)
		if err != nil || left.ETag == moving.ETag {
			return false, err
		}
		arrived, err := c.statIfAny(ctx, to)
		return arrived.ETag == moving.ETag, err
	}
	_, err = c.callObject(ctx, r)
	return failedOn("rename", from, err)
}

// Copy has one target, named by its id, take a spare copy of an object that
// another holds. To copy an object to another name, pass what [Client.Get] returns to [Client.Put].
func (c *Client) Copy(ctx context.Context, bucket, key, fromTarget, toTarget string) error {
	name := cmn.Name{Bucket: bucket, Key: key}
	r := objectRequest(http.MethodPut, name)
	r.viaGateway, r.query = true, url.Values{wire.ParamFromID: {fromTarget}, wire.ParamToID: {toTarget}}
	_, err := c.callObject(ctx, r)
	return failedOn("copy", name, err)
}
