package peers

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/url"
	"sync/atomic"
	"testing"

	"github.com/fsouza/fake-gcs-server/fakestorage"

	"github.com/dfc-cache/dfc/internal/testkit/proc"
)

// GCS is fake-gcs-server, in this process and in memory.
type GCS struct {
	URL    string              // the endpoint, with no path
	Server *fakestorage.Server // to make and inspect objects directly

	buckets atomic.Int64
}

// StartGCS starts a server that ends with the test. Requests pass through each of wrappers, the last one first.
func StartGCS(t testing.TB, wrappers ...func(http.Handler) http.Handler) *GCS {
	t.Helper()
	front := httptest.NewUnstartedServer(nil)
	t.Cleanup(front.Close)
	host := front.Listener.Addr().String()
	server, err := fakestorage.NewServerWithOptions(fakestorage.Options{
		NoListener: true, Scheme: "http", PublicHost: host, ExternalURL: "http://" + host,
	})
	proc.Check(t, err)
	t.Cleanup(server.Stop)

	front.Config.Handler = server.HTTPHandler()
	for _, wrap := range wrappers {
		front.Config.Handler = wrap(front.Config.Handler)
	}
	front.Start()
	return &GCS{URL: front.URL, Server: server}
}

// NewBucket makes an empty bucket and returns its name.
func (g *GCS) NewBucket() string {
	name := fmt.Sprintf("bucket-%d", g.buckets.Add(1))
	g.Server.CreateBucketWithOpts(fakestorage.CreateBucketOpts{Name: name})
	return name
}

// Put stores an object.
func (g *GCS) Put(bucket, key string, data []byte) {
	g.Server.CreateObject(fakestorage.Object{ObjectAttrs: fakestorage.ObjectAttrs{BucketName: bucket, Name: key}, Content: data})
}

// Origin returns the URL by which DFC knows a bucket.
func (g *GCS) Origin(bucket string) string {
	return "gs://" + bucket + "?endpoint=" + url.QueryEscape(g.URL) + "&anonymous=true"
}
