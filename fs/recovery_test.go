package fs

import (
	"bytes"
	"errors"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/dfc-cache/dfc/cmn"
)

func eventually(t *testing.T, what string, condition func() bool) {
	t.Helper()
	for deadline := time.Now().Add(time.Minute); !condition(); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatal("timed out waiting until " + what)
		}
	}
}

func TestALostIndexIsRebuilt(t *testing.T) {
	losses := map[string]func(*fixture){
		"deleted": (*fixture).loseIndex,
		"garbled": func(f *fixture) {
			for _, path := range must(filepath.Glob(f.join(indexDir, "MANIFEST*"))) {
				check(f.t, os.WriteFile(path, content(9, 500), 0))
			}
		},
		"log flipped": func(f *fixture) {
			for _, path := range must(filepath.Glob(f.join(indexDir, "*.log"))) {
				log := must(os.ReadFile(path))
				log[bytes.Index(log, []byte("kept"))] ^= 1
				check(f.t, os.WriteFile(path, log, 0))
			}
		},
		"marked": func(f *fixture) { check(f.t, os.WriteFile(f.join(indexDir, damagedFile), nil, filePerm)) },
	}
	for name, lose := range losses {
		t.Run(name, func(t *testing.T) {
			f := newFixture(t, nil)
			kept, deleted, cached, partial := Key{Local, 1, "kept"}, Key{Local, 1, "deleted"}, Key{Cached, 2, "a/b"}, Key{Cached, 2, "partial"}
			f.put(kept, content(1, 100))
			f.put(kept, content(2, 3*testBlock+1))
			f.put(deleted, content(3, 5))
			check(t, f.open(deleted).Remove())
			f.put(cached, content(4, testBlock+1))
			o := must(f.Create(partial, &Meta{Size: 2 * testBlock}, testBlock))
			check(t, errors.Join(o.WriteBlock(0, content(5, testBlock)), o.Flush(), o.Close()))

			f.restart(func() { lose(f) })
			check(t, f.Salvage(t.Context(), func(key Key, meta *Meta, draft *Draft) {
				check(t, must(draft.Publish(key, meta, nil)).Close())
			}))
			f.want(kept, content(2, 3*testBlock+1))
			f.want(deleted, nil)
			f.want(cached, content(4, testBlock+1))
			f.want(partial, nil)
			if f.open(kept).Meta().Version != "7" || len(f.dataFiles(Cached)) != 1 {
				t.Error("the version is lost, or the partial file is left")
			}
		})
	}
}

// TestEachFailingCallLeavesAWholeObject fails the first disk call of an
// overwrite, then the second, and so on until the overwrite succeeds.
func TestEachFailingCallLeavesAWholeObject(t *testing.T) {
	var countdown atomic.Int64
	f := newFixture(t, func(_ Op, path string) error {
		if !strings.Contains(path, "/"+indexDir) && countdown.Add(-1) == 0 {
			return syscall.EIO
		}
		return nil
	})
	key, old, fresh := Key{Local, 1, "x"}, content(1, 2*testBlock), content(2, 2*testBlock+1)
	for failing := int64(1); ; failing++ {
		f.put(key, old)
		countdown.Store(failing)
		err := f.tryPut(key, fresh)
		reached := countdown.Swap(0) <= 0
		want := old
		if err == nil {
			want = fresh
		}
		f.want(key, want)
		f.restart(f.loseIndex)
		f.want(key, want)
		if files := f.dataFiles(Local); len(files) > 2 {
			t.Fatalf("call %d: files pile up: %q", failing, files)
		}
		if !reached {
			if failing < 10 || err != nil {
				t.Fatalf("the sweep ended at call %d, with %v", failing, err)
			}
			return
		}
	}
}

func TestTheIndexWaitsOutAFailingDisk(t *testing.T) {
	var failing atomic.Bool
	f := newFixture(t, func(op Op, path string) error {
		if failing.Load() && op == OpWrite && strings.Contains(path, "/"+indexDir) {
			return syscall.ENOSPC
		}
		return nil
	})
	kept, late := Key{Local, 1, "kept"}, Key{Local, 1, "late"}
	f.put(kept, content(1, 10))
	failing.Store(true)
	if err := f.tryPut(kept, content(2, 10)); !errors.Is(err, cmn.ErrNoSpace) || f.Fault() == nil {
		t.Fatalf("a write on the full disk: %v; fault %v", err, f.Fault())
	}
	f.want(kept, content(1, 10))

	failing.Store(false)
	eventually(t, "the disk is back", func() bool {
		f.Probe()
		return f.Fault() == nil
	})
	f.put(late, content(3, 10))
	f.restart(nil)
	f.want(kept, content(1, 10))
	f.want(late, content(3, 10))
}

func TestOnlyLocalChangesAreSynced(t *testing.T) {
	var synced []string
	var recording atomic.Bool
	f := newFixture(t, func(op Op, path string) error {
		if op == OpSync && recording.Load() {
			synced = append(synced, path)
		}
		return nil
	})
	recording.Store(true)
	f.put(Key{Cached, 1, "x"}, content(1, 10))
	if len(synced) > 0 {
		t.Fatalf("a cached object was synced: %q", synced)
	}
	f.put(Key{Local, 1, "x"}, content(1, 10))
	recording.Store(false)
	file := f.dataFiles(Local)[0]
	if len(synced) != 4 || filepath.Base(synced[0]) != filepath.Base(file) || synced[1] != file+sidecarSuffix ||
		synced[2] != filepath.Dir(file) || !strings.HasSuffix(synced[3], ".log") {
		t.Fatalf("synced %q; want the data, its sidecar, their folder and the index's log", synced)
	}
}

func TestAFileSystemWithoutXattrsSaysWhatToSet(t *testing.T) {
	o := options(func(op Op, _ string) error {
		if op == OpXattr {
			return syscall.ENOTSUP
		}
		return nil
	})
	dir := t.TempDir()
	if _, err := Open(dir, o); err == nil || !strings.Contains(err.Error(), "checksum=none --set versioning=none") {
		t.Fatalf("Open: %v", err)
	}
	o.Config().Checksum, o.Config().Versioning = cmn.ChecksumNone, cmn.VersioningNone
	check(t, must(Open(dir, o)).Close())
}

func TestAdopt(t *testing.T) {
	f, local, cached := newFixture(t, nil), Key{Local, 1, "x"}, Key{Cached, 2, "x"}
	check(t, f.Adopt(Tenure{"c", "t", 5}))
	f.put(local, content(1, 10))
	f.put(cached, content(2, 10))
	for _, stranger := range []Tenure{{"other", "t", 5}, {"c", "other", 5}} {
		if err := f.Adopt(stranger); err == nil || !strings.Contains(err.Error(), "holds local objects of target t") {
			t.Fatalf("adopted by %v: %v", stranger, err)
		}
	}
	f.want(local, content(1, 10))

	check(t, f.Adopt(Tenure{"c", "t", 9}))
	f.want(local, nil)
	f.want(cached, content(2, 10))
	aside := must(filepath.Glob(f.join("orphaned-*", "*", "????????????????")))
	if len(aside) != 1 || !bytes.Equal(must(os.ReadFile(aside[0])), content(1, 10)) {
		t.Fatalf("set aside: %q", aside)
	}
	check(t, f.Adopt(Tenure{"other", "t", 1}))
	f.want(cached, nil)
}

func TestOpenRefusesWhatIsNotItsOwn(t *testing.T) {
	inUse, foreign, newer := newFixture(t, nil).path, t.TempDir(), t.TempDir()
	check(t, os.MkdirAll(filepath.Join(foreign, workDir, "thesis"), dirPerm))
	check(t, os.WriteFile(filepath.Join(newer, markerFile), []byte(`{"format": 99}`), filePerm))
	for dir, want := range map[string]string{inUse: "another target", foreign: "name an empty folder", newer: "newer release"} {
		if _, err := Open(dir, options(nil)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
	must(os.Stat(filepath.Join(foreign, workDir, "thesis")))
}

func TestRemovingTheCacheFolderEmptiesTheCache(t *testing.T) {
	f, local, cached := newFixture(t, nil), Key{Local, 1, "x"}, Key{Cached, 2, "x"}
	f.put(local, content(1, 10))
	f.put(cached, content(2, 10))
	f.restart(func() { check(t, os.RemoveAll(f.join(Cached.dir()))) })
	f.want(local, content(1, 10))
	f.want(cached, nil)
}

func TestRemoveOrphans(t *testing.T) {
	f := newFixture(t, nil)
	f.put(Key{Cached, 1, "indexed"}, content(1, 10))
	check(t, must(f.Create(Key{Cached, 1, "orphan"}, &Meta{Size: 1}, testBlock)).Close())
	for before := f.newFileID(); f.madeInThisStart(before); {
		f.restart(nil)
	}
	check(t, must(f.Create(Key{Cached, 1, "filling"}, &Meta{Size: 1}, testBlock)).Close())
	check(t, f.RemoveOrphans(func() error { return nil }))
	if files := f.dataFiles(Cached); len(files) != 2 {
		t.Fatalf("left: %q", files)
	}
	f.want(Key{Cached, 1, "indexed"}, content(1, 10))
}

func TestOpenGivesUpOnADiskThatTakesNoWrites(t *testing.T) {
	dir := t.TempDir()
	check(t, must(Open(dir, options(nil))).Close())
	_, err := Open(dir, options(func(op Op, _ string) error {
		if op == OpWrite {
			return syscall.ENOSPC
		}
		return nil
	}))
	if !errors.Is(err, syscall.ENOSPC) {
		t.Fatalf("Open: %v", err)
	}
}
