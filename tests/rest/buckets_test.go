package rest_test

import (
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/dfc-cache/dfc/api"
	"github.com/dfc-cache/dfc/internal/wire"
	"github.com/dfc-cache/dfc/tests/internal/lab"
	"github.com/dfc-cache/dfc/tests/internal/rig"
)

func bucketNames(dfc *rig.Client, query string) (names api.BucketNames) {
	dfc.Do(http.MethodGet, "/v1/buckets/*"+query, nil).Decode(&names)
	return names
}

func wantNames(t *testing.T, entries []api.ListEntry, want []string) {
	t.Helper()
	if got := rig.Names(entries); !slices.Equal(got, want) {
		t.Fatalf("listed %q, want %q", got, want)
	}
}

// checkPaging lists a bucket that holds just keys, which are sorted, in several ways.
func checkPaging(t *testing.T, dfc *rig.Client, bucket string, keys []string, prefix string) {
	t.Helper()
	var page api.ListPage
	dfc.Do(http.MethodPost, rig.BucketPath(bucket)+"/", []byte(`{"action": "listobjects"}`)).Decode(&page)
	wantNames(t, page.Entries, keys)
	wantEqual(t, "the marker of the only page", page.PageMarker, "")

	for _, size := range []int{1, 3, len(keys)} {
		wantNames(t, dfc.List(bucket, api.ListRequest{PageSize: size}).Entries, keys[:size])
		wantNames(t, dfc.ListAll(bucket, api.ListRequest{PageSize: size}), keys)
	}
	wantNames(t, dfc.ListAll(bucket, api.ListRequest{PageMarker: keys[2]}), keys[3:])
	for _, prefix := range []string{prefix, prefix[:1], "nothing"} {
		want := slices.DeleteFunc(slices.Clone(keys), func(key string) bool { return !strings.HasPrefix(key, prefix) })
		wantNames(t, dfc.ListAll(bucket, api.ListRequest{Prefix: prefix, PageSize: 2}), want)
	}
	if dfc.List(bucket, api.ListRequest{Prefix: "nothing"}).Entries == nil {
		t.Error("an empty page has null for entries")
	}
}

func TestLocalBucketLife(t *testing.T) {
	eachLayout(t, func(t *testing.T, targets string) {
		dfc := rig.Up(t, targets)
		wantEqual(t, "no buckets", strings.TrimSpace(string(dfc.Do(http.MethodGet, "/v1/buckets/*", nil).WantOK().Body)), `{"cloud":[],"local":[]}`)
		dfc.Put(local, "x", nil).WantError(http.StatusNotFound, local)
		dfc.Get(local, "x").WantError(http.StatusNotFound, local)
		dfc.Action(http.MethodPost, rig.BucketPath(local), wire.ActList, "", nil).WantError(http.StatusNotFound, local)

		dfc.CreateBucket(local)
		dfc.Action(http.MethodPost, rig.BucketPath(local), wire.ActCreate, "", nil).WantError(http.StatusConflict, "exists")
		wantEqual(t, "the local buckets", fmt.Sprint(bucketNames(dfc.Client, "").Local), "["+local+"]")
		dfc.Do(http.MethodHead, rig.BucketPath(local), nil).WantOK().WantHeader(wire.HeaderCloudProvider, "dfc").WantHeader(wire.HeaderVersioning, "local")
		for i := range 10 {
			dfc.Put(local, numbered("x", i), []byte("old")).WantOK()
			dfc.Get(local, numbered("x", i)).WantBytes([]byte("old"))
		}

		// A new bucket of the same name has nothing of the old one.
		dfc.Action(http.MethodDelete, rig.BucketPath(local), wire.ActDestroy, "", nil).WantOK()
		dfc.Action(http.MethodDelete, rig.BucketPath(local), wire.ActDestroy, "", nil).WantError(http.StatusNotFound, local)
		dfc.Do(http.MethodHead, rig.BucketPath(local), nil).Want(http.StatusNotFound)
		dfc.CreateBucket(local)
		wantNames(t, dfc.ListAll(local, api.ListRequest{}), nil)
		for i := range 10 {
			dfc.Get(local, numbered("x", i)).Want(http.StatusNotFound)
		}
		rig.Eventually(t, "the old files are gone", func() error {
			if files := slices.Concat(dfc.Mountpath(1).LocalFiles(), dfc.Mountpath(2).LocalFiles(), dfc.Mountpath(3).LocalFiles()); len(files) > 0 {
				return fmt.Errorf("there are %q", files)
			}
			return nil
		})
	})
}

func TestLocalObjectLife(t *testing.T) {
	eachLayout(t, func(t *testing.T, targets string) {
		dfc := rig.Up(t, targets)
		dfc.CreateBucket(local)
		keys := []string{"0b/x", "1b/x", "64k/x", "2m/x"}
		wantVersion := func(key string, version int) {
			t.Helper()
			data := lab.Bytes(key, version)
			size := strconv.Itoa(len(data))
			for _, reply := range []*rig.Reply{dfc.Get(local, key).WantBytes(data), dfc.Get(local, key).WantBytes(data)} {
				reply.WantHeader(wire.HeaderObjectVersion, strconv.Itoa(version)).WantHeader("Content-Length", size).
					WantHeader(wire.HeaderChecksumType, "xxhash").WantHeader(wire.HeaderChecksumValue, checksumOf(data)).
					WantHeader("Etag", `"`+md5Of(data)+`"`).WantHeader("Content-Type", "text/csv")
			}
			dfc.Head(local, key).WantBytes(nil).WantHeader(wire.HeaderSize, size).WantHeader("Content-Length", size).WantHeader(wire.HeaderVersion, strconv.Itoa(version))
		}
		for _, key := range append(keys, "1b/deleted") {
			dfc.Head(local, key).Want(http.StatusNotFound)
			for version := 1; version <= 2; version++ {
				dfc.Put(local, key, lab.Bytes(key, version), "Content-Type", "text/csv").WantBytes(nil)
				wantVersion(key, version)
			}
			dfc.Evict(local, key).WantOK()
			dfc.CheckCached(local, key).WantOK()
		}
		dfc.Delete(local, "1b/deleted").WantBytes(nil)
		dfc.Delete(local, "1b/deleted").WantError(http.StatusNotFound)

		dfc.Kill()
		dfc.Start()
		for _, key := range keys {
			wantVersion(key, 2)
		}
		dfc.Get(local, "1b/deleted").WantError(http.StatusNotFound)
		wantNames(t, dfc.ListAll(local, api.ListRequest{}), slices.Sorted(slices.Values(keys)))
	})
}

func TestLocalListing(t *testing.T) {
	eachLayout(t, func(t *testing.T, targets string) {
		dfc := rig.Up(t, targets)
		dfc.CreateBucket(local)
		dfc.CreateBucket("other")
		dfc.Put("other", "b", nil).WantOK()
		keys := []string{"Z", "a", "d-1", "d/1", "d/10", "d/2", "d/e/3", "d0", "z", "é"}
		start := time.Now().Truncate(time.Second)
		for _, key := range keys {
			dfc.Put(local, key, []byte("of "+key)).WantOK()
		}
		checkPaging(t, dfc.Client, local, keys, "d/")

		holders := map[string]bool{}
		for _, target := range dfc.Map().Targets {
			holders[target.URL] = true
		}
		for format, layout := range map[string]string{"RFC3339": time.RFC3339, "2006/01/02 15:04:05 -0700": "2006/01/02 15:04:05 -0700"} {
			entries := dfc.ListAll(local, api.ListRequest{Props: "size,checksum, atime ,ctime,iscached,version,targetURL,unknown", TimeFormat: format})
			wantNames(t, entries, keys)
			for _, entry := range entries {
				data := []byte("of " + entry.Name)
				ctime, _ := time.Parse(layout, entry.Ctime)
				atime, _ := time.Parse(layout, entry.Atime)
				if ctime.Before(start) || atime.Before(start) || entry.Size != int64(len(data)) || entry.Checksum != checksumOf(data) ||
					entry.Version != "1" || !entry.IsCached || !holders[entry.TargetURL] {
					t.Errorf("listed as %+v", entry)
				}
			}
		}
		if _, err := time.Parse(time.RFC822, dfc.List(local, api.ListRequest{Props: "ctime"}).Entries[0].Ctime); err != nil {
			t.Errorf("the default time format: %v", err)
		}
	})
}

func TestAttachChangeAndDetachOrigin(t *testing.T) {
	eachLayout(t, func(t *testing.T, targets string) {
		dfc := rig.Up(t, targets)
		first, second := lab.StartOrigin(t), lab.StartOrigin(t)
		first.Put("x", []byte("from one"))
		second.Put("x", []byte("from two")) // with the same size and ETag

		dfc.Attach(cloud, first.HTTP())
		wantEqual(t, "the cloud buckets", fmt.Sprint(bucketNames(dfc.Client, "").Cloud), "["+cloud+"]")
		dfc.Get(cloud, "x").WantBytes([]byte("from one"))
		dfc.Action(http.MethodDelete, rig.BucketPath(cloud), wire.ActDestroy, "", nil).WantError(http.StatusBadRequest, "not local")
		dfc.Action(http.MethodPost, rig.BucketPath(cloud), wire.ActCreate, "", nil).WantError(http.StatusConflict, "exists")

		dfc.Attach(cloud, second.HTTP())
		dfc.Get(cloud, "x").WantBytes([]byte("from two")).WantCache("miss")
		dfc.Kill()
		dfc.Start()
		dfc.Get(cloud, "x").WantBytes([]byte("from two"))

		dfc.Action(http.MethodPut, rig.BucketPath(cloud), wire.ActSetProps, "", map[string]string{"origin": ""}).WantOK()
		dfc.Get(cloud, "x").WantError(http.StatusNotFound, cloud)
	})
}

func TestTierPropertiesAreKept(t *testing.T) {
	t.Parallel()
	dfc, origin := upWithOrigin(t)
	tier := "http://" + origin.Addr
	dfc.SetProps(cloud, api.BucketProps{CloudProvider: "aws", NextTierURL: tier})
	dfc.Do(http.MethodHead, rig.BucketPath(cloud), nil).WantOK().
		WantHeader(wire.HeaderNextTierURL, tier).WantHeader(wire.HeaderReadPolicy, "next_tier").WantHeader(wire.HeaderWritePolicy, "cloud")
}
