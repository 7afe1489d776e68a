package rest_test

import (
	"bytes"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"

	"github.com/dfc-cache/dfc/api"
	"github.com/dfc-cache/dfc/cmn"
	"github.com/dfc-cache/dfc/internal/testkit/peers"
	"github.com/dfc-cache/dfc/internal/testkit/proc"
	"github.com/dfc-cache/dfc/internal/wire"
	"github.com/dfc-cache/dfc/tests/internal/lab"
	"github.com/dfc-cache/dfc/tests/internal/rig"
)

func TestColdWarmAndAfterKill(t *testing.T) {
	keys := []string{"0b/x", "1b/x", "65535b/x", "64k/x", "65537b/x", "1m/x", "5242881b/x"}
	eachLayout(t, func(t *testing.T, targets string) {
		eachStore(t, allStores(), func(t *testing.T, s store) {
			var total int64
			for _, key := range keys {
				s.put(key, lab.Bytes(key, 1))
				total += lab.Open(key, 1).Size()
			}
			dfc := rig.Up(t, targets, patientWithStores, attach(s.origin))
			wantFree := func() {
				t.Helper()
				before := s.cost()
				for _, key := range keys {
					data := lab.Bytes(key, 1)
					dfc.Get(cloud, key).WantBytes(data).WantCache("hit")
					dfc.Head(cloud, key).WantOK().WantHeader(wire.HeaderSize, strconv.Itoa(len(data)))
					if len(data) > 0 {
						dfc.GetRange(cloud, key, len(data)/2, len(data)).WantPart(data, len(data)/2, len(data)).WantCache("hit")
					}
				}
				wantEqual(t, "the origin's cost after warm reads", s.cost(), before)
			}

			for _, key := range keys {
				dfc.CheckCached(cloud, key).Want(http.StatusNotFound)
				dfc.Get(cloud, key).WantBytes(lab.Bytes(key, 1)).WantCache("miss")
				dfc.AwaitCached(cloud, key)
			}
			if sent := s.cost().bytes; sent < total || sent > total+16*cmn.KiB { // the slack is for errors and metadata
				t.Fatalf("the origin sent %d bytes for objects of %d", sent, total)
			}
			wantFree()

			dfc.Kill()
			dfc.Start()
			for _, key := range keys {
				warm(dfc.Client, key) // fills are not synced, so the youngest may be lost
			}
			wantFree()

			dfc.Restart()
			wantFree()
			dfc.Get(cloud, "absent").WantError(http.StatusNotFound)
		})
	})
}

func TestCloudListing(t *testing.T) {
	eachLayout(t, func(t *testing.T, targets string) {
		eachStore(t, allStores(), func(t *testing.T, s store) {
			// '-' and '0' sort on either side of '/', which a walk of folders can get wrong.
			keys := []string{"a", "d-1", "d/1", "d/2", "d/e/3", "d0", "z/z/z"}
			for _, key := range keys {
				s.put(key, []byte("of "+key))
			}
			dfc := rig.Up(t, targets, patientWithStores, attach(s.origin))
			checkPaging(t, dfc.Client, cloud, keys, "d/")

			dfc.Get(cloud, "d/2").WantBytes([]byte("of d/2"))
			dfc.AwaitCached(cloud, "d/2")
			entries := dfc.ListAll(cloud, api.ListRequest{Props: "size, ctime, atime, checksum, iscached, targetURL", TimeFormat: "RFC3339"})
			wantNames(t, entries, keys)
			for _, entry := range entries {
				cached := entry.Name == "d/2"
				_, err := time.Parse(time.RFC3339, entry.Ctime)
				if err != nil || entry.Size != int64(len("of "+entry.Name)) || entry.IsCached != cached || (entry.Atime != "") != cached || entry.TargetURL == "" {
					t.Errorf("listed as %+v", entry)
				}
				if s.provider != "http" { // nginx lists no ETags
					wantEqual(t, "the checksum of "+entry.Name, entry.Checksum, md5Of([]byte("of "+entry.Name)))
				}
			}
			dfc.Do(http.MethodHead, rig.BucketPath(cloud), nil).WantOK().WantHeader(wire.HeaderCloudProvider, s.provider)
		})
	})
}

func TestWriteThroughAndDelete(t *testing.T) {
	eachLayout(t, func(t *testing.T, targets string) {
		eachStore(t, writableStores(), func(t *testing.T, s store) {
			dfc := rig.Up(t, targets, patientWithStores, attach(s.origin))
			for _, key := range []string{"0b/x", "100k/x"} {
				for version := 1; version <= 2; version++ {
					data := lab.Bytes(key, version)
					dfc.Put(cloud, key, data, "Content-Type", "image/png").WantOK()
					wantStored(t, s, key, data)
					dfc.Get(cloud, key).WantBytes(data).WantHeader("Content-Type", "image/png")
				}

				dfc.Evict(cloud, key).WantOK()
				dfc.CheckCached(cloud, key).Want(http.StatusNotFound)
				dfc.Get(cloud, key).WantBytes(lab.Bytes(key, 2)).WantCache("miss").WantHeader("Content-Type", "image/png")

				dfc.Delete(cloud, key).WantOK()
				dfc.Get(cloud, key).WantError(http.StatusNotFound)
				if _, found := s.get(key); found {
					t.Fatalf("the origin still has %s", key)
				}
			}

			// The cached copy has these bytes already, but the origin no longer does.
			mine := []byte("mine")
			dfc.Put(cloud, "same", mine).WantOK()
			s.put("same", []byte("theirs"))
			dfc.Put(cloud, "same", mine, checksumHeaders(mine)...).WantOK()
			wantStored(t, s, "same", mine)

			dfc.SetConfig("negative_ttl", "1h")
			dfc.Get(cloud, "new").Want(http.StatusNotFound)
			dfc.Put(cloud, "new", mine).WantOK()
			dfc.Get(cloud, "new").WantBytes(mine)
		})
	})
}

func wantStored(t *testing.T, s store, key string, want []byte) {
	t.Helper()
	if got, found := s.get(key); !found || !bytes.Equal(got, want) {
		t.Fatalf("at the origin %s has %d bytes (found: %v), which are not the %d expected", key, len(got), found, len(want))
	}
}

func TestOriginPrefix(t *testing.T) {
	t.Parallel()
	eachStore(t, writableStores(), func(t *testing.T, s store) {
		s.put("in/x", []byte("inside"))
		s.put("index", []byte("outside"))
		dfc := rig.Up(t, patientWithStores, attach(strings.Replace(s.origin, "?", "/in?", 1)))
		dfc.Get(cloud, "x").WantBytes([]byte("inside"))
		dfc.Put(cloud, "y", []byte("written")).WantOK()
		wantStored(t, s, "in/y", []byte("written"))
		wantNames(t, dfc.ListAll(cloud, api.ListRequest{}), []string{"x", "y"})
	})
}

func TestS3KeysAndPublicBuckets(t *testing.T) {
	t.Parallel()
	cluster := ceph.Get(t)
	bucket := cluster.NewBucket(t)
	for key, acl := range map[string]types.ObjectCannedACL{"public": types.ObjectCannedACLPublicRead, "private": types.ObjectCannedACLPrivate} {
		_, err := cluster.Client.PutObject(t.Context(), &s3.PutObjectInput{Bucket: &bucket, Key: aws.String(key), Body: strings.NewReader(key), ACL: acl})
		proc.Check(t, err)
	}
	dfc := rig.New(t, "up", attach(cluster.Origin(bucket)), "--bucket=open="+cluster.Origin(bucket)+"&anonymous=true")
	dfc.Env = []string{"AWS_SECRET_ACCESS_KEY=mistyped"}
	dfc.Start()
	dfc.Get(cloud, "private").WantError(http.StatusForbidden)
	dfc.Get("open", "private").WantError(http.StatusForbidden)
	dfc.Get("open", "public").WantBytes([]byte("public"))
}

func TestDefaultOrigin(t *testing.T) {
	t.Parallel()
	cluster := ceph.Get(t)
	bucket := cluster.NewBucket(t)
	dfc := rig.Up(t, "--origin", cluster.Origin(""))
	dfc.CreateBucket(local)
	dfc.Put(bucket, "x", []byte("x")).WantOK()
	dfc.Evict(bucket, "x").WantOK()
	dfc.Get(bucket, "x").WantBytes([]byte("x")).WantCache("miss")
	dfc.Get("no-such-bucket", "x").WantError(http.StatusNotFound)
	dfc.Do(http.MethodHead, rig.BucketPath("no-such-bucket"), nil).Want(http.StatusNotFound)

	if names := bucketNames(dfc.Client, ""); !slices.Contains(names.Cloud, bucket) || !slices.Equal(names.Local, []string{local}) {
		t.Errorf("the buckets are %+v", names)
	}
	wantEqual(t, "with local=true", fmt.Sprint(bucketNames(dfc.Client, "?local=true")), fmt.Sprint(api.BucketNames{Local: []string{local}}))
}

func TestHTTPOrigin(t *testing.T) {
	t.Parallel()
	nginx := peers.StartNginx(t)
	nginx.Put(t, "page.html", []byte("<p>"))
	nginx.Put(t, "folder/x", []byte("x"))
	dfc := rig.Up(t, attach(nginx.PlainURL))

	for _, state := range []string{"miss", "hit"} {
		dfc.Get(cloud, "page.html").WantBytes([]byte("<p>")).WantCache(state).WantHeader("Content-Type", "text/html")
		dfc.AwaitCached(cloud, "page.html")
	}
	dfc.Get(cloud, "folder").WantError(http.StatusNotFound)
	dfc.Action(http.MethodPost, rig.BucketPath(cloud), wire.ActList, "", nil).WantError(http.StatusBadRequest, "cannot list")
	dfc.Put(cloud, "page.html", []byte("other")).WantError(http.StatusBadRequest, "read-only")
	dfc.Delete(cloud, "page.html").WantError(http.StatusBadRequest, "read-only")
	dfc.Get(cloud, "page.html").WantBytes([]byte("<p>"))
}

func TestCurl(t *testing.T) {
	eachLayout(t, func(t *testing.T, targets string) {
		program := proc.Require(t, "curl", "curl")
		dfc, _ := upWithOrigin(t, targets)
		dir := t.TempDir()
		curl := func(args ...string) []byte {
			t.Helper()
			output, err := proc.Run(proc.Command{Path: program, Args: append([]string{"-q", "-fsSL"}, args...), Dir: dir, Env: rig.CleanEnv(dir)}, proc.Patience)
			proc.Check(t, err)
			return []byte(output)
		}
		wantOutput := func(want []byte, args ...string) {
			t.Helper()
			if got := curl(args...); !bytes.Equal(got, want) {
				t.Fatalf("curl %q printed %d bytes, %.100q; want %d, %.100q", args, len(got), got, len(want), want)
			}
		}

		const key = "2m/x" // large enough for curl to send Expect: 100-continue
		data := lab.Bytes(key, 1)
		wantOutput(data, dfc.ObjectsURL(cloud)+"/"+key)
		wantOutput(data[100:200], "-r", "100-199", dfc.ObjectsURL(cloud)+"/"+key)
		wantOutput(data, "--http1.0", dfc.ObjectsURL(cloud)+"/"+key)

		proc.Check(t, os.WriteFile(filepath.Join(dir, "file"), data, 0o600))
		curl("-X", "POST", "-d", `{"action": "createlb"}`, dfc.URL+rig.BucketPath(local))
		curl("-T", "file", dfc.ObjectsURL(local)+"/a%20file")
		curl("-T", "file", "-H", "Expect:", dfc.ObjectsURL(local)+"/eager")
		wantOutput(slices.Concat(data, data), dfc.ObjectsURL(local)+"/a%20file", dfc.ObjectsURL(local)+"/eager")
		if head := curl("-I", dfc.ObjectsURL(local)+"/a%20file"); !bytes.Contains(head, fmt.Appendf(nil, "Content-Length: %d\r\n", len(data))) {
			t.Errorf("curl -I printed %q", head)
		}
		curl("-X", "DELETE", dfc.ObjectsURL(local)+"/a%20file")
		dfc.Get(local, "a file").Want(http.StatusNotFound)
	})
}
