package sdk_test

import (
	"bytes"
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/dfc-cache/dfc/api"
	"github.com/dfc-cache/dfc/internal/testkit/proc"
	"github.com/dfc-cache/dfc/tests/internal/lab"
)

type send = func(*http.Request) (*http.Response, error)

func isObject(r *http.Request, method string) bool {
	return r.Method == method && strings.HasPrefix(r.URL.Path, "/v1/objects/")
}

// flipped damages the first byte of a body.
type flipped struct {
	io.ReadCloser
	done bool
}

func (f *flipped) Read(data []byte) (int, error) {
	n, err := f.ReadCloser.Read(data)
	if n > 0 && !f.done {
		data[0], f.done = ^data[0], true
	}
	return n, err
}

// cut breaks a body after so many bytes.
type cut struct {
	io.ReadCloser
	left int
}

func (c *cut) Read(data []byte) (int, error) {
	if c.left == 0 {
		return 0, io.ErrUnexpectedEOF
	}
	n, err := c.ReadCloser.Read(data[:min(len(data), c.left)])
	c.left -= n
	return n, err
}

func TestCorruptingProxy(t *testing.T) {
	t.Parallel()
	node, clean, _ := single(t)
	ctx, data := t.Context(), lab.Bytes("2m", 1)
	put(t, clean, "a", data)

	behind := must(url.Parse(node.URL))(t)
	front := httptest.NewServer(&httputil.ReverseProxy{
		Rewrite: func(r *httputil.ProxyRequest) { r.SetURL(behind) },
		Transport: meddled(t, func(r *http.Request, send send) (*http.Response, error) {
			if isObject(r, http.MethodPut) {
				r.Body = &flipped{ReadCloser: r.Body}
			}
			resp, err := send(r)
			if err == nil && isObject(r, http.MethodGet) {
				resp.Body = &flipped{ReadCloser: resp.Body}
			}
			return resp, err
		}).HTTPClient.Transport,
	})
	defer front.Close()
	c := connect(t, api.Options{}, front.URL)

	object := must(c.Get(ctx, local, "a", nil))(t)
	wantError(t, errorOf(io.ReadFull(object, make([]byte, len(data)))), api.ErrCorrupt)
	proc.Check(t, object.Close())

	wantError(t, errorOf(c.Put(ctx, local, "a", bytes.NewReader(data), nil)), api.ErrCorrupt)
	wantError(t, errorOf(c.Put(ctx, local, "a", stream(data[:100]), nil)), api.ErrCorrupt)
	wantObject(t, clean, local, "a", data)
	wantError(t, errorOf(c.Put(ctx, local, "b", stream(data), nil)), api.ErrCorrupt)
}

func TestBrokenStreams(t *testing.T) {
	t.Parallel()
	node, clean, _ := single(t)
	const piece = 100_000
	var received atomic.Int32
	c := connect(t, meddled(t, func(r *http.Request, send send) (*http.Response, error) {
		resp, err := send(r)
		if err == nil && isObject(r, http.MethodGet) {
			received.Add(1)
			resp.Body = &cut{resp.Body, piece}
		}
		return resp, err
	}), node.URL)
	ctx, data := t.Context(), lab.Bytes("1m", 1)
	put(t, clean, "a", data)

	wantObject(t, c, local, "a", data)
	want(t, "the number of requests", int(received.Load()), len(data)/piece+1)
	wantObject(t, c, cloud, "1m", data)
	if got := must(read(ctx, c, local, "a", &api.GetOptions{Offset: 5, Length: 3 * piece}))(t); !bytes.Equal(got, data[5:5+3*piece]) {
		t.Error("a range that was resumed has wrong bytes")
	}

	object := must(c.Get(ctx, local, "a", nil))(t)
	put(t, clean, "a", lab.Bytes("1m", 2))
	got, err := io.ReadAll(object)
	wantError(t, errors.Join(err, object.Close()), api.ErrChanged)
	if !bytes.Equal(got, data[:piece]) {
		t.Errorf("got %d bytes that are not the start of the old version", len(got))
	}
}

func TestStreamThatCannotBeResumedIsNoEOF(t *testing.T) {
	t.Parallel()
	node, clean, _ := single(t)
	put(t, clean, "a", lab.Bytes("1k", 1))
	options := meddled(t, func(r *http.Request, send send) (*http.Response, error) {
		if r.Header.Get("If-Match") != "" {
			return nil, io.EOF
		}
		resp, err := send(r)
		if err == nil && isObject(r, http.MethodGet) {
			resp.Body = &cut{resp.Body, 100}
		}
		return resp, err
	})
	options.RetryFor = 100 * time.Millisecond
	_, err := read(t.Context(), connect(t, options, node.URL), local, "a", nil)
	if !errors.Is(err, api.ErrUnavailable) || errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		t.Errorf("the error is %v", err)
	}
}

// A node that finds a cold read damaged can only break it off. To resume behind the damage would hide it.
func TestResumingDoesNotHideDamage(t *testing.T) {
	t.Parallel()
	node, _, _ := single(t, "--set", "checksum=none")
	var damaged atomic.Bool
	c := connect(t, meddled(t, func(r *http.Request, send send) (*http.Response, error) {
		resp, err := send(r)
		if err == nil && isObject(r, http.MethodGet) && !damaged.Swap(true) {
			resp.Body = &cut{&flipped{ReadCloser: resp.Body}, 1000}
		}
		return resp, err
	}), node.URL)
	wantError(t, errorOf(read(t.Context(), c, cloud, "100k/a", nil)), api.ErrCorrupt)
}

func TestUploadsAreRepeatedOnlyWhole(t *testing.T) {
	t.Parallel()
	node, clean, _ := single(t)
	var breakAfter atomic.Int64
	c := connect(t, meddled(t, func(r *http.Request, send send) (*http.Response, error) {
		if isObject(r, http.MethodPut) && breakAfter.Load() > 0 {
			r = r.Clone(r.Context())
			r.Body = &cut{r.Body, int(breakAfter.Swap(0))}
		}
		return send(r)
	}), node.URL)
	ctx, data := t.Context(), lab.Bytes("3m", 1)

	breakAfter.Store(2 << 20)
	put(t, c, "seeks", data)
	wantObject(t, clean, local, "seeks", data)

	breakAfter.Store(1000)
	must(c.Put(ctx, local, "early", stream(data), nil))(t)
	wantObject(t, clean, local, "early", data)

	breakAfter.Store(2 << 20)
	wantError(t, errorOf(c.Put(ctx, local, "late", stream(data), nil)), api.ErrUnavailable)
	wantError(t, errorOf(clean.Stat(ctx, local, "late")), api.ErrNotFound)
}

func TestLostReplies(t *testing.T) {
	t.Parallel()
	node, clean, _ := single(t, "--targets", "2")
	var link lossy
	ctx, c := t.Context(), connect(t, meddled(t, link.meddle), node.URL)
	putNew := func(text string) error {
		return errorOf(c.Put(ctx, local, "a", strings.NewReader(text), &api.PutOptions{IfNoneMatch: "*"}))
	}
	for _, step := range []struct {
		name string
		call func() error
		sent int32
		want error
	}{
		{"create", func() error { return c.CreateBucket(ctx, "one") }, 1, nil},
		{"create again", func() error { return c.CreateBucket(ctx, "one") }, 2, api.ErrConflict},
		{"rename the bucket", func() error { return c.RenameBucket(ctx, "one", "two") }, 1, nil},
		{"rename it again", func() error { return c.RenameBucket(ctx, "one", "two") }, 2, api.ErrNotFound},
		{"destroy", func() error { return c.DestroyBucket(ctx, "two") }, 1, nil},
		{"destroy again", func() error { return c.DestroyBucket(ctx, "two") }, 2, api.ErrNotFound},
		{"detach", func() error { return c.DetachBucket(ctx, cloud) }, 1, nil},
		{"put if new", func() error { return putNew("mine") }, 2, nil},
		{"put if new again", func() error { return putNew("theirs") }, 2, api.ErrPrecondition},
		{"rename", func() error { return c.Rename(ctx, local, "a", "b") }, 1, nil},
		{"delete", func() error { return c.Delete(ctx, local, "b") }, 2, nil},
		{"unregister", func() error { return c.Unregister(ctx, "t2") }, 1, nil},
		{"shut down a node", func() error { return c.ShutdownNode(ctx, "t1", false) }, 1, nil},
	} {
		link.arm()
		if err := step.call(); !errors.Is(err, step.want) || link.sent.Load() != step.sent {
			t.Errorf("%s: %v after %d requests, want %v after %d", step.name, err, link.sent.Load(), step.want, step.sent)
		}
	}
	want(t, "the number of targets", len(must(clean.ClusterMap(ctx))(t).Targets), 1)
	link.arm()
	proc.Check(t, c.Shutdown(ctx))
	proc.Check(t, node.Wait())
}
