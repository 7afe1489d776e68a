package fs

import (
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"sync"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/bloom"

	"github.com/dfc-cache/dfc/cmn"
)

// damagedFile, in the index's folder, makes the next start rebuild the index.
const damagedFile = "DAMAGED"

// index is one mountpath's Pebble database, made safe to use on a failing disk.
type index struct {
	db      *pebble.DB
	vfs     *patientFS
	witness witness
}

// durability says what must hold when a commit returns.
type durability bool

const (
	written durability = false // it survives the death of the process
	synced  durability = true  // it survives a loss of power
)

func openIndex(dir string, d disk, log *slog.Logger) (*index, error) {
	if _, err := os.Stat(filepath.Join(dir, damagedFile)); err == nil {
		return nil, fmt.Errorf("%w: the index was found damaged", pebble.ErrCorruption)
	}
	vfs := newPatientFS(d)
	events := &indexEvents{dir: dir, log: log, stall: vfs.stall}
	options := &pebble.Options{
		FS: vfs,
		// Later formats record how far the log was synced, and patientFS leaves most syncs out.
		FormatMajorVersion: pebble.FormatColumnarBlocks,
		CacheSize:          24 * cmn.MiB, // the memtables count against it
		MaxOpenFiles:       128,
		Logger:             events,
		EventListener:      &pebble.EventListener{DataCorruption: events.corrupt},
	}
	options.Levels[0].FilterPolicy = bloom.FilterPolicy(10)
	x := &index{vfs: vfs}
	err := vfs.stall.guard(func() (err error) {
		x.db, err = pebble.Open(dir, options)
		return err
	})
	if err != nil {
		close(vfs.closed)
		return nil, err
	}
	if err := x.openWitness(dir); err != nil {
		_ = x.close() // the first error is the one that matters
		return nil, err
	}
	return x, nil
}

// close leaves a database that is stuck on its disk as it is.
func (x *index) close() error {
	defer close(x.vfs.closed)
	return errors.Join(x.vfs.stall.guard(x.db.Close), x.witness.file.Close())
}

// get calls use with the value, which is valid only during the call, if there is one.
func (x *index) get(key []byte, use func(value []byte) error) (found bool, err error) {
	value, closer, err := x.db.Get(key)
	if errors.Is(err, pebble.ErrNotFound) {
		return false, nil
	}
	if err != nil {
		return false, err
	}
	return true, errors.Join(use(value), closer.Close())
}

func (x *index) record(key Key) (r record, found bool, err error) {
	found, err = x.get(nameKey(key), func(value []byte) (err error) {
		r, err = decodeRecord(value)
		return err
	})
	return r, found, err
}

// iterate opens a snapshot of the keys in [from, to). The caller closes it.
func (x *index) iterate(from, to []byte) (*pebble.Iterator, error) {
	return x.db.NewIter(&pebble.IterOptions{LowerBound: from, UpperBound: to})
}

// scan visits the keys in [from, to) until visit returns false.
func (x *index) scan(from, to []byte, visit func(key, value []byte) (more bool, err error)) error {
	it, err := x.iterate(from, to)
	if err != nil {
		return err
	}
	for more := it.First(); more && err == nil; more = more && it.Next() {
		more, err = visit(it.Key(), it.Value())
	}
	return errors.Join(err, it.Close())
}

// batch is a set of changes that happen together or not at all.
type batch struct {
	changes *pebble.Batch
	err     error
}

func (x *index) batch() *batch { return &batch{changes: x.db.NewBatch()} }

func (b *batch) note(err error) {
	if b.err == nil {
		b.err = err
	}
}

func (b *batch) set(key, value []byte) { b.note(b.changes.Set(key, value, nil)) }
func (b *batch) delete(key []byte)     { b.note(b.changes.Delete(key, nil)) }
func (b *batch) deletePrefix(prefix []byte) {
	b.note(b.changes.DeleteRange(prefix, after(prefix), nil))
}

// commit applies the batch. If it fails, the batch may still be applied when the disk recovers.
func (x *index) commit(b *batch, level durability) error {
	commit := func() error {
		if b.err != nil {
			return b.err
		}
		// Without pebble.Sync the log would stay in this process's memory.
		return errors.Join(b.changes.Commit(pebble.Sync), b.changes.Close())
	}
	if level == written {
		return x.vfs.stall.guard(commit)
	}
	return x.vfs.stall.guard(func() error {
		x.vfs.wantSync.Add(1)
		defer x.vfs.wantSync.Add(-1)
		return x.witness.attest(b, commit)
	})
}

// indexEvents takes Pebble's log lines and alarms.
type indexEvents struct {
	dir     string
	log     *slog.Logger
	stall   *stall
	damaged sync.Once
}

func (e *indexEvents) Infof(format string, args ...any) {
	e.log.Debug("index: " + fmt.Sprintf(format, args...))
}

func (e *indexEvents) Errorf(format string, args ...any) {
	e.log.Warn("index: " + fmt.Sprintf(format, args...))
}

// Fatalf may not return. It gives up the index, and not the process.
func (e *indexEvents) Fatalf(format string, args ...any) {
	e.markDamaged(fmt.Errorf(format, args...))
	select {}
}

func (e *indexEvents) corrupt(info pebble.DataCorruptionInfo) { e.markDamaged(info.Details) }

func (e *indexEvents) markDamaged(cause error) {
	e.damaged.Do(func() {
		e.stall.begin(fmt.Errorf("the index is damaged; restart the target to rebuild it: %w", cause))
		err := os.WriteFile(filepath.Join(e.dir, damagedFile), nil, filePerm)
		e.log.Error("the index is damaged; the next start rebuilds it", "cause", errors.Join(cause, err))
	})
}
