package rest_test

import (
	"bytes"
	"compress/gzip"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/fsouza/fake-gcs-server/fakestorage"

	"github.com/dfc-cache/dfc/api"
	"github.com/dfc-cache/dfc/cmn"
	"github.com/dfc-cache/dfc/internal/testkit/peers"
	"github.com/dfc-cache/dfc/internal/testkit/proc"
	"github.com/dfc-cache/dfc/internal/wire"
	"github.com/dfc-cache/dfc/tests/internal/lab"
	"github.com/dfc-cache/dfc/tests/internal/rig"
)

func TestR01RangeIgnored(t *testing.T) {
	eachProtocol(t, []string{bigBlocks}, func(_ *testing.T, dfc *rig.Node, origin *lab.Origin) {
		origin.Inject(lab.Always(lab.Fault{IgnoreRange: true}))
		const key = "3584k/x"
		data := lab.Bytes(key, 1)
		for range 2 {
			dfc.GetRange(cloud, key, 2*cmn.MiB, 3*cmn.MiB).WantPart(data, 2*cmn.MiB, 3*cmn.MiB)
			dfc.Get(cloud, key).WantBytes(data)
			dfc.AwaitCached(cloud, key)
		}
	})
}

func TestR02ConnectionDropped(t *testing.T) {
	eachProtocol(t, nil, func(t *testing.T, dfc *rig.Node, origin *lab.Origin) {
		for _, chunked := range []bool{false, true} {
			key := fmt.Sprint("3m/resumed-", chunked)
			origin.Reset()
			origin.Inject(lab.FirstGets(3, lab.Fault{CutHalfway: true, Chunked: chunked}))
			data := warm(dfc.Client, key)
			wantEqual(t, "bytes from an origin whose replies are resumed where they broke", origin.Stats().Bytes, int64(len(data)))

			for name, fault := range map[string]lab.Fault{
				"no-ranges":    {CutHalfway: true, Chunked: chunked, IgnoreRange: true},
				"no-validator": {CutHalfway: true, Chunked: chunked, IgnoreRange: true, NoValidator: true},
			} {
				key := fmt.Sprint("300k/", name, "-", chunked)
				origin.Inject(lab.Always(fault))
				wantBytesOrFailure(t, dfc.Get(cloud, key), lab.Bytes(key, 1))
				origin.Inject(nil)
				dfc.Get(cloud, key).WantBytes(lab.Bytes(key, 1))
			}
		}
	})
}

func TestR03AlternatingETags(t *testing.T) {
	eachProtocol(t, []string{bigBlocks}, func(t *testing.T, dfc *rig.Node, origin *lab.Origin) {
		last := `"b"`
		origin.Inject(func(r lab.Request) lab.Fault {
			if wanted := r.Header.Get("If-Match"); wanted != "" {
				last = wanted // so that parallel requests cannot match by luck
			}
			last = map[string]string{`"a"`: `"b"`, `"b"`: `"a"`}[last]
			return lab.Fault{Header: http.Header{"Etag": {last}}}
		})
		const key = "4m/x"
		if reply := dfc.Get(cloud, key); !reply.Failed() { // it may have begun before the change shows
			t.Fatalf("%s; want a failure", reply)
		}
		dfc.Get(cloud, key).WantError(http.StatusBadGateway, "etag")
		if gets := origin.Stats().Gets; gets > 50 {
			t.Fatalf("two reads cost the origin %d requests", gets)
		}

		dfc.SetProps(cloud, api.BucketProps{IgnoreETag: "true"})
		warm(dfc.Client, key)
	})
}

func TestR04GCSTranscoding(t *testing.T) {
	t.Parallel()
	var compressed bytes.Buffer
	writer := gzip.NewWriter(&compressed)
	plain := slices.Concat(lab.Bytes("2560k/x", 1), make([]byte, cmn.MiB))
	_, err := writer.Write(plain)
	proc.Check(t, errors.Join(err, writer.Close()))
	stored := compressed.Bytes()

	gcs := peers.StartGCS(t)
	bucket := gcs.NewBucket()
	gcs.Server.CreateObject(fakestorage.Object{ObjectAttrs: fakestorage.ObjectAttrs{BucketName: bucket, Name: "x", ContentEncoding: "gzip"}, Content: stored})
	rig.NewClient(t, gcs.URL).Do(http.MethodGet, "/"+bucket+"/x", nil).WantBytes(plain) // the origin does transcode

	dfc := rig.Up(t, bigBlocks, attach(gcs.Origin(bucket)))
	for range 2 {
		dfc.Head(cloud, "x").WantOK().WantHeader(wire.HeaderSize, strconv.Itoa(len(stored)))
		dfc.GetRange(cloud, "x", cmn.MiB+5, cmn.MiB+500).WantPart(stored, cmn.MiB+5, cmn.MiB+500)
		dfc.Get(cloud, "x").WantBytes(stored).WantHeader("Content-Encoding", "")
	}
	wantEqual(t, "the listed size", dfc.ListAll(cloud, api.ListRequest{Props: "size"})[0].Size, int64(len(stored)))
}

func TestR05GenerationGoesDown(t *testing.T) {
	t.Parallel()
	var (
		mu    sync.Mutex
		named []string // the generation in each request for a block after the first
	)
	gcs := peers.StartGCS(t, func(next http.Handler) http.Handler {
		return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			if span := r.Header.Get("Range"); span != "" && !strings.HasPrefix(span, "bytes=0-") {
				query := r.URL.Query()
				mu.Lock()
				named = append(named, query.Get("generation")+query.Get("ifGenerationMatch")+r.Header.Get("X-Goog-If-Generation-Match"))
				mu.Unlock()
			}
			next.ServeHTTP(w, r)
		})
	})
	bucket := gcs.NewBucket()
	dfc := rig.Up(t, bigBlocks, attach(gcs.Origin(bucket)), "--set=versioning=none")

	for _, generation := range []int{200, 100} {
		data := lab.Bytes("4m/x", generation)
		gcs.Server.CreateObject(fakestorage.Object{ObjectAttrs: fakestorage.ObjectAttrs{BucketName: bucket, Name: "x", Generation: int64(generation)}, Content: data})
		dfc.Get(cloud, "x", "Cache-Control", "no-cache").WantBytes(data)
		dfc.AwaitCached(cloud, "x")
		dfc.Get(cloud, "x").WantBytes(data).WantCache("hit")

		mu.Lock()
		asked := slices.Compact(named)
		named = nil
		mu.Unlock()
		wantEqual(t, "the generations that were asked for", strings.Join(asked, ","), strconv.Itoa(generation))
	}
}

func TestR06StrictS3Server(t *testing.T) {
	t.Parallel()
	s := cephStoreBehind(t, ceph.Get(t).NewBucket(t), func(r *http.Request) bool {
		r.Header.Set("Accept-Encoding", "gzip, br")
		for name := range r.Header {
			if strings.Contains(name, "Checksum") || name == "X-Amz-Trailer" {
				return false
			}
		}
		return len(r.Trailer) == 0 && !strings.Contains(r.Header.Get("Content-Encoding"), "aws-chunked")
	})
	data := lab.Bytes("300k/x", 1)
	s.put("x", data)
	dfc := rig.Up(t, patientWithStores, attach(s.origin))

	dfc.Head(cloud, "x").WantOK().WantHeader(wire.HeaderSize, strconv.Itoa(len(data)))
	dfc.GetRange(cloud, "x", 100_000, 200_000).WantPart(data, 100_000, 200_000)
	for _, key := range []string{"1k/x", multipartKey} {
		dfc.Put(cloud, key, lab.Bytes(key, 1)).WantOK()
		wantStored(t, s, key, lab.Bytes(key, 1))
	}
	wantNames(t, dfc.ListAll(cloud, api.ListRequest{}), []string{"1k/x", multipartKey, "x"})
}

func TestR07OriginDownAcrossRestart(t *testing.T) {
	const ttl = 100 * time.Millisecond
	eachProtocol(t, []string{"--set=ttl=" + ttl.String(), "--set=stale_if_error=1h"}, func(_ *testing.T, dfc *rig.Node, origin *lab.Origin) {
		a := warm(dfc.Client, "200k/a")
		origin.Stop()
		time.Sleep(ttl)
		dfc.Restart()

		dfc.Get(cloud, "200k/a").WantBytes(a)
		dfc.Get(cloud, "200k/b").WantError(http.StatusServiceUnavailable).WantHeader("Retry-After", "1")
		dfc.SetProps(cloud, api.BucketProps{StaleIfError: "1ms"})
		dfc.Get(cloud, "200k/a").WantError(http.StatusServiceUnavailable)
	})
}

func TestR08DeadOriginStarvesNobody(t *testing.T) {
	t.Parallel()
	const connections = 16
	dfc, _ := upWithOrigin(t, numbered("--set=origin_connections=", connections))
	dead, silence := lab.StartOrigin(t), lab.NewGate()
	dead.Inject(lab.Always(lab.Fault{Hold: silence}))
	dfc.Attach("dead", dead.S3())
	hit := warm(dfc.Client, "4k/hit")

	// While nothing times out, a read that queued behind the dead origin would never end.
	dfc.SetConfig("origin_timeout", "1h")
	stuck := startCrowd(t, dfc.Client, "dead", 200, func(i int) string { return numbered("4k/", i) })
	awaitHeld(t, silence, connections)
	dfc.Get(cloud, "4k/hit").WantBytes(hit).WantCache("hit")
	dfc.Get(cloud, "3m/miss").WantBytes(lab.Bytes("3m/miss", 1)).WantCache("miss")
	wantEqual(t, "reads of the dead origin that ended", stuck.finished.Load(), 0)
	wantEqual(t, "connections to the dead origin", silence.Waiting(), connections)
	silence.Open()
	for i, reply := range stuck.wait() {
		reply.WantBytes(lab.Bytes(numbered("4k/", i), 1))
	}

	dfc.SetConfig("origin_timeout", "500ms")
	dead.Inject(lab.Always(lab.Fault{Hold: lab.NewGate()}))
	for _, reply := range startCrowd(t, dfc.Client, "dead", 200, func(i int) string { return numbered("8k/", i) }).wait() {
		reply.WantError(http.StatusServiceUnavailable)
	}
}

func TestRetriesAreBounded(t *testing.T) {
	eachProtocol(t, []string{"--set=origin_retries=2"}, func(t *testing.T, dfc *rig.Node, origin *lab.Origin) {
		for _, status := range []int{http.StatusTooManyRequests, http.StatusInternalServerError, http.StatusServiceUnavailable} {
			origin.Inject(lab.FirstGets(2, lab.Fault{Status: status}))
			warm(dfc.Client, numbered("4k/", status))
		}
		for status, gets := range map[int]int64{http.StatusServiceUnavailable: 3, http.StatusForbidden: 1, http.StatusNotFound: 1} {
			origin.Reset()
			origin.Inject(lab.Always(lab.Fault{Status: status}))
			dfc.Get(cloud, numbered("8k/", status)).WantError(status)
			wantEqual(t, fmt.Sprint("requests after ", status), origin.Stats(), lab.Stats{Gets: gets})
		}
	})
}

func TestStalledStreamIsCutAndResumed(t *testing.T) {
	eachProtocol(t, []string{"--set=origin_timeout=3s"}, func(t *testing.T, dfc *rig.Node, origin *lab.Origin) {
		origin.Inject(lab.FirstGets(1, lab.Fault{HoldHalfway: lab.NewGate()}))
		data := warm(dfc.Client, "512k/x")
		wantEqual(t, "the origin's work", origin.Stats(), lab.Stats{Gets: 2, Bytes: int64(len(data))})
	})
}

func TestOriginWithoutValidatorIsNeverJoined(t *testing.T) {
	eachProtocol(t, nil, func(t *testing.T, dfc *rig.Node, origin *lab.Origin) {
		origin.Inject(lab.Always(lab.Fault{NoValidator: true}))
		const key = "4m/x"
		dfc.GetRange(cloud, key, 0, block).WantPart(lab.Bytes(key, 1), 0, block)
		origin.Bump(key)
		proc.Check(t, lab.Load{URL: dfc.ObjectsURL(cloud), Key: key, Reads: 2, Versions: 2}.Run(t.Context()).Err())

		dfc.SetProps(cloud, api.BucketProps{TTL: "never"})
		origin.Reset()
		const immutable = "4m/immutable"
		dfc.GetRange(cloud, immutable, 2*cmn.MiB, 2*cmn.MiB+10).WantPart(lab.Bytes(immutable, 1), 2*cmn.MiB, 2*cmn.MiB+10)
		warm(dfc.Client, immutable)
	})
}

func TestOriginWithoutLength(t *testing.T) {
	t.Parallel()
	origin := lab.StartOrigin(t)
	origin.Inject(lab.Always(lab.Fault{IgnoreRange: true, Chunked: true}))
	dfc := rig.Up(t, attach(origin.HTTP()))
	for _, key := range []string{"0b/x", "100b/x", "3m/x"} {
		dfc.Get(cloud, key).WantBytes(lab.Bytes(key, 1))
		dfc.Get(cloud, key).WantBytes(lab.Bytes(key, 1))
	}
}

func TestColdReadIsCheckedAgainstDigest(t *testing.T) {
	t.Parallel()
	dfc, origin := upWithOrigin(t)
	announce := func(data []byte) {
		origin.Inject(lab.Always(lab.Fault{Header: http.Header{
			"X-Amz-Meta-X-Amz-Meta-Dfc-Hash-Type": {"xxhash"}, "X-Amz-Meta-X-Amz-Meta-Dfc-Hash-Val": {checksumOf(data)},
		}}))
	}
	for _, key := range []string{"1k/x", "3m/x"} {
		announce([]byte("other bytes"))
		for range 2 {
			if reply := dfc.Get(cloud, key); !reply.Failed() {
				t.Fatalf("%s; want a failure", reply)
			}
		}
		announce(lab.Bytes(key, 1))
		warm(dfc.Client, key)
	}
	dfc.SetConfig("validate_checksum_cold_get", "false")
	announce([]byte("other bytes"))
	warm(dfc.Client, "1k/unchecked")
}

func TestAPartOfUnknownTotalIsNotTakenForTheObject(t *testing.T) {
	t.Parallel()
	data := lab.Bytes("3m/x", 1)
	origin := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Etag", `"1"`)
		first, last := 0, len(data)-1
		if n, _ := fmt.Sscanf(r.Header.Get("Range"), "bytes=%d-%d", &first, &last); n > 0 {
			w.Header().Set("Content-Range", fmt.Sprintf("bytes %d-%d/*", first, last))
			w.WriteHeader(http.StatusPartialContent)
		}
		_, _ = w.Write(data[first : last+1])
	}))
	t.Cleanup(origin.Close)
	dfc := rig.Up(t, attach(origin.URL))
	dfc.Get(cloud, "whole").WantBytes(data)
	dfc.GetRange(cloud, "part", 3*block+5, 5*block).WantPart(data, 3*block+5, 5*block)
	dfc.Get(cloud, "part").WantBytes(data)
}
