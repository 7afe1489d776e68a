package rest_test

import (
	"bytes"
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"sync/atomic"
	"testing"

	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"

	"github.com/dfc-cache/dfc/internal/testkit/peers"
	"github.com/dfc-cache/dfc/internal/testkit/proc"
)

// store is an empty bucket of a real origin, with a way in that does not pass through dfc.
type store struct {
	origin   string
	provider string
	put      func(key string, data []byte)
	get      func(key string) (data []byte, found bool) // nil if dfc cannot write here
	cost     func() cost                                // of dfc's requests so far
}

type cost struct{ requests, bytes int64 }

type storeKind struct {
	name  string
	start func(*testing.T) store
}

func writableStores() []storeKind { return []storeKind{{"ceph", cephStore}, {"gcs", gcsStore}} }

func allStores() []storeKind { return append(writableStores(), storeKind{"nginx", nginxStore}) }

func eachStore(t *testing.T, kinds []storeKind, test func(t *testing.T, s store)) {
	for _, kind := range kinds {
		t.Run(kind.name, func(t *testing.T) {
			t.Parallel()
			test(t, kind.start(t))
		})
	}
}

// patientWithStores keeps a store that is slow under the race detector from being taken for a stalled one.
const patientWithStores = "--set=origin_timeout=10m"

func cephStore(t *testing.T) store { return cephStoreBehind(t, ceph.Get(t).NewBucket(t), nil) }

// cephStoreBehind lets dfc's requests pass only if admit, which may change them, says so. With nil all pass.
func cephStoreBehind(t *testing.T, bucket string, admit func(*http.Request) bool) store {
	cluster := ceph.Get(t)
	endpoint, err := url.Parse(cluster.URL)
	proc.Check(t, err)
	transport := &http.Transport{DisableCompression: true}
	t.Cleanup(transport.CloseIdleConnections)
	relay := &httputil.ReverseProxy{
		Transport:    transport,
		Rewrite:      func(r *httputil.ProxyRequest) { r.Out.URL.Scheme, r.Out.URL.Host = endpoint.Scheme, endpoint.Host },
		ErrorHandler: func(http.ResponseWriter, *http.Request, error) { panic(http.ErrAbortHandler) },
	}
	var m meter
	front := httptest.NewServer(m.wrap(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if admit != nil && !admit(r) {
			http.Error(w, "<Error><Code>NotImplemented</Code></Error>", http.StatusBadRequest)
			return
		}
		_ = http.NewResponseController(w).EnableFullDuplex() // Ceph may answer before the relay has seen the body's end
		relay.ServeHTTP(w, r)
	})))
	t.Cleanup(front.Close)

	return store{
		origin: "s3://" + bucket + "?endpoint=" + front.URL + "&region=" + peers.Region, provider: "aws", cost: m.cost,
		put: func(key string, data []byte) {
			_, err := cluster.Client.PutObject(t.Context(), &s3.PutObjectInput{Bucket: &bucket, Key: &key, Body: bytes.NewReader(data)})
			proc.Check(t, err)
		},
		get: func(key string) ([]byte, bool) {
			object, err := cluster.Client.GetObject(t.Context(), &s3.GetObjectInput{Bucket: &bucket, Key: &key})
			if missing := new(types.NoSuchKey); errors.As(err, &missing) {
				return nil, false
			}
			proc.Check(t, err)
			defer object.Body.Close()
			data, err := io.ReadAll(object.Body)
			proc.Check(t, err)
			return data, true
		},
	}
}

func gcsStore(t *testing.T) store {
	var m meter
	gcs := peers.StartGCS(t, m.wrap)
	bucket := gcs.NewBucket()
	return store{
		origin: gcs.Origin(bucket), provider: "gcp", cost: m.cost,
		put: func(key string, data []byte) { gcs.Put(bucket, key, data) },
		get: func(key string) ([]byte, bool) {
			object, err := gcs.Server.GetObject(bucket, key)
			return object.Content, err == nil
		},
	}
}

func nginxStore(t *testing.T) store {
	nginx := peers.StartNginx(t)
	return store{
		origin: nginx.URL + "/pub", provider: "http",
		put: func(key string, data []byte) { nginx.Put(t, "pub/"+key, data) },
		cost: func() (c cost) {
			for _, request := range nginx.Requests(t) {
				c.requests++
				c.bytes += request.BodyBytes
			}
			return c
		},
	}
}

// meter counts a handler's requests and the bytes of its replies.
type meter struct{ requests, bytes atomic.Int64 }

func (m *meter) cost() cost { return cost{m.requests.Load(), m.bytes.Load()} }

func (m *meter) wrap(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		m.requests.Add(1)
		next.ServeHTTP(meteredWriter{w, m}, r)
	})
}

type meteredWriter struct {
	http.ResponseWriter
	meter *meter
}

func (w meteredWriter) Write(p []byte) (int, error) {
	w.meter.bytes.Add(int64(len(p)))
	return w.ResponseWriter.Write(p)
}

func (w meteredWriter) Unwrap() http.ResponseWriter { return w.ResponseWriter }
