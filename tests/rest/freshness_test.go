package rest_test

import (
	"fmt"
	"net/http"
	"testing"
	"time"

	"github.com/dfc-cache/dfc/api"
	"github.com/dfc-cache/dfc/internal/wire"
	"github.com/dfc-cache/dfc/tests/internal/lab"
	"github.com/dfc-cache/dfc/tests/internal/rig"
)

func TestTTL(t *testing.T) {
	eachLayout(t, func(t *testing.T, targets string) {
		dfc, origin := upWithOrigin(t, targets)
		for _, key := range []string{"4k/x", "2m/x"} {
			dfc.SetProps(cloud, api.BucketProps{TTL: "1h"})
			first := warm(dfc.Client, key)
			origin.Bump(key)
			etag := dfc.Get(cloud, key).WantBytes(first).WantCache("hit").Header.Get("Etag")
			reply := dfc.Get(cloud, key, "Cache-Control", "no-cache").WantBytes(lab.Bytes(key, 2))
			if reply.Header.Get("Etag") == etag {
				t.Fatalf("two versions have the ETag %q", etag)
			}
			dfc.AwaitCached(cloud, key)

			dfc.SetProps(cloud, api.BucketProps{TTL: "0"})
			origin.Reset()
			dfc.Get(cloud, key).WantBytes(lab.Bytes(key, 2))
			if stats := origin.Stats(); stats.Gets+stats.Heads != 1 || stats.Bytes != 0 {
				t.Fatalf("checking an unchanged copy cost %+v", stats)
			}
			origin.Bump(key)
			dfc.Get(cloud, key).WantBytes(lab.Bytes(key, 3))

			const ttl = 200 * time.Millisecond
			dfc.SetProps(cloud, api.BucketProps{TTL: ttl.String()})
			origin.Remove(key)
			time.Sleep(ttl)
			dfc.Get(cloud, key).WantError(http.StatusNotFound)
			dfc.CheckCached(cloud, key).Want(http.StatusNotFound)
		}
	})
}

func TestBucketPropertyBeatsSetting(t *testing.T) {
	t.Parallel()
	dfc, origin := upWithOrigin(t, "--set=ttl=0")
	dfc.SetProps(cloud, api.BucketProps{TTL: "never"})
	const key = "4k/x"
	data := warm(dfc.Client, key)
	origin.Bump(key)
	dfc.Restart() // --bucket keeps the other properties
	origin.Reset()
	dfc.Get(cloud, key).WantBytes(data).WantCache("hit")
	wantIdle(t, origin)

	dfc.Action(http.MethodPut, rig.BucketPath(cloud), wire.ActSetProps, "", map[string]string{"ttl": ""}).WantOK()
	dfc.Get(cloud, key).WantBytes(lab.Bytes(key, 2))
}

func TestStaleWhileRevalidate(t *testing.T) {
	t.Parallel()
	dfc, origin := upWithOrigin(t, "--set=ttl=0", "--set=stale_while_revalidate=1h", "--set=stale_if_error=0", "--set=origin_timeout=1h")
	const key = "4k/x"
	old := warm(dfc.Client, key)
	origin.Bump(key)
	gate := lab.NewGate()
	origin.Inject(lab.Always(lab.Fault{Hold: gate}))
	for range 5 {
		dfc.Get(cloud, key).WantBytes(old)
	}
	awaitHeld(t, gate, 1)
	wantEqual(t, "checks under way", gate.Waiting(), 1)
	gate.Open()
	rig.Eventually(t, "the new version is served", func() error {
		return dfc.Get(cloud, key).CheckBytes(http.StatusOK, lab.Bytes(key, 2))
	})
}

func TestStaleOnlyWhenOriginIsUnavailable(t *testing.T) {
	eachProtocol(t, []string{"--set=ttl=0", "--set=origin_retries=0"}, func(_ *testing.T, dfc *rig.Node, origin *lab.Origin) {
		for status, stale := range map[int]bool{429: true, 500: true, 503: true, 403: false, 404: false} {
			key := numbered("4k/", status)
			origin.Inject(nil)
			data := warm(dfc.Client, key)
			origin.Inject(lab.Always(lab.Fault{Status: status}))
			if reply := dfc.Get(cloud, key); stale {
				reply.WantBytes(data)
			} else {
				reply.WantError(status)
			}
		}

		origin.Inject(nil)
		data := warm(dfc.Client, "4k/silent")
		origin.Inject(lab.Always(lab.Fault{Hold: lab.NewGate()}))
		dfc.SetConfig("origin_timeout", "200ms")
		dfc.Get(cloud, "4k/silent").WantBytes(data)
	})
}

func TestValidateVersionWarmGet(t *testing.T) {
	t.Parallel()
	dfc, origin := upWithOrigin(t, "--set=validate_version_warm_get=true")
	const key = "4k/x"
	warm(dfc.Client, key)
	origin.Bump(key)
	dfc.Get(cloud, key).WantBytes(lab.Bytes(key, 2))
	awaitCounter(t, dfc.Client, "numvchanged", 1, func(c api.TargetCounters) int64 { return c.NumVChanged })
	origin.Stop()
	dfc.Get(cloud, key).WantError(http.StatusServiceUnavailable)
}

func TestR13NotFoundIsRememberedBriefly(t *testing.T) {
	eachProtocol(t, []string{"--set=origin_retries=0"}, func(t *testing.T, dfc *rig.Node, origin *lab.Origin) {
		// With the default of 1 s, polling that extended the entry would hide the object for good.
		dfc.Get(cloud, "late").WantError(http.StatusNotFound)
		origin.Put("late", []byte("here"))
		rig.Eventually(t, "the object appears", func() error { return dfc.Get(cloud, "late").CheckBytes(http.StatusOK, []byte("here")) })

		dfc.SetProps(cloud, api.BucketProps{NegativeTTL: "1h"})
		origin.Reset()
		for range 5 {
			dfc.Get(cloud, "absent").WantError(http.StatusNotFound)
		}
		wantEqual(t, "the cost of five polls", origin.Stats(), lab.Stats{Gets: 1})

		for _, status := range []int{http.StatusForbidden, http.StatusServiceUnavailable} {
			key := fmt.Sprint("4k/", status)
			origin.Inject(lab.Always(lab.Fault{Status: status}))
			dfc.Get(cloud, key).WantError(status)
			origin.Inject(nil)
			warm(dfc.Client, key)
		}
	})
}
