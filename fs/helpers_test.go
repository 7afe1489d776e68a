package fs

import (
	"bytes"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"os"
	"strings"
	"testing"

	"github.com/OneOfOne/xxhash"

	"github.com/dfc-cache/dfc/cmn"
)

const testBlock = 4096

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func options(hook Hook) Options {
	config := cmn.DefaultConfig()
	config.BlockSize = testBlock
	return Options{Log: slog.New(slog.DiscardHandler), Config: func() *cmn.Config { return &config }, Hook: hook}
}

// fixture is a mountpath that can be restarted.
type fixture struct {
	*Mountpath
	t    *testing.T
	hook Hook
}

func newFixture(t *testing.T, hook Hook) *fixture {
	t.Helper()
	f := &fixture{Mountpath: must(Open(t.TempDir(), options(hook))), t: t, hook: hook}
	t.Cleanup(func() { _ = f.Close() })
	return f
}

// restart calls meanwhile, which may be nil, while the mountpath is closed.
func (f *fixture) restart(meanwhile func()) {
	f.t.Helper()
	check(f.t, f.Close())
	if meanwhile != nil {
		meanwhile()
	}
	f.Mountpath = must(Open(f.path, options(f.hook)))
}

func (f *fixture) loseIndex() { check(f.t, os.RemoveAll(f.join(indexDir))) }

func content(seed byte, size int) []byte {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{seed}).Read(data)
	return data
}

func (f *fixture) tryPut(key Key, data []byte) error {
	old, err := f.Lookup(key)
	if err != nil {
		return err
	}
	if old != nil {
		defer func() { _ = old.Close() }()
	}
	draft, err := f.NewDraft(testBlock)
	if err != nil {
		return err
	}
	defer draft.Discard()
	if _, err := draft.Write(data); err != nil {
		return err
	}
	meta := &Meta{Size: int64(len(data)), Version: "7", Sealed: true, XXH64: fmt.Sprintf("%016x", xxhash.Checksum64(data))}
	published, err := draft.Publish(key, meta, old)
	if err != nil {
		return err
	}
	return published.Close()
}

func (f *fixture) put(key Key, data []byte) {
	f.t.Helper()
	check(f.t, f.tryPut(key, data))
}

func (f *fixture) open(key Key) *Object {
	f.t.Helper()
	o := must(f.Lookup(key))
	if o == nil {
		f.t.Fatalf("%q is not there", key.Name)
	}
	f.t.Cleanup(func() { _ = o.Close() })
	return o
}

func readAll(t *testing.T, o *Object) []byte {
	t.Helper()
	all := []byte{}
	for block := range o.Blocks() {
		data, err := o.ReadBlock(block, make([]byte, o.BlockSize()))
		check(t, err)
		all = append(all, data...)
	}
	return all
}

// want takes nil for "no such object".
func (f *fixture) want(key Key, data []byte) {
	f.t.Helper()
	if data == nil {
		if _, found, err := f.Stat(key); found || err != nil {
			f.t.Fatalf("%q: found %v, error %v; want none", key.Name, found, err)
		}
		return
	}
	if !bytes.Equal(readAll(f.t, f.open(key)), data) {
		f.t.Fatalf("%q has other bytes", key.Name)
	}
}

func (f *fixture) dataFiles(class Class) (paths []string) {
	check(f.t, eachFile(f.join(class.dir()), func(path string) error {
		if !strings.HasSuffix(path, sidecarSuffix) {
			paths = append(paths, path)
		}
		return nil
	}))
	return paths
}
