package s3_test

import (
	"bytes"
	"encoding/pem"
	"fmt"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/dfc-cache/dfc/cmn"
	"github.com/dfc-cache/dfc/internal/origin"
	ot "github.com/dfc-cache/dfc/internal/origin/origintest"
	"github.com/dfc-cache/dfc/internal/testkit/peers"
)

func openMock(t testing.TB, handler http.HandlerFunc, adjust ...func(*cmn.Config)) origin.Origin {
	ot.Setenv(t, peers.AWSEnv()...)
	return ot.Open(t, "s3://data?endpoint="+ot.Serve(t, handler), adjust...)
}

func refuse(w http.ResponseWriter, status int, code string) {
	w.WriteHeader(status)
	fmt.Fprintf(w, "<Error><Code>%s</Code></Error>", code)
}

func TestR06StrictStore(t *testing.T) {
	fake := fakeS3(t)
	// Only over TLS does the SDK turn to trailers.
	server := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		for name, values := range r.Header {
			if text := strings.ToLower(name + ":" + values[0]); strings.Contains(text, "checksum") || strings.Contains(text, "trailer") || strings.Contains(text, "aws-chunked") {
				t.Errorf("%s sent %s", r.Method, text)
			}
		}
		if signature := r.Header.Get("Authorization"); signature == "" || strings.Contains(signature, "accept-encoding") {
			t.Errorf("%s is signed with %q", r.Method, signature)
		}
		if r.ProtoMajor != 1 || r.Header.Get("Accept-Encoding") != "identity" {
			t.Errorf("%s came by %s with %v", r.Method, r.Proto, r.Header)
		}
		fake.ServeHTTP(w, r)
	}))
	server.EnableHTTP2, server.Config.ErrorLog = true, log.New(io.Discard, "", 0)
	server.StartTLS()
	t.Cleanup(server.Close)
	url := "s3://data?endpoint=" + server.URL

	t.Setenv("AWS_CA_BUNDLE", "")
	_, err := ot.Open(t, url).Stat(t.Context(), "x")
	ot.Fails(t, err, cmn.ErrOrigin, "certificate")

	bundle := filepath.Join(t.TempDir(), "ca.pem")
	ot.Must(t, os.WriteFile(bundle, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: server.Certificate().Raw}), 0o600))
	t.Setenv("AWS_CA_BUNDLE", bundle)
	bucket := ot.Open(t, url)
	for _, size := range []int{100, 9 * cmn.MiB} {
		data := ot.Random(1, size)
		ot.Put(t, bucket, "x", data)
		ot.Expect(t, bucket, "x", origin.Want{Offset: 10, Length: 20}, data[10:30])
	}
	if keys := ot.Keys(t, bucket, origin.Query{Limit: 5}); !slices.Equal(keys, []string{"x"}) {
		t.Fatalf("listed %q", keys)
	}
}

func TestFindsTheRegion(t *testing.T) {
	for _, status := range []int{http.StatusMovedPermanently, http.StatusBadRequest} {
		fake := fakeS3(t)
		var misdirected atomic.Int32
		endpoint := ot.Serve(t, func(w http.ResponseWriter, r *http.Request) {
			if strings.Contains(r.Header.Get("Authorization"), "/eu-north-1/") {
				fake.ServeHTTP(w, r)
				return
			}
			misdirected.Add(1)
			if status == http.StatusMovedPermanently || r.Method == http.MethodHead {
				w.Header().Set("X-Amz-Bucket-Region", "eu-north-1")
			}
			refuse(w, status, "WrongRegion")
		})
		bucket := ot.Open(t, "s3://data?endpoint="+endpoint)
		ot.Put(t, bucket, "x", []byte("x"))
		misdirected.Store(0)
		ot.Expect(t, bucket, "x", ot.Whole(), []byte("x"))
		if misdirected.Load() != 0 {
			t.Error("the region was not remembered")
		}
		_, err := ot.Open(t, "s3://data?region=us-west-2&endpoint="+endpoint).Stat(t.Context(), "x")
		ot.Fails(t, err, cmn.ErrOrigin, "eu-north-1", "us-west-2")
	}
}

func TestWithoutCredentials(t *testing.T) {
	ot.Setenv(t, peers.AWSEnv()...)
	endpoint := ot.Serve(t, func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path != "/data/x" || r.Header.Get("Authorization") != "" {
			t.Errorf("got %s with %v", r.URL, r.Header)
		}
		fmt.Fprint(w, "public")
	})
	// The mock stands for the metadata service too, which must not be asked.
	ot.Setenv(t, "AWS_ACCESS_KEY_ID=", "AWS_SECRET_ACCESS_KEY=", "AWS_EC2_METADATA_SERVICE_ENDPOINT="+endpoint, "AWS_EC2_METADATA_DISABLED=",
		"AWS_CONTAINER_CREDENTIALS_RELATIVE_URI=", "AWS_CONTAINER_CREDENTIALS_FULL_URI=", "AWS_WEB_IDENTITY_TOKEN_FILE=")
	_, err := ot.Open(t, "s3://data?endpoint="+endpoint).Stat(t.Context(), "x")
	ot.Fails(t, err, cmn.ErrForbidden, "AWS_ACCESS_KEY_ID", "anonymous=true")
	ot.Expect(t, ot.Open(t, "s3://data?anonymous=true&endpoint="+endpoint), "x", ot.Whole(), []byte("public"))
}

func TestDigests(t *testing.T) {
	const md5, xxh = "0123456789abcdef0123456789abcdef", "0123456789abcdef"
	for _, c := range []struct {
		headers []string
		want    origin.Digest
	}{
		{nil, origin.Digest{Algorithm: origin.MD5, Hex: md5}},
		{[]string{"Etag", md5}, origin.Digest{Algorithm: origin.MD5, Hex: md5}},
		{[]string{"Etag", `"` + md5 + `-2"`}, origin.Digest{}},
		{[]string{"Etag", `W/"` + md5 + `"`}, origin.Digest{}},
		{[]string{"X-Amz-Server-Side-Encryption", "aws:kms"}, origin.Digest{}},
		{[]string{"X-Amz-Server-Side-Encryption-Customer-Algorithm", "AES256"}, origin.Digest{}},
		{[]string{"X-Amz-Meta-Dfc-Hash-Type", "xxhash", "X-Amz-Meta-Dfc-Hash-Val", xxh}, origin.Digest{Algorithm: origin.XXH64, Hex: xxh}},
		{[]string{"X-Amz-Meta-X-Amz-Meta-Dfc-Hash-Type", "xxhash", "X-Amz-Meta-X-Amz-Meta-Dfc-Hash-Val", xxh}, origin.Digest{Algorithm: origin.XXH64, Hex: xxh}},
		{[]string{"X-Amz-Meta-Dfc-Hash-Type", "xxhash", "X-Amz-Meta-Dfc-Hash-Val", "junk"}, origin.Digest{Algorithm: origin.MD5, Hex: md5}},
	} {
		info, err := openMock(t, func(w http.ResponseWriter, _ *http.Request) {
			w.Header().Set("Etag", `"`+md5+`"`)
			for pair := range slices.Chunk(c.headers, 2) {
				w.Header().Set(pair[0], pair[1])
			}
		}).Stat(t.Context(), "x")
		if err != nil || info.Digest != c.want {
			t.Errorf("%q gave %+v, %v", c.headers, info.Digest, err)
		}
	}
}

func TestListingReplies(t *testing.T) {
	const cut = "<IsTruncated>true</IsTruncated><NextContinuationToken>next</NextContinuationToken>"
	keys := func(names ...string) string {
		return "<Contents><Key>" + strings.Join(names, "</Key></Contents><Contents><Key>") + "</Key></Contents>"
	}
	for name, c := range map[string]struct {
		first, second string
		want          []string
	}{
		"encoded":          {first: "<EncodingType>url</EncodingType>" + keys("a+b", "a%2520b", "a%2Bb"), want: []string{"a b", "a%20b", "a+b"}},
		"not encoded":      {first: keys("100%", "a%20b", "a+b"), want: []string{"100%", "a%20b", "a+b"}},
		"empty first page": {first: cut, second: keys("a"), want: []string{"a"}},
		"no start-after":   {first: cut + keys("a"), second: keys("b"), want: []string{"a", "b"}},
		"out of order":     {first: keys("b", "a")},
		"endless":          {first: cut, second: cut},
		"no token":         {first: "<IsTruncated>true</IsTruncated>"},
		"not a listing":    {first: "<body>Welcome</body>"},
	} {
		t.Run(name, func(t *testing.T) {
			bucket := openMock(t, func(w http.ResponseWriter, r *http.Request) {
				reply := c.first
				if r.URL.Query().Has("continuation-token") {
					reply = c.second
				}
				fmt.Fprint(w, "<ListBucketResult>"+reply+"</ListBucketResult>")
			})
			if c.want == nil {
				_, err := bucket.List(t.Context(), origin.Query{Limit: 10})
				ot.Fails(t, err, cmn.ErrOrigin)
			} else if got := ot.Keys(t, bucket, origin.Query{Limit: 10}); !slices.Equal(got, c.want) {
				t.Fatalf("got %q", got)
			}
		})
	}
}

func TestErrorKinds(t *testing.T) {
	for _, c := range []struct {
		status   int
		body     string
		kind     cmn.Kind
		requests int32
	}{
		{503, "<Error><Code>SlowDown</Code></Error>", cmn.ErrUnavailable, 2},
		{502, "<html><hr>Bad Gateway", cmn.ErrUnavailable, 2},
		{400, "<Error><Code>RequestTimeout</Code></Error>", cmn.ErrUnavailable, 2},
		{403, "<Error><Code>AccessDenied</Code></Error>", cmn.ErrForbidden, 1},
		{400, "<Error><Code>ExpiredToken</Code></Error>", cmn.ErrForbidden, 1},
		{404, "", cmn.ErrNotFound, 1},
	} {
		var requests atomic.Int32
		_, err := openMock(t, func(w http.ResponseWriter, r *http.Request) {
			if r.Method == http.MethodGet {
				requests.Add(1)
			}
			w.WriteHeader(c.status)
			fmt.Fprint(w, c.body)
		}, func(c *cmn.Config) { c.OriginRetries = 1 }).Read(t.Context(), "x", ot.Whole())
		if cmn.KindOf(err) != c.kind || requests.Load() != c.requests {
			t.Errorf("%+v gave %v after %d requests", c, err, requests.Load())
		}
	}
}

func TestEachPieceOfAnUploadIsRetried(t *testing.T) {
	fake := fakeS3(t)
	var completions, parts atomic.Int32
	bucket := openMock(t, func(w http.ResponseWriter, r *http.Request) {
		switch query := r.URL.Query(); {
		case query.Get("partNumber") == "2" && parts.Add(1) == 1:
			panic(http.ErrAbortHandler)
		case r.Method == http.MethodPost && query.Has("uploadId") && completions.Add(1) == 1:
			refuse(w, http.StatusOK, "InternalError")
		default:
			fake.ServeHTTP(w, r)
		}
	})
	data := ot.Random(1, 9*cmn.MiB)
	ot.Put(t, bucket, "x", data)
	ot.Expect(t, bucket, "x", ot.Whole(), data)
	if parts.Load() != 2 || completions.Load() != 2 {
		t.Fatalf("the part was sent %d times and the completion %d", parts.Load(), completions.Load())
	}
}

// sink accepts any upload and keeps nothing.
func sink(w http.ResponseWriter, r *http.Request) {
	_, _ = io.Copy(io.Discard, r.Body)
	w.Header().Set("Etag", `"e"`)
	if r.Method == http.MethodPost {
		fmt.Fprint(w, `<Result><UploadId>1</UploadId><ETag>"e"</ETag></Result>`)
	}
}

type endless struct{}

func (endless) Read(p []byte) (int, error) { return len(p), nil }

func TestRefusedPartEndsTheUpload(t *testing.T) {
	var aborted atomic.Bool
	bucket := openMock(t, func(w http.ResponseWriter, r *http.Request) {
		aborted.Store(aborted.Load() || r.Method == http.MethodDelete)
		if r.Method == http.MethodPut {
			_, _ = io.Copy(io.Discard, r.Body)
			refuse(w, http.StatusForbidden, "QuotaExceeded")
			return
		}
		sink(w, r)
	})
	body := &io.LimitedReader{R: endless{}, N: cmn.GiB}
	_, err := bucket.Write(t.Context(), "x", body, origin.Upload{Size: -1})
	ot.Fails(t, err, cmn.ErrForbidden, "QuotaExceeded")
	if !aborted.Load() || body.N < cmn.GiB/2 {
		t.Fatalf("aborted: %v, with %d bytes unread", aborted.Load(), body.N)
	}
}

func TestSlowUploadHoldsNoConnection(t *testing.T) {
	bucket := openMock(t, sink, func(c *cmn.Config) { c.OriginConnections = 1 })
	body, client := io.Pipe()
	done := make(chan error)
	go func() {
		_, err := bucket.Write(t.Context(), "x", body, origin.Upload{Size: -1})
		done <- err
	}()
	_, err := io.Copy(client, bytes.NewReader(make([]byte, 9*cmn.MiB)))
	ot.Must(t, err)
	_, err = bucket.Stat(t.Context(), "y")
	ot.Must(t, err)
	ot.Must(t, client.Close())
	ot.Must(t, <-done)
}

func BenchmarkUpload512MiB(b *testing.B) {
	const size = 512 * cmn.MiB
	bucket := openMock(b, sink)
	b.SetBytes(size)
	ot.Put(b, bucket, "x", nil)
	runtime.GC()
	before := heapInUse()
	peak := before
	for b.Loop() {
		done := make(chan error, 1)
		go func() {
			_, err := bucket.Write(b.Context(), "x", io.LimitReader(endless{}, size), origin.Upload{Size: -1})
			done <- err
		}()
		for len(done) == 0 {
			peak = max(peak, heapInUse())
			time.Sleep(20 * time.Millisecond)
		}
		ot.Must(b, <-done)
	}
	b.ReportMetric(float64(peak-before)/cmn.MiB, "heap-growth-MiB")
}

func heapInUse() uint64 {
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	return stats.HeapInuse
}
