package cluster_test

import (
	"fmt"
	"math"
	"path/filepath"
	"testing"

	"github.com/dfc-cache/dfc/internal/testkit/proc"
	"github.com/dfc-cache/dfc/internal/wire"
)

func TestR30SharesFollowCapacity(t *testing.T) {
	t.Parallel()
	unshare := proc.Require(t, "unshare", "util-linux")
	if _, err := proc.Run(proc.Command{Path: unshare, Args: []string{"--mount", "true"}}, proc.Patience); err != nil {
		proc.Skip(t, "mounting file systems of set sizes needs root")
	}
	const objects, unitMiB, allUnits = 10_000, 256, 6
	s, dir := newSite(t, 1, 3), t.TempDir()
	unitsOf := map[string]int{}
	for i, disks := range [][]int{{1}, {1}, {1, 3}} {
		target, script := s.Targets[i], ""
		for j, units := range disks {
			path := filepath.Join(dir, fmt.Sprint("disk", i, "-", j))
			script += fmt.Sprintf("mkdir '%s' && mount -t tmpfs -o size=%dm tmpfs '%[1]s' && ", path, units*unitMiB)
			target.Args, unitsOf[path] = append(target.Args, "--mountpath", path), units
		}
		// The mounts are the process's own, and end with it.
		target.Wrapper = []string{unshare, "--mount", "sh", "-c", script + `exec "$@"`, "sh"}
	}
	s.start()
	keys := numbered("1b/", objects)
	for i := 0; i < objects; i += 2000 {
		wantJob(t, s.gateway, wire.ActPrefetch, cloud, selection{Names: keys[i : i+2000]}, 2000)
	}

	var all int64
	for _, target := range s.gateway.Stats().Targets {
		for path, capacity := range target.Capacity {
			all += capacity.CachedObjects
			if due := float64(objects*unitsOf[path]) / allUnits; math.Abs(float64(capacity.CachedObjects)-due) > due/10 {
				t.Errorf("%s holds %d objects, and its share is %.0f", path, capacity.CachedObjects, due)
			}
		}
	}
	wantEqual(t, "cached objects", all, objects)
}
