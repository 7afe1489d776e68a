package rest_test

import (
	"bytes"
	"fmt"
	"io"
	"mime"
	"mime/multipart"
	"net/http"
	"strconv"
	"testing"
	"time"

	"github.com/dfc-cache/dfc/internal/testkit/proc"
	"github.com/dfc-cache/dfc/internal/wire"
	"github.com/dfc-cache/dfc/tests/internal/lab"
	"github.com/dfc-cache/dfc/tests/internal/rig"
)

// subject is an object in one of the states from which a read can be served.
type subject struct {
	dfc         *rig.Client
	bucket, key string
	data        []byte
	cold        bool // it is evicted before each request
}

func (s subject) do(method, query string, header ...string) *rig.Reply {
	if s.cold {
		s.dfc.Evict(s.bucket, s.key).WantOK()
	}
	return s.dfc.Do(method, rig.ObjectPath(s.bucket, s.key)+query, nil, header...)
}

func (s subject) get(header ...string) *rig.Reply { return s.do(http.MethodGet, "", header...) }

// eachSubject runs test on a small and a large object that is cold, cached or local; directly, redirected and relayed.
func eachSubject(t *testing.T, test func(t *testing.T, s subject)) {
	t.Parallel()
	for layout, args := range map[string][]string{"direct": nil, "redirected": {"--targets=3"}, "relayed": {"--targets=2", "--set=relay=true"}} {
		t.Run(layout, func(t *testing.T) {
			t.Parallel()
			dfc, _ := upWithOrigin(t, args...)
			dfc.CreateBucket(local)
			for _, size := range []string{"1000b", "1200k"} {
				for _, state := range []string{"cold", "cached", "local"} {
					t.Run(size+"-"+state, func(t *testing.T) {
						key := size + "/" + state
						s := subject{dfc: dfc.For(t), bucket: cloud, key: key, data: lab.Bytes(key, 1), cold: state == "cold"}
						switch state {
						case "cached":
							warm(s.dfc, key)
						case "local":
							s.bucket = local
							s.dfc.Put(local, key, s.data).WantOK()
						}
						test(t, s)
					})
				}
			}
		})
	}
}

func TestRanges(t *testing.T) {
	eachSubject(t, func(t *testing.T, s subject) {
		n := len(s.data)
		for header, want := range map[string][2]int{
			"bytes=0-0":                            {0, 1},
			"bytes=0-":                             {0, n},
			"bytes=-7":                             {n - 7, n},
			fmt.Sprintf("bytes=-%d", 2*n):          {0, n},
			fmt.Sprintf("bytes=%d-", n-1):          {n - 1, n},
			fmt.Sprintf("bytes=%d-%d", n/3, n/2):   {n / 3, n/2 + 1},
			fmt.Sprintf("bytes=%d-%d", n-5, 2*n):   {n - 5, n},
			"bytes=990-9223372036854775807":        {990, n},
			fmt.Sprintf("bytes=%d-%d,5-9", n, n+9): {5, 10},
		} {
			s.get("Range", header).WantPart(s.data, want[0], want[1])
		}
		for _, header := range []string{fmt.Sprintf("bytes=%d-", n), fmt.Sprintf("bytes=%d-%d", 100*n, 101*n), "bytes=-0"} {
			s.get("Range", header).WantError(http.StatusRequestedRangeNotSatisfiable).WantHeader("Content-Range", fmt.Sprint("bytes */", n))
		}
		s.get().WantBytes(s.data).WantHeader("Accept-Ranges", "bytes")

		several := s.get("Range", fmt.Sprintf("bytes=0-9, %d-%d,-3", n/2, n/2+199))
		wantParts(t, several, s.data, [][2]int{{0, 10}, {n / 2, n/2 + 200}, {n - 3, n}})

		for query, want := range map[string][]byte{
			"?offset=5&length=10":                     s.data[5:15],
			fmt.Sprintf("?offset=%d&length=100", n-4): s.data[n-4:],
			fmt.Sprintf("?offset=%d&length=100", n+4): nil,
		} {
			s.do(http.MethodGet, query).WantBytes(want).WantHeader("Content-Range", "")
		}
	})
}

func wantParts(t *testing.T, reply *rig.Reply, data []byte, spans [][2]int) {
	t.Helper()
	kind, params, err := mime.ParseMediaType(reply.Want(http.StatusPartialContent).Header.Get("Content-Type"))
	proc.Check(t, err)
	wantEqual(t, "the content type", kind, "multipart/byteranges")
	parts := multipart.NewReader(bytes.NewReader(reply.Body), params["boundary"])
	for _, span := range spans {
		part, err := parts.NextPart()
		proc.Check(t, err)
		wantEqual(t, "a part's range", part.Header.Get("Content-Range"), fmt.Sprintf("bytes %d-%d/%d", span[0], span[1]-1, len(data)))
		body, err := io.ReadAll(part)
		proc.Check(t, err)
		wantEqual(t, "a part's bytes", strconv.Quote(string(body)), strconv.Quote(string(data[span[0]:span[1]])))
	}
	_, err = parts.NextPart()
	wantEqual(t, "after the last part", err, io.EOF)
}

func TestConditions(t *testing.T) {
	eachSubject(t, func(t *testing.T, s subject) {
		header := s.get().WantBytes(s.data).Header
		etag, modified := header.Get("Etag"), header.Get("Last-Modified")
		when, err := http.ParseTime(modified)
		if err != nil || etag == "" {
			t.Fatalf("the reply has the headers %v", header)
		}
		earlier := when.Add(-time.Hour).Format(http.TimeFormat)

		for _, c := range []struct {
			status int
			header []string
		}{
			{304, []string{"If-None-Match", etag}},
			{304, []string{"If-None-Match", `"other", W/` + etag}},
			{304, []string{"If-None-Match", "*"}},
			{304, []string{"If-None-Match", etag, "Range", "bytes=0-9"}},
			{304, []string{"If-Modified-Since", modified}},
			{200, []string{"If-Modified-Since", earlier}},
			{200, []string{"If-None-Match", `"other"`, "If-Modified-Since", modified}},
			{200, []string{"If-Match", `"other", ` + etag}},
			{200, []string{"If-Unmodified-Since", modified}},
			{412, []string{"If-Match", `"other"`}},
			{412, []string{"If-Match", "W/" + etag}},
			{412, []string{"If-Unmodified-Since", earlier}},
		} {
			s.do(http.MethodHead, "", c.header...).Want(c.status)
			switch reply := s.get(c.header...).Want(c.status); c.status {
			case http.StatusOK:
				reply.WantBytes(s.data)
			case http.StatusNotModified:
				reply.WantHeader("Etag", etag)
			}
		}
		s.get("Range", "bytes=5-9", "If-Range", etag).WantPart(s.data, 5, 10)
		s.get("Range", "bytes=5-9", "If-Range", `"other"`).WantBytes(s.data)
		s.get("Range", "bytes=5-9", "If-Range", earlier).WantBytes(s.data)
	})
}

func TestChecksumHeaders(t *testing.T) {
	t.Parallel()
	dfc, _ := upWithOrigin(t)
	dfc.CreateBucket(local)
	dfc.Put(local, "empty", nil).WantOK()
	dfc.Get(local, "empty").WantHeader(wire.HeaderChecksumValue, "ef46db3751d8e999")

	const key = "2m/x"
	data := warm(dfc.Client, key)
	dfc.Put(local, key, data, checksumHeaders(data)...).WantOK()
	rig.Eventually(t, "the checksum of the cached object is known", func() error {
		if reply := dfc.GetRange(cloud, key, 0, 1); reply.Header.Get(wire.HeaderChecksumValue) == "" {
			return fmt.Errorf("%s and the headers %v", reply, reply.Header)
		}
		return nil
	})
	for _, c := range []struct {
		setting string
		covered []byte
	}{{"false", data}, {"true", data[70_000:170_000]}} {
		dfc.SetConfig("enable_read_range_checksum", c.setting)
		for _, bucket := range []string{cloud, local} {
			dfc.Get(bucket, key).WantHeader(wire.HeaderChecksumType, "xxhash").WantHeader(wire.HeaderChecksumValue, checksumOf(data))
			dfc.Do(http.MethodGet, rig.ObjectPath(bucket, key)+"?offset=70000&length=100000", nil).
				WantBytes(data[70_000:170_000]).WantHeader(wire.HeaderChecksumValue, checksumOf(c.covered))
		}
	}
}
