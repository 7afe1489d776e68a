package cli

import (
	"context"
	"runtime/debug"
	"runtime/metrics"
	"time"

	"github.com/dfc-cache/dfc/cmn"
)

// garbageAllowance is how much garbage may pile up before it is collected. Go's
// own rule, as much again as is in use, would make the RAM tier cost twice its size.
const garbageAllowance = 64 * cmn.MiB

// gcPercent keeps a floor, so that a very large heap is not collected without pause.
func gcPercent(liveBytes uint64) int {
	return int(min(max(100*garbageAllowance/max(liveBytes, 1), 5), 100))
}

// monitorGarbage adjusts the collector to the heap until ctx ends.
func monitorGarbage(ctx context.Context) {
	live := []metrics.Sample{{Name: "/gc/heap/live:bytes"}}
	tick := time.NewTicker(100 * time.Millisecond)
	defer tick.Stop()
	for current := 100; ; {
		select {
		case <-tick.C:
		case <-ctx.Done():
			return
		}
		metrics.Read(live)
		if percent := gcPercent(live[0].Value.Uint64()); percent != current {
			debug.SetGCPercent(percent)
			current = percent
		}
	}
}
