package fs

import (
	"bytes"
	"errors"
	"os"
	"slices"
	"testing"
	"time"

	"github.com/dfc-cache/dfc/cluster"
	"github.com/dfc-cache/dfc/cmn"
)

func wantExtent(t *testing.T, o *Object, first int64, state BlockState, end int64) {
	t.Helper()
	gotState, gotEnd, err := o.Extent(first, o.Blocks())
	if gotState != state || gotEnd != end || err != nil {
		t.Fatalf("Extent(%d) = %v, %d, %v; want %v, %d", first, gotState, gotEnd, err, state, end)
	}
}

func TestBlocksAreCheckedOnceAfterARestart(t *testing.T) {
	f, key := newFixture(t, nil), Key{Cached, 1, "sparse"}
	const blocks = 3*groupBlocks + 1
	o := must(f.Create(key, &Meta{Size: (blocks-1)*testBlock + 10}, testBlock))
	for _, block := range []int64{groupBlocks - 1, groupBlocks, blocks - 1} {
		check(t, o.WriteBlock(block, content(byte(block), int(o.Bytes(block, block+1)))))
	}
	wantExtent(t, o, 0, Missing, groupBlocks-1)
	wantExtent(t, o, groupBlocks-1, Ready, groupBlocks+1)
	check(t, errors.Join(o.Flush(), o.Close()))
	wantExtent(t, f.open(key), groupBlocks-1, Ready, groupBlocks+1)

	f.restart(nil)
	o = f.open(key)
	if o.Present() != 2*testBlock+10 {
		t.Fatalf("%d bytes are present", o.Present())
	}
	wantExtent(t, o, groupBlocks-1, Unchecked, groupBlocks+1)
	if data := must(o.ReadBlock(groupBlocks-1, make([]byte, testBlock))); !bytes.Equal(data, content(255, testBlock)) {
		t.Fatal("the block has other bytes")
	}
	wantExtent(t, o, groupBlocks-1, Ready, groupBlocks)
	if _, err := o.ReadBlock(0, make([]byte, testBlock)); !errors.Is(err, ErrMissing) {
		t.Fatalf("reading a hole: %v", err)
	}
}

func TestDamageIsFoundAndForgotten(t *testing.T) {
	damages := map[string]func(path string) error{
		"flipped": func(path string) error {
			return os.WriteFile(path, append(content(1, testBlock), content(2, testBlock)...), 0)
		},
		"truncated": func(path string) error { return os.Truncate(path, testBlock+1) },
	}
	for name, damage := range damages {
		t.Run(name, func(t *testing.T) {
			f, key := newFixture(t, nil), Key{Cached, 1, "x"}
			f.put(key, content(1, 2*testBlock))
			f.restart(func() { check(t, damage(f.dataFiles(Cached)[0])) })
			o := f.open(key)
			must(o.ReadBlock(0, make([]byte, testBlock)))
			if _, err := o.ReadBlock(1, make([]byte, testBlock)); !errors.Is(err, cmn.ErrCorrupt) {
				t.Fatalf("reading the damaged block: %v", err)
			}
			if !must(o.Forget(1)) || o.Whole() {
				t.Fatal("the block was not forgotten")
			}
			wantExtent(t, o, 1, Missing, 2)
		})
	}
}

func TestAHugeSparseObjectKeepsFewGroupsInMemory(t *testing.T) {
	f := newFixture(t, nil)
	o := must(f.Create(Key{Cached, 1, "huge"}, &Meta{Size: 4 * cmn.GiB}, testBlock))
	defer func() { check(t, o.Close()) }()
	last := o.Blocks() - 1
	check(t, errors.Join(o.WriteBlock(0, content(1, testBlock)), o.Flush(), o.WriteBlock(last, content(2, testBlock))))
	wantExtent(t, o, 1, Missing, last)
	if len(o.groups) > maxLoadedGroups+1 {
		t.Fatalf("%d groups are loaded", len(o.groups))
	}
	wantExtent(t, o, 0, Ready, 1)
	wantExtent(t, o, last, Ready, last+1)
}

func TestAnOpenLocalObjectOutlivesItsName(t *testing.T) {
	f, key := newFixture(t, nil), Key{Local, 1, "x"}
	old := content(1, (groupBlocks+2)*testBlock)
	f.put(key, old)
	f.restart(nil)
	o := f.open(key)
	check(t, o.Remove())
	f.want(key, nil)
	if !bytes.Equal(readAll(t, o), old) || len(f.dataFiles(Local)) != 0 {
		t.Fatal("the reader has other bytes, or the file is still there")
	}
}

func TestListPagesInByteOrder(t *testing.T) {
	f := newFixture(t, nil)
	for _, name := range []string{"b", "a/b", "a", "a/", "a\x00", "é"} {
		f.put(Key{Cached, 255, name}, nil)
	}
	f.put(Key{Cached, 256, "a"}, nil)
	for _, c := range []struct {
		prefix, after string
		limit         int
		want          []string
	}{
		{"", "", 9, []string{"a", "a\x00", "a/", "a/b", "b", "é"}},
		{"", "a", 2, []string{"a\x00", "a/"}},
		{"a/", "", 9, []string{"a/", "a/b"}},
		{"a/", "a/", 9, []string{"a/b"}},
		{"a", "b", 9, nil},
	} {
		var got []string
		for _, entry := range must(f.List(Key{Cached, 255, c.after}, c.prefix, c.limit)) {
			got = append(got, entry.Name)
		}
		if !slices.Equal(got, c.want) {
			t.Errorf("prefix %q after %q: %q, want %q", c.prefix, c.after, got, c.want)
		}
	}
	if got := must(f.Buckets(Cached)); !slices.Equal(got, []cluster.BucketID{255, 256}) {
		t.Errorf("buckets: %v", got)
	}
}

func TestUsesSurviveARestart(t *testing.T) {
	f := newFixture(t, nil)
	f.put(Key{Cached, 1, "used"}, content(1, 10))
	f.put(Key{Cached, 1, "unused"}, content(2, 20))
	used, at := f.open(Key{Cached, 1, "used"}).ID(), time.Now().Add(time.Hour)
	f.Touch(Cached, used, at)
	f.restart(nil)
	var total int64
	for holding, err := range f.Holdings() {
		check(t, err)
		total += holding.Present
		if holding.LastUse.Equal(at) != (holding.File == used) {
			t.Errorf("file %v was last used at %v", holding.File, holding.LastUse)
		}
	}
	if total != 30 || !must(f.LastUse(Cached, used)).Equal(at) {
		t.Errorf("%d bytes are held, or the time of use is lost", total)
	}
}
