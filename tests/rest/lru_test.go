package rest_test

import (
	"fmt"
	"net/http"
	"testing"
	"time"

	"github.com/dfc-cache/dfc/api"
	"github.com/dfc-cache/dfc/cmn"
	"github.com/dfc-cache/dfc/internal/testkit/proc"
	"github.com/dfc-cache/dfc/tests/internal/lab"
	"github.com/dfc-cache/dfc/tests/internal/rig"
)

// awaitCachedMiB waits until the stats and the disk agree on a number of 1 MiB objects from least to most.
func awaitCachedMiB(t *testing.T, dfc *rig.Node, least, most int64) {
	t.Helper()
	rig.Eventually(t, fmt.Sprintf("%d to %d MiB are cached", least, most), func() error {
		objects, bytes := dfc.Cached()
		files := len(dfc.Mountpath(1).CacheFiles())
		if objects < least || objects > most || bytes != objects*cmn.MiB || int64(files) != objects {
			return fmt.Errorf("%d objects, %d bytes and %d files", objects, bytes, files)
		}
		return nil
	})
}

func TestLRUBetweenWatermarks(t *testing.T) {
	t.Parallel()
	dfc, _ := upWithOrigin(t, "--set=cache_size=10MiB", "--set=lowwm=55", "--set=highwm=85")
	dfc.CreateBucket(local)
	mine := lab.Bytes("12m/mine", 1) // older than all, and larger than the cache
	dfc.Put(local, "x", mine).WantOK()

	for i := range 8 {
		warm(dfc.Client, numbered("1m/", i))
	}
	awaitCachedMiB(t, dfc, 8, 8)
	time.Sleep(time.Second)
	dfc.Get(cloud, "1m/0").WantOK().WantCache("hit")
	dfc.Restart() // the order of use survives, to the second
	dfc.Get(cloud, "1m/1").WantOK().WantCache("hit")
	warm(dfc.Client, "1m/8")

	awaitCachedMiB(t, dfc, 5, 5)
	for _, i := range []int{0, 1, 6, 7, 8} {
		dfc.CheckCached(cloud, numbered("1m/", i)).WantOK()
	}
	awaitCounter(t, dfc.Client, "filesevicted", 4, func(c api.TargetCounters) int64 { return c.FilesEvicted })
	awaitCounter(t, dfc.Client, "bytesevicted", 4*cmn.MiB, func(c api.TargetCounters) int64 { return c.BytesEvicted })
	dfc.Get(cloud, "1m/2").WantBytes(lab.Bytes("1m/2", 1)).WantCache("miss")
	dfc.Get(local, "x").WantBytes(mine)
}

func TestEvictionCanBeHeldOff(t *testing.T) {
	t.Parallel()
	for name, values := range map[string][2]string{"lru_enabled": {"false", "true"}, "dont_evict_time": {"1h", "0"}} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			dfc, _ := upWithOrigin(t, "--set=cache_size=4MiB", "--set=lowwm=50", "--set=capacity_upd_time=50ms")
			dfc.SetConfig(name, values[0])
			proc.Check(t, lab.Load{URL: dfc.ObjectsURL(cloud), Key: "1m/%d", Objects: 12}.Run(t.Context()).Err())
			dfc.CheckCached(cloud, "1m/0").WantOK()

			dfc.SetConfig(name, values[1])
			dfc.Get(cloud, "1m/last").WantOK()
			rig.Eventually(t, "the oldest is evicted", func() error { return dfc.CheckCached(cloud, "1m/0").Check(http.StatusNotFound) })
		})
	}
}

func TestMoreDataThanFits(t *testing.T) {
	t.Parallel()
	const cacheSize = 4 * cmn.MiB
	dfc, _ := upWithOrigin(t, numbered("--set=cache_size=", cacheSize))
	for _, load := range []lab.Load{
		{Key: "300k/%d", Objects: 30, Reads: 90, Clients: 6},
		{Key: "12m/%d", Objects: 2, Reads: 3, Clients: 3},
		{Key: "12m/%d", Objects: 2, Reads: 60, Clients: 3, Length: 100_000},
	} {
		load.URL = dfc.ObjectsURL(cloud)
		proc.Check(t, load.Run(t.Context()).Err())
	}
	rig.Eventually(t, "the cache is within its size", func() error {
		if _, bytes := dfc.Cached(); bytes > cacheSize {
			return fmt.Errorf("it holds %d bytes", bytes)
		}
		return nil
	})
}
