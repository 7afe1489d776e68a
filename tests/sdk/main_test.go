// Package sdk_test tests the Go client against real processes.
package sdk_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"sync/atomic"
	"testing"

	"go.uber.org/goleak"

	"github.com/dfc-cache/dfc/api"
	"github.com/dfc-cache/dfc/internal/testkit/proc"
	"github.com/dfc-cache/dfc/tests/internal/lab"
	"github.com/dfc-cache/dfc/tests/internal/rig"
)

// The buckets of most tests.
const (
	local = "local"
	cloud = "cloud"
)

func TestMain(m *testing.M) {
	imported := goleak.IgnoreCurrent()
	status := rig.Main(m)
	if err := goleak.Find(imported); err != nil && status == 0 {
		fmt.Fprintln(os.Stderr, err)
		status = 1
	}
	os.Exit(status)
}

func connect(t *testing.T, options api.Options, gateways ...string) *api.Client {
	t.Helper()
	if options.RetryFor == 0 {
		options.RetryFor = proc.Patience
	}
	c, err := api.New(gateways, &options)
	proc.Check(t, err)
	t.Cleanup(func() { proc.Check(t, c.Close()) })
	return c
}

// withBuckets makes the two buckets, and returns the origin of the second.
func withBuckets(t *testing.T, c *api.Client) *lab.Origin {
	t.Helper()
	origin := lab.StartOrigin(t)
	proc.Check(t, c.CreateBucket(t.Context(), local))
	proc.Check(t, c.AttachBucket(t.Context(), cloud, origin.HTTP()))
	return origin
}

// single starts `dfc up` with the two buckets.
func single(t *testing.T, args ...string) (*rig.Node, *api.Client, *lab.Origin) {
	t.Helper()
	node := rig.Up(t, args...)
	c := connect(t, api.Options{}, node.URL)
	return node, c, withBuckets(t, c)
}

// must fails the test on the error of a call that also returns a value: must(c.Stat(...))(t).
func must[T any](value T, err error) func(*testing.T) T {
	return func(t *testing.T) T {
		t.Helper()
		proc.Check(t, err)
		return value
	}
}

// errorOf drops a call's value.
func errorOf[T any](_ T, err error) error { return err }

func wantError(t *testing.T, err error, kinds ...error) {
	t.Helper()
	for _, kind := range kinds {
		if !errors.Is(err, kind) {
			t.Errorf("the error is %v, want a %q", err, kind)
		}
	}
}

func want[T comparable](t *testing.T, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s is %v, want %v", what, got, want)
	}
}

func put(t *testing.T, c *api.Client, key string, data []byte) api.ObjectInfo {
	t.Helper()
	return must(c.Put(t.Context(), local, key, bytes.NewReader(data), nil))(t)
}

func read(ctx context.Context, c *api.Client, bucket, key string, options *api.GetOptions) ([]byte, error) {
	object, err := c.Get(ctx, bucket, key, options)
	if err != nil {
		return nil, err
	}
	data, err := io.ReadAll(object)
	return data, errors.Join(err, object.Close())
}

func compare(ctx context.Context, c *api.Client, bucket, key string, want []byte) error {
	got, err := read(ctx, c, bucket, key, nil)
	if err == nil && !bytes.Equal(got, want) {
		err = fmt.Errorf("%s/%s: got %d wrong bytes, want %d", bucket, key, len(got), len(want))
	}
	return err
}

func wantObject(t *testing.T, c *api.Client, bucket, key string, want []byte) {
	t.Helper()
	proc.Check(t, compare(t.Context(), c, bucket, key, want))
}

// stream returns a reader that cannot seek.
func stream(data []byte) io.Reader { return struct{ io.Reader }{bytes.NewReader(data)} }

func numbered(format string, n int) (keys []string) {
	for i := range n {
		keys = append(keys, fmt.Sprintf(format, i))
	}
	return keys
}

// meddler stands between a client and the network.
type meddler func(r *http.Request, send func(*http.Request) (*http.Response, error)) (*http.Response, error)

type meddlingTransport struct {
	meddle meddler
	next   http.RoundTripper
}

func (m meddlingTransport) RoundTrip(r *http.Request) (*http.Response, error) {
	return m.meddle(r, m.next.RoundTrip)
}

func meddled(t *testing.T, meddle meddler) api.Options {
	plain := lab.NewClient(8)
	t.Cleanup(plain.CloseIdleConnections)
	return api.Options{HTTPClient: &http.Client{Transport: meddlingTransport{meddle, plain.Transport}}}
}

// lossy loses the reply to the next request that is no GET or HEAD, each time it is armed.
type lossy struct {
	armed atomic.Bool
	sent  atomic.Int32 // such requests since then
}

func (l *lossy) arm() {
	l.sent.Store(0)
	l.armed.Store(true)
}

func (l *lossy) meddle(r *http.Request, send func(*http.Request) (*http.Response, error)) (*http.Response, error) {
	resp, err := send(r)
	if r.Method == http.MethodGet || r.Method == http.MethodHead || err != nil {
		return resp, err
	}
	if l.sent.Add(1); l.armed.Swap(false) {
		return nil, errors.Join(io.ErrUnexpectedEOF, resp.Body.Close())
	}
	return resp, nil
}
