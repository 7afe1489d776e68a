package web_test

import (
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/net/webdav"

	"github.com/dfc-cache/dfc/cmn"
	"github.com/dfc-cache/dfc/internal/origin"
	ot "github.com/dfc-cache/dfc/internal/origin/origintest"
	"github.com/dfc-cache/dfc/internal/testkit/peers"
)

func storeAt(t *testing.T, url, root string) ot.Store {
	return ot.Store{
		URL:     func(folder string) string { return url + "/" + folder },
		Missing: url + "/missing",
		Put: func(name string, data []byte) {
			path := filepath.Join(root, name)
			ot.Must(t, os.MkdirAll(filepath.Dir(path), 0o755))
			ot.Must(t, os.WriteFile(path, data, 0o644))
		},
	}
}

func davHandler(root string) http.Handler {
	return &webdav.Handler{FileSystem: webdav.Dir(root), LockSystem: webdav.NewMemLS()}
}

func TestConformanceOnWebDAV(t *testing.T) {
	root := t.TempDir()
	ot.Run(t, storeAt(t, ot.Serve(t, davHandler(root).ServeHTTP), root))
}

func TestConformanceOnNginx(t *testing.T) {
	nginx := peers.StartNginx(t)
	ot.Run(t, storeAt(t, nginx.URL, nginx.Root))
	checkPlainServer(t, nginx.PlainURL, nginx.Root)
}

func TestPlainFileServer(t *testing.T) {
	root := t.TempDir()
	checkPlainServer(t, ot.Serve(t, http.FileServer(http.Dir(root)).ServeHTTP), root)
}

func checkPlainServer(t *testing.T, url, root string) {
	store := storeAt(t, url, root)
	store.Put("open/sub/x", []byte("open"))
	store.Put("secret", []byte("secret"))
	folder := ot.Open(t, url+"/open")
	ot.Expect(t, folder, "sub/x", ot.Whole(), []byte("open"))
	_, err := folder.Read(t.Context(), "sub", ot.Whole())
	ot.Fails(t, err, cmn.ErrNotFound, "folder")
	for _, from := range []origin.Origin{folder, ot.Open(t, store.Missing)} {
		_, err = from.Describe(t.Context())
		ot.Must(t, err)
		_, err = from.List(t.Context(), origin.Query{Prefix: "none/", Limit: 1})
		ot.Fails(t, err, cmn.ErrUnsupported, "cannot list")
	}
	for _, key := range []string{"../secret", "sub/../../secret", `..\secret`, "..;/secret", "./sub/x", "..", "x\x00"} {
		_, err = folder.Read(t.Context(), key, ot.Whole())
		ot.Fails(t, err, cmn.ErrInvalid)
	}
	for _, key := range []string{"%2e%2e/secret", "..%2fsecret", "/secret"} {
		_, err = folder.Read(t.Context(), key, ot.Whole())
		ot.Fails(t, err, cmn.ErrNotFound)
	}
}

func serveText(w http.ResponseWriter, r *http.Request) {
	http.ServeContent(w, r, "", time.Time{}, strings.NewReader("0123456789"))
}

func TestR01RangeIgnored(t *testing.T) {
	for _, size := range []int64{10, -1} {
		folder := ot.Open(t, ot.Serve(t, func(w http.ResponseWriter, _ *http.Request) {
			if size < 0 {
				_ = http.NewResponseController(w).Flush()
			}
			fmt.Fprint(w, "0123456789")
		}))
		stream := ot.Expect(t, folder, "x", origin.Want{Offset: 4, Length: 2}, []byte("0123456789"))
		info, err := folder.Stat(t.Context(), "x")
		if err != nil || info.Size != size || stream.Offset != 0 || stream.Length != size || stream.Info.Size != size {
			t.Fatalf("got %+v and %+v, %v", stream, info, err)
		}
	}
}

func TestHeadRefused(t *testing.T) {
	for _, status := range []int{403, 405, 501} {
		info, err := ot.Open(t, ot.Serve(t, func(w http.ResponseWriter, r *http.Request) {
			if r.Method == http.MethodHead {
				w.WriteHeader(status)
				return
			}
			serveText(w, r)
		})).Stat(t.Context(), "x")
		if err != nil || info.Size != 10 {
			t.Errorf("after %d: %+v, %v", status, info, err)
		}
	}
}

func TestHeaders(t *testing.T) {
	const md5 = "AAECAwQFBgcICQoLDA0ODw=="
	digest := origin.Digest{Algorithm: origin.MD5, Hex: "000102030405060708090a0b0c0d0e0f"}
	for _, c := range []struct {
		name, value string
		ranged      bool
		want        origin.Info
	}{
		{"Etag", `"a"`, false, origin.Info{ETag: `"a"`, Validator: `"a"`}},
		{"Etag", `W/"a"`, false, origin.Info{ETag: `W/"a"`}},
		{"Etag", `bare`, false, origin.Info{}},
		{"Content-Md5", md5, false, origin.Info{Digest: digest}},
		{"Content-Md5", md5, true, origin.Info{}},
		{"Digest", "SHA=abc, MD5=" + md5, true, origin.Info{Digest: digest}},
		{"Repr-Digest", "md5=:" + md5 + ":, crc32c=:AAECAw==:", true, origin.Info{Digest: origin.Digest{Algorithm: origin.CRC32C, Hex: "00010203"}}},
		{"Repr-Digest", "md5=:AAEC:", false, origin.Info{}},
	} {
		want := ot.Whole()
		if c.ranged {
			want.Length = 2
		}
		stream, _, err := ot.Fetch(t, ot.Open(t, ot.Serve(t, func(w http.ResponseWriter, r *http.Request) {
			w.Header().Set("Content-Type", r.Header.Get("Accept-Encoding"))
			w.Header().Set(c.name, c.value)
			serveText(w, r)
		})), "x", want)
		ot.Must(t, err)
		if c.want.Size, c.want.ContentType = 10, "identity"; stream.Info != c.want {
			t.Errorf("%s: %s gave %+v", c.name, c.value, stream.Info)
		}
	}
}

func TestBadContentRange(t *testing.T) {
	for _, header := range []string{"", "bytes 0-4/4", "bytes 4-0/10", "bytes 0-8/10", "bytes -1-3/10", "items 0-4/10", "bytes 0-4"} {
		_, err := ot.Open(t, ot.Serve(t, func(w http.ResponseWriter, _ *http.Request) {
			w.Header().Set("Content-Range", header)
			w.WriteHeader(http.StatusPartialContent)
			fmt.Fprint(w, "01234")
		})).Read(t.Context(), "x", origin.Want{Length: 5})
		ot.Fails(t, err, cmn.ErrOrigin, "Content-Range")
	}
}

func TestRedirects(t *testing.T) {
	root := t.TempDir()
	moved := ot.Serve(t, davHandler(root).ServeHTTP)
	storeAt(t, moved, root).Put("new/x", []byte("0123456789"))
	folder := ot.Open(t, ot.Serve(t, func(w http.ResponseWriter, r *http.Request) {
		target := moved + "/new" + r.URL.Path
		if r.URL.Path == "/loop" {
			target = "/loop"
		}
		http.Redirect(w, r, target, http.StatusFound)
	}))
	ot.Expect(t, folder, "x", origin.Want{Offset: 2, Length: 2}, []byte("23"))
	if keys := ot.Keys(t, folder, origin.Query{Limit: 5}); !slices.Equal(keys, []string{"x"}) {
		t.Fatalf("listed %q", keys)
	}
	_, err := folder.Read(t.Context(), "loop", ot.Whole())
	ot.Fails(t, err, cmn.ErrOrigin, "redirected more than")
}

func TestListingOpensOnlyTheFoldersItNeeds(t *testing.T) {
	root := t.TempDir()
	var requests atomic.Int32
	dav := davHandler(root)
	url := ot.Serve(t, func(w http.ResponseWriter, r *http.Request) {
		requests.Add(1)
		dav.ServeHTTP(w, r)
	})
	for i := range 60 {
		storeAt(t, url, root).Put(fmt.Sprintf("%02d/%d", i/3, i%3), nil)
	}
	page, err := ot.Open(t, url).List(t.Context(), origin.Query{After: "10/1", Limit: 2})
	if err != nil || !page.More || len(page.Entries) != 2 || page.Entries[1].Key != "11/0" || requests.Load() != 3 {
		t.Fatalf("got %+v, %v after %d requests", page, err, requests.Load())
	}
}

func TestListingReplies(t *testing.T) {
	document := func(hrefs ...string) string {
		return `<D:multistatus xmlns:D="DAV:"><D:response><D:href>` + strings.Join(hrefs, "</D:href></D:response><D:response><D:href>") + "</D:href></D:response></D:multistatus>"
	}
	for reply, want := range map[string][]string{
		"\uFEFF" + document("/top/", "http://other.invalid/top/b%20c", "a", "/top/100%"): {"100%", "a", "b c"},
		`<?xml version="1.0" encoding="ISO-8859-1"?>` + document("/top/\xe9"):            {"é"},
		document("/elsewhere/a"): nil,
		document("/top/../a"):    nil,
		document("/top/a")[:70]:  nil,
		"<html></html>":          nil,
		"":                       nil,
	} {
		folder := ot.Open(t, ot.Serve(t, func(w http.ResponseWriter, _ *http.Request) {
			w.WriteHeader(http.StatusMultiStatus)
			fmt.Fprint(w, reply)
		})+"/top")
		if want == nil {
			_, err := folder.List(t.Context(), origin.Query{Limit: 10})
			ot.Fails(t, err, cmn.ErrOrigin)
		} else if got := ot.Keys(t, folder, origin.Query{Limit: 10}); !slices.Equal(got, want) {
			t.Errorf("%s gave %q", reply, got)
		}
	}
}
