package rest_test

import (
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/dfc-cache/dfc/api"
	"github.com/dfc-cache/dfc/cmn"
	"github.com/dfc-cache/dfc/internal/testkit/proc"
	"github.com/dfc-cache/dfc/internal/wire"
	"github.com/dfc-cache/dfc/tests/internal/lab"
	"github.com/dfc-cache/dfc/tests/internal/rig"
)

func TestFlippedByteIsNeverServed(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		args []string
		stop func(*rig.Node) // nil to keep it running
	}{
		"while stopped":     {nil, (*rig.Node).Stop},
		"after a kill":      {nil, (*rig.Node).Kill},
		"without checksums": {[]string{"--set=checksum=none", "--set=versioning=none"}, (*rig.Node).Stop},
		"while running":     {[]string{"--set=validate_checksum_warm_get=true", "--set=ram_size=0"}, nil},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			dfc, origin := upWithOrigin(t, c.args...)
			dfc.CreateBucket(local)
			flipAt := map[string]int{"100b/x": 0, "200k/x": 200*cmn.KiB - 1, "3m/x": 2 * cmn.MiB, "3m/ranged": cmn.MiB + 7}
			files := map[string]int{}
			for key, at := range flipAt {
				cached, mine := warm(dfc.Client, key), lab.Bytes(key, 2)
				dfc.Put(local, key, mine).WantOK()
				dfc.Get(cloud, key).WantBytes(cached)
				dfc.Get(local, key).WantBytes(mine)
				files[dfc.Mountpath(1).FileOf(t, cached)], files[dfc.Mountpath(1).FileOf(t, mine)] = at, at
			}
			if c.stop != nil {
				c.stop(dfc)
			}
			for file, at := range files {
				rig.FlipByte(t, file, int64(at))
			}
			if c.stop != nil {
				dfc.Start()
			}

			at := flipAt["3m/ranged"]
			dfc.GetRange(cloud, "3m/ranged", at, at+1).WantPart(lab.Bytes("3m/ranged", 1), at, at+1)
			dfc.GetRange(local, "3m/ranged", at, at+1).WantError(http.StatusInternalServerError)
			dfc.Get(local, "100b/x").WantError(http.StatusInternalServerError)
			for _, key := range []string{"100b/x", "200k/x", "3m/x"} {
				warm(dfc.Client, key)
				origin.Reset()
				dfc.Get(cloud, key).WantBytes(lab.Bytes(key, 1)).WantCache("hit")
				wantIdle(t, origin)

				for range 2 {
					if reply := dfc.Get(local, key); !reply.Failed() || reply.Status == http.StatusNotFound {
						t.Fatalf("%s; want a failure that is not 404", reply)
					}
				}
				dfc.Put(local, key, []byte("mended")).WantOK()
				dfc.Get(local, key).WantBytes([]byte("mended"))
			}
		})
	}
}

func TestR16DataLostUnderItsMetadata(t *testing.T) {
	t.Parallel()
	dfc, origin := upWithOrigin(t)
	damage := map[string]func(file string) error{
		"200k/deleted":   os.Remove,
		"200k/emptied":   func(file string) error { return os.Truncate(file, 0) },
		"200k/shortened": func(file string) error { return os.Truncate(file, 100_000) },
	}
	dfc.CreateBucket(local)
	for key := range damage {
		warm(dfc.Client, key)
		dfc.Put(local, key, lab.Bytes(key, 2)).WantOK()
	}
	dfc.Stop()
	origin.Stop()
	for key, harm := range damage {
		proc.Check(t, harm(dfc.Mountpath(1).FileOf(t, lab.Bytes(key, 1))))
		proc.Check(t, harm(dfc.Mountpath(1).FileOf(t, lab.Bytes(key, 2))))
	}
	dfc.Start()

	for key := range damage {
		for _, bucket := range []string{cloud, local} {
			if reply := dfc.Get(bucket, key); !reply.Failed() || reply.Status == http.StatusNotFound {
				t.Errorf("%s; want a failure that is not 404", reply)
			}
		}
	}
	proc.Check(t, origin.Start())
	for key := range damage {
		warm(dfc.Client, key)
	}
}

func TestLostIndex(t *testing.T) {
	t.Parallel()
	scramble := func(index string) error {
		files, err := os.ReadDir(index)
		for _, file := range files {
			if err == nil && !file.IsDir() {
				err = os.WriteFile(filepath.Join(index, file.Name()), lab.Bytes("1k/noise", 1), 0o600)
			}
		}
		return err
	}
	for name, c := range map[string]struct {
		args   []string
		lose   func(index string) error
		xattrs bool
	}{
		"removed":        {nil, os.RemoveAll, true},
		"scrambled":      {nil, scramble, true},
		"without xattrs": {[]string{"--set=checksum=none", "--set=versioning=none"}, os.RemoveAll, false},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			dfc, origin := upWithOrigin(t, c.args...)
			dfc.CreateBucket(local)
			keys := []string{"0b/x", "10b/x", "300k/x"}
			for _, key := range append(keys, "10b/deleted") {
				dfc.Put(local, key, []byte("overwritten")).WantOK()
				dfc.Put(local, key, lab.Bytes(key, 1), "Content-Type", "text/csv").WantOK()
			}
			dfc.Delete(local, "10b/deleted").WantOK()
			whole := warm(dfc.Client, "300k/whole")
			partial := lab.Bytes("4m/partial", 1)
			dfc.GetRange(cloud, "4m/partial", len(partial)-10, len(partial)).WantPart(partial, len(partial)-10, len(partial))

			dfc.Stop()
			proc.Check(t, c.lose(dfc.Mountpath(1).Index()))
			dfc.Start()

			wantNames(t, dfc.ListAll(local, api.ListRequest{}), keys)
			for _, key := range keys {
				reply := dfc.Get(local, key).WantBytes(lab.Bytes(key, 1)).WantHeader("Content-Type", "text/csv")
				if c.xattrs {
					reply.WantHeader(wire.HeaderObjectVersion, "2")
				}
			}
			dfc.Get(local, "10b/deleted").Want(http.StatusNotFound)

			origin.Reset()
			dfc.Get(cloud, "300k/whole").WantBytes(whole)
			if c.xattrs {
				wantEqual(t, "bytes fetched again of a whole object", origin.Stats().Bytes, 0)
			}
			dfc.Get(cloud, "4m/partial").WantBytes(partial)
		})
	}
}

func TestSeveralMountpaths(t *testing.T) {
	t.Parallel()
	origin := lab.StartOrigin(t)
	var dirs, flags []string
	for range 3 {
		dir := t.TempDir()
		dirs, flags = append(dirs, dir), append(flags, "--mountpath="+dir)
	}
	dfc := rig.Up(t, append(flags, attach(origin.S3()))...)
	dfc.CreateBucket(local)
	var keys []string
	for i := range 60 {
		key := fmt.Sprintf("1k/%02d", i)
		keys = append(keys, key)
		warm(dfc.Client, key)
		dfc.Put(local, key, lab.Bytes(key, 2)).WantOK()
	}
	for _, target := range dfc.Stats().Targets {
		for _, dir := range dirs {
			m := rig.Mountpath(dir)
			if len(m.CacheFiles()) == 0 || len(m.LocalFiles()) == 0 || target.Capacity[dir].Avail == 0 {
				t.Errorf("%s has %d cached and %d local objects, and the stats %+v", dir, len(m.CacheFiles()), len(m.LocalFiles()), target.Capacity[dir])
			}
		}
	}

	// Neither the order of the flags nor a new disk loses anything.
	dfc.Stop()
	slices.Reverse(dfc.Args)
	dfc.Start()
	origin.Reset()
	for _, key := range keys {
		dfc.Get(cloud, key).WantBytes(lab.Bytes(key, 1)).WantCache("hit")
	}
	wantIdle(t, origin)
	dfc.Stop()
	dfc.Args = append(dfc.Args, "--mountpath="+t.TempDir())
	dfc.Start()
	wantNames(t, dfc.ListAll(local, api.ListRequest{PageSize: 7}), keys)
	for _, key := range keys {
		dfc.Get(local, key).WantBytes(lab.Bytes(key, 2))
		dfc.Get(cloud, key).WantBytes(lab.Bytes(key, 1))
	}
}

func TestHotObjectIsServedFromRAM(t *testing.T) {
	t.Parallel()
	dfc, origin := upWithOrigin(t)
	const key = "4k/hot"
	data := warm(dfc.Client, key)
	for range 5 {
		dfc.Get(cloud, key).WantBytes(data)
	}
	origin.Stop()
	proc.Check(t, os.Truncate(dfc.Mountpath(1).FileOf(t, data), 0))
	dfc.Get(cloud, key).WantBytes(data).WantCache("hit")
	dfc.GetRange(cloud, key, 10, 20).WantPart(data, 10, 20)
	dfc.Evict(cloud, key).WantOK()
	dfc.Get(cloud, key).WantError(http.StatusServiceUnavailable)
}

func TestR55KillWithManyObjects(t *testing.T) {
	t.Parallel()
	dfc, origin := upWithOrigin(t)
	const objects, size = 1500, cmn.KiB
	old := lab.Load{URL: dfc.ObjectsURL(cloud), Key: "1k/old-%d", Objects: objects, Clients: 4}
	proc.Check(t, old.Run(t.Context()).Err())
	young := lab.Load{URL: dfc.ObjectsURL(cloud), Key: "1k/young-%d", Objects: objects / 3, Clients: 4} // these may be lost
	proc.Check(t, young.Run(t.Context()).Err())
	dfc.Kill()
	dfc.Start()

	origin.Reset()
	proc.Check(t, old.Run(t.Context()).Err())
	wantIdle(t, origin)
	proc.Check(t, young.Run(t.Context()).Err())
	rig.Eventually(t, "the usage figures settle", func() error {
		want := int64(old.Objects + young.Objects)
		if count, bytes := dfc.Cached(); count != want || bytes < want*size || bytes > want*block {
			return fmt.Errorf("%d objects and %d bytes, for %d of %d bytes each", count, bytes, want, size)
		}
		return nil
	})
}
