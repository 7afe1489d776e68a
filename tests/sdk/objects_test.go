package sdk_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math"
	"os"
	"slices"
	"strings"
	"testing"
	"testing/iotest"
	"time"

	"github.com/dfc-cache/dfc/api"
	"github.com/dfc-cache/dfc/internal/testkit/proc"
	"github.com/dfc-cache/dfc/tests/internal/lab"
	"github.com/dfc-cache/dfc/tests/internal/rig"
)

func TestNewRefusesBadURLs(t *testing.T) {
	t.Parallel()
	for _, urls := range [][]string{nil, {""}, {"localhost:8080"}, {"ftp://localhost"}, {"http://"}, {"http://localhost?a"}, {"http://me:secret@localhost"}} {
		_, err := api.New(urls, nil)
		if !errors.Is(err, api.ErrInvalid) || strings.Contains(err.Error(), "secret") {
			t.Errorf("New(%q): %v", urls, err)
		}
	}
}

func TestReads(t *testing.T) {
	t.Parallel()
	_, c, origin := single(t)
	ctx, key := t.Context(), "300k/a"
	data := lab.Bytes(key, 1)
	size := int64(len(data))

	want(t, "cached before a read", must(c.IsCached(ctx, cloud, key))(t), false)
	for _, outcome := range []api.CacheOutcome{api.CacheMiss, api.CacheHit} {
		object := must(c.Get(ctx, cloud, key, nil))(t)
		want(t, "the outcome", object.Cache, outcome)
		want(t, "the size", object.Info.Size, size)
		proc.Check(t, iotest.TestReader(object, data))
		proc.Check(t, object.Close())
		wantError(t, errorOf(object.Read(make([]byte, 1))), api.ErrClosed, fs.ErrClosed)
		rig.Eventually(t, "it is cached", func() error {
			if !must(c.IsCached(ctx, cloud, key))(t) {
				return errors.New("it is not")
			}
			return nil
		})
	}
	for options, part := range map[api.GetOptions][]byte{
		{Offset: 7}: data[7:], {Length: 1}: data[:1], {Offset: 70_000, Length: 5}: data[70_000:70_005], {Offset: -9}: data[size-9:],
		{Offset: -2 * size}: data, {Offset: size - 1, Length: 50}: data[size-1:], {Offset: 3, Length: math.MaxInt64}: data[3:],
	} {
		if got := must(read(ctx, c, cloud, key, &options))(t); !bytes.Equal(got, part) {
			t.Errorf("%+v gave %d wrong bytes", options, len(got))
		}
	}
	info := must(c.Stat(ctx, cloud, key))(t)
	for options, kind := range map[api.GetOptions]error{
		{Offset: size}: api.ErrRange, {Length: -1}: api.ErrInvalid, {Offset: -1, Length: 1}: api.ErrInvalid, {IfMatch: "a\nb"}: api.ErrInvalid,
		{IfMatch: `"other"`}: api.ErrPrecondition, {IfUnmodifiedSince: info.ModTime.Add(-time.Hour)}: api.ErrPrecondition,
		{IfNoneMatch: info.ETag}: api.ErrNotModified, {IfModifiedSince: info.ModTime}: api.ErrNotModified,
	} {
		wantError(t, errorOf(c.Get(ctx, cloud, key, &options)), kind)
	}

	origin.Bump(key)
	wantObject(t, c, cloud, key, data)
	if got := must(read(ctx, c, cloud, key, &api.GetOptions{NoCache: true}))(t); !bytes.Equal(got, lab.Bytes(key, 2)) {
		t.Error("NoCache did not give the new version")
	}
	proc.Check(t, c.Evict(ctx, cloud, key))
	want(t, "cached after Evict", must(c.IsCached(ctx, cloud, key))(t), false)

	wantError(t, errorOf(c.Get(ctx, cloud, "missing", nil)), api.ErrNotFound, fs.ErrNotExist)
	wantError(t, errorOf(c.Stat(ctx, "nowhere", key)), api.ErrNotFound, fs.ErrNotExist)
	origin.Inject(lab.Always(lab.Fault{Status: 403}))
	wantError(t, errorOf(c.Stat(ctx, cloud, "1k/secret")), api.ErrForbidden, fs.ErrPermission)
}

func TestOriginsThatTellLittle(t *testing.T) {
	t.Parallel()
	_, c, origin := single(t)
	for name, fault := range map[string]lab.Fault{"chunked": {Chunked: true, IgnoreRange: true}, "no-validator": {NoValidator: true}} {
		origin.Inject(lab.Always(fault))
		key := "200k/" + name
		data := lab.Bytes(key, 1)
		wantObject(t, c, cloud, key, data)
		for _, key := range []string{key, key + "-cold"} {
			if got, err := fs.ReadFile(c.FS(t.Context(), cloud), key); err != nil || !bytes.Equal(got, lab.Bytes(key, 1)) {
				t.Errorf("ReadFile(%s) gave %d bytes and %v", key, len(got), err)
			}
		}
		key += "-part"
		if got, err := read(t.Context(), c, cloud, key, &api.GetOptions{Offset: 99_000, Length: 10}); !bytes.Equal(got, lab.Bytes(key, 1)[99_000:99_010]) {
			t.Errorf("a range of %s gave %d bytes and %v", key, len(got), err)
		}
	}
}

func TestWrites(t *testing.T) {
	t.Parallel()
	_, c, _ := single(t)
	ctx, large := t.Context(), lab.Bytes("3m", 1)

	midway := bytes.NewReader(large)
	must(midway.Seek(100, io.SeekStart))(t)
	out, in, err := os.Pipe()
	proc.Check(t, err)
	defer func() { proc.Check(t, out.Close()) }()
	go func() { _, _ = in.Write(large); _ = in.Close() }()
	for key, body := range map[string]struct {
		io.Reader
		want []byte
	}{
		"nil": {nil, nil}, "empty": {strings.NewReader(""), nil}, "short stream": {stream(large[:9]), large[:9]},
		"one MiB": {stream(large[:1<<20]), large[:1<<20]}, "long stream": {stream(large), large},
		"midway": {midway, large[100:]}, "pipe": {out, large},
	} {
		written := must(c.Put(ctx, local, key, body.Reader, &api.PutOptions{ContentType: "text/x-test"}))(t)
		wantObject(t, c, local, key, body.want)
		stored := must(c.Stat(ctx, local, key))(t)
		written.ModTime = stored.ModTime
		want(t, "what Put said of "+key, written, stored)
	}

	old := put(t, c, "kept", []byte("old"))
	broken := errors.New("the disk is on fire")
	for _, size := range []int{10, len(large)} {
		_, err := c.Put(ctx, local, "kept", io.MultiReader(stream(large[:size]), iotest.ErrReader(broken)), nil)
		wantError(t, err, broken)
	}
	wantError(t, errorOf(c.Put(ctx, local, "kept", stream(large), &api.PutOptions{Checksum: old.Checksum})), api.ErrCorrupt)
	wantError(t, errorOf(c.Put(ctx, local, "kept", stream(large), &api.PutOptions{IfMatch: `"other"`})), api.ErrPrecondition)
	wantError(t, errorOf(c.Put(ctx, "nowhere", "kept", stream(large), nil)), api.ErrNotFound)
	wantObject(t, c, local, "kept", []byte("old"))
	must(c.Put(ctx, local, "kept", strings.NewReader("new"), &api.PutOptions{IfMatch: old.ETag}))(t)

	proc.Check(t, c.Rename(ctx, local, "kept", "moved"))
	wantObject(t, c, local, "moved", []byte("new"))
	wantError(t, c.Rename(ctx, local, "kept", "moved"), api.ErrNotFound)
	proc.Check(t, c.Delete(ctx, local, "moved"))
	wantError(t, c.Delete(ctx, local, "moved"), api.ErrNotFound)
}

func TestOddKeys(t *testing.T) {
	t.Parallel()
	node, direct, _ := single(t, "--targets", "2")
	ctx := t.Context()
	keys := []string{
		".", "..", "../up", "a/./b", "a//b", "/rooted", "folder/", "a b+c", "100%", "%2F", "a?b=c#d", "a&amp;<b>", `back\slash`, `"quoted"`,
		"line\nbreak", "nul\x00", "caf\u00e9", "cafe\u0301", "日本/語", "\U0010FFFF", "*", strings.Repeat("é", 512),
	}
	slices.Sort(keys)
	for _, c := range []*api.Client{direct, connect(t, api.Options{Relay: true}, node.URL+"/")} {
		for _, key := range keys {
			put(t, c, "new", []byte(key))
			proc.Check(t, c.Rename(ctx, local, "new", key))
			wantObject(t, c, local, key, []byte(key))
			want(t, "the version of "+key, put(t, c, key, nil).Version, "2")
		}
		var listed []string
		for info, err := range c.List(ctx, local, &api.ListOptions{PageSize: 3}) {
			proc.Check(t, err)
			listed = append(listed, info.Key)
			proc.Check(t, c.Delete(ctx, local, info.Key))
		}
		want(t, "the listing", fmt.Sprintf("%q", listed), fmt.Sprintf("%q", keys))
	}
	for _, name := range [][2]string{{local, ""}, {local, "\xff"}, {local, strings.Repeat("x", 1025)}, {"", "a"}, {"a/b", "c"}, {"..", "a"}} {
		wantError(t, errorOf(direct.Stat(ctx, name[0], name[1])), api.ErrInvalid)
		wantError(t, errorOf(direct.Put(ctx, name[0], name[1], nil, nil)), api.ErrInvalid)
	}
	wantError(t, direct.DestroyBucket(ctx, local+"/"), api.ErrInvalid)
}

func TestReaderAtStaysWithOneVersion(t *testing.T) {
	t.Parallel()
	_, c, _ := single(t)
	data := lab.Bytes("40b", 1)
	put(t, c, "a", data)
	r := must(c.ReaderAt(t.Context(), local, "a"))(t)
	proc.Check(t, iotest.TestReader(io.NewSectionReader(r, 0, r.Size()), data))
	if n, err := r.ReadAt(make([]byte, 10), 35); n != 5 || !errors.Is(err, io.EOF) {
		t.Errorf("a read over the end gave %d, %v", n, err)
	}
	put(t, c, "a", data[:5])
	wantError(t, errorOf(r.ReadAt(make([]byte, 1), 20)), api.ErrChanged)
	proc.Check(t, c.Delete(t.Context(), local, "a"))
	wantError(t, errorOf(r.ReadAt(make([]byte, 1), 0)), api.ErrChanged)
}

func TestCallsEnd(t *testing.T) {
	t.Parallel()
	node, c, origin := single(t)
	gate := lab.NewGate()
	defer gate.Open()
	origin.Inject(lab.Always(lab.Fault{Hold: gate}))

	ctx, cancel := context.WithTimeout(t.Context(), 50*time.Millisecond)
	defer cancel()
	wantError(t, errorOf(c.Get(ctx, cloud, "1k/a", nil)), context.DeadlineExceeded)

	ended := make(chan error)
	go func() { ended <- errorOf(c.Get(t.Context(), cloud, "1k/b", nil)) }()
	rig.Eventually(t, "the origin is asked", func() error {
		if !slices.ContainsFunc(origin.Requests(), func(r lab.Request) bool { return r.Key == "1k/b" }) {
			return errors.New("it is not")
		}
		return nil
	})
	proc.Check(t, c.Close())
	wantError(t, <-ended, api.ErrClosed)
	wantError(t, errorOf(c.Stats(t.Context())), api.ErrClosed)

	node.Kill()
	wantError(t, errorOf(connect(t, api.Options{RetryFor: 200 * time.Millisecond}, node.URL).Stats(t.Context())), api.ErrUnavailable)
}
