package rest_test

import (
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/dfc-cache/dfc/api"
	"github.com/dfc-cache/dfc/cmn"
	"github.com/dfc-cache/dfc/internal/testkit/peers"
	"github.com/dfc-cache/dfc/tests/internal/rig"
)

func contentFor(key string) []byte { return []byte("the bytes of " + key) }

// checkNames lists the bucket in pages, and reads each key twice.
func checkNames(t *testing.T, dfc *rig.Node, bucket string, keys []string) {
	t.Helper()
	wantNames(t, dfc.ListAll(bucket, api.ListRequest{PageSize: 2}), slices.Sorted(slices.Values(keys)))
	for _, key := range slices.Concat(keys, keys) {
		dfc.Get(bucket, key).WantBytes(contentFor(key))
	}
}

func TestR21LongKeys(t *testing.T) {
	eachLayout(t, func(t *testing.T, targets string) {
		dfc, origin := upWithOrigin(t, targets)
		dfc.CreateBucket(local)
		keys := []string{strings.Repeat("k", cmn.MaxKeyLen), "a/" + strings.Repeat("c", 300) + "/b", strings.Repeat("한", cmn.MaxKeyLen/3)}
		for _, key := range keys {
			origin.Put(key, contentFor(key))
			dfc.Get(cloud, key).WantBytes(contentFor(key))
			dfc.AwaitCached(cloud, key)
			dfc.Put(local, key, contentFor(key)).WantOK()
		}
		dfc.Restart()
		checkNames(t, dfc, local, keys)
		for _, key := range keys {
			dfc.Get(cloud, key).WantBytes(contentFor(key)).WantCache("hit")
			dfc.Evict(cloud, key).WantOK()
			dfc.CheckCached(cloud, key).Want(http.StatusNotFound)
			dfc.Get(cloud, key).WantBytes(contentFor(key)).WantCache("miss")
		}
	})
}

func TestR35KeyThatIsAlsoAFolder(t *testing.T) {
	t.Parallel()
	eachStore(t, writableStores(), func(t *testing.T, s store) {
		keys := []string{"a", "a/", "a/b"}
		dfc := rig.Up(t, patientWithStores, attach(s.origin))
		dfc.CreateBucket(local)
		for _, key := range keys {
			s.put(key, contentFor(key))
			dfc.Put(local, key, contentFor(key)).WantOK()
		}
		for _, order := range [][3]int{{0, 1, 2}, {0, 2, 1}, {1, 0, 2}, {1, 2, 0}, {2, 0, 1}, {2, 1, 0}} {
			for _, key := range keys {
				dfc.Evict(cloud, key).WantOK()
			}
			checkNames(t, dfc, cloud, []string{keys[order[0]], keys[order[1]], keys[order[2]]})
		}
		checkNames(t, dfc, local, keys)
	})
}

func TestR36KeysAreLiteral(t *testing.T) {
	eachLayout(t, func(t *testing.T, targets string) {
		s := cephStore(t)
		dfc := rig.Up(t, targets, patientWithStores, attach(s.origin))
		dfc.CreateBucket(local)
		keys := []string{"/x", "a//b", "a/./b", "a/../b", "x", "a/b", "b"} // the last three are what cleaning would give
		for _, key := range keys {
			s.put(key, contentFor(key))
			dfc.Put(local, key, contentFor(key)).WantOK()
		}
		for _, bucket := range []string{cloud, local} {
			for _, key := range keys {
				dfc.Do(http.MethodGet, "/v1/objects/"+bucket+"/"+key, nil).WantBytes(contentFor(key)) // with bare slashes and dots
			}
			checkNames(t, dfc, bucket, keys)
		}
	})
}

func TestR36DotsStayInsideThePrefix(t *testing.T) {
	t.Parallel()
	nginx := peers.StartNginx(t)
	nginx.Put(t, "pub/a/x", []byte("inside"))
	nginx.Put(t, "outside", []byte("outside"))
	dfc := rig.Up(t, attach(nginx.URL+"/pub"))
	dfc.Get(cloud, "a/x").WantBytes([]byte("inside"))
	for _, path := range []string{"../outside", "a/../../outside", "%2e%2e/outside", "..%2Foutside"} {
		dfc.Do(http.MethodGet, "/v1/objects/"+cloud+"/"+path, nil).WantError(http.StatusBadRequest, `".."`)
	}
	dfc.Get(cloud, "%2e%2e/outside").WantError(http.StatusNotFound)
}

func TestR37AwkwardNames(t *testing.T) {
	keys := []string{"a+b", "a b", "100%", "a%20b", "q?x#y", "한국어/파일", "a&b<c>", `quote"\`, "semi;colon=", " padded ", "*"}
	eachLayout(t, func(t *testing.T, targets string) {
		eachStore(t, allStores(), func(t *testing.T, s store) {
			for _, key := range keys {
				s.put(key, contentFor(key))
			}
			dfc := rig.Up(t, targets, patientWithStores, attach(s.origin))
			checkNames(t, dfc, cloud, keys)
			dfc.Do(http.MethodGet, "/v1/objects/"+cloud+"/a+b", nil).WantBytes(contentFor("a+b"))
			if s.get == nil {
				return
			}
			for _, key := range keys {
				dfc.Put(cloud, key, []byte("written")).WantOK()
				wantStored(t, s, key, []byte("written"))
			}
		})
		t.Run("local", func(t *testing.T) {
			dfc := rig.Up(t, targets)
			dfc.CreateBucket(local)
			keys := slices.Concat(keys, []string{".", "..", "line\r\nbreak", "nul\x00", "\ufffe", "e\u0301", "é", "A B"})
			for _, key := range keys {
				dfc.Put(local, key, contentFor(key)).WantOK()
			}
			checkNames(t, dfc, local, keys)
		})
	})
}
