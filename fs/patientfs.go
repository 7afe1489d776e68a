package fs

import (
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
)

const retryWriteEvery = 200 * time.Millisecond

// stall tracks writes of the index that are waiting for the disk to recover.
type stall struct {
	mu      sync.Mutex
	waiting int
	cause   error
	began   chan struct{} // closed while waiting > 0
}

func (s *stall) begin(cause error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.waiting++; s.waiting == 1 {
		s.cause = cause
		close(s.began)
	}
}

func (s *stall) end() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.waiting--; s.waiting == 0 {
		s.began = make(chan struct{})
	}
}

// state returns the cause of the stall, or else a channel that is closed when one begins.
func (s *stall) state() (<-chan struct{}, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.waiting > 0 {
		return nil, s.cause
	}
	return s.began, nil
}

// guard runs a call into Pebble, but stops waiting for it when the disk fails.
// The stall then lasts until that call has ended, so no later change overtakes it.
func (s *stall) guard(call func() error) error {
	began, err := s.state()
	if err != nil {
		return err
	}
	var result error
	done := make(chan struct{})
	go func() {
		defer close(done)
		result = call()
	}()
	select {
	case <-done:
		return result
	case <-began:
	}
	s.mu.Lock()
	cause := s.cause
	s.mu.Unlock()
	s.begin(cause)
	go func() {
		<-done
		s.end()
	}()
	return cause
}

// patientFS is the file system as Pebble sees it. Pebble treats a failed write
// as fatal, so here a write waits until it succeeds, and stall tells the rest
// of the package to keep away meanwhile.
type patientFS struct {
	vfs.FS
	disk     disk
	stall    *stall
	wantSync atomic.Int32  // commits that need the log on disk; without one, its syncs are left out
	closed   chan struct{} // closed when the mountpath is
}

func newPatientFS(d disk) *patientFS {
	return &patientFS{FS: vfs.Default, disk: d, stall: &stall{began: make(chan struct{})}, closed: make(chan struct{})}
}

func (p *patientFS) persist(op Op, path string, call func() error) error {
	err := p.disk.do(op, path, call)
	if err == nil {
		return nil
	}
	p.stall.begin(err)
	// After a failed sync the kernel has dropped the data, and a second one would lie.
	for op != OpSync {
		select {
		case <-time.After(retryWriteEvery):
		case <-p.closed:
			select {}
		}
		if p.disk.do(op, path, call) == nil {
			p.stall.end()
			return nil
		}
	}
	select {}
}

func (p *patientFS) open(op Op, path string, open func() (vfs.File, error)) (vfs.File, error) {
	file := &patientFile{fs: p, path: path, log: strings.HasSuffix(path, ".log")}
	err := p.persist(op, path, func() (err error) {
		file.File, err = open()
		return err
	})
	if err != nil {
		return nil, err
	}
	return file, nil
}

func (p *patientFS) Create(name string, category vfs.DiskWriteCategory) (vfs.File, error) {
	return p.open(OpCreate, name, func() (vfs.File, error) { return p.FS.Create(name, category) })
}

// ReuseForWrite makes a new file, so that a retry never finds half a rename.
func (p *patientFS) ReuseForWrite(oldname, newname string, category vfs.DiskWriteCategory) (vfs.File, error) {
	_ = p.Remove(oldname) // if it stays, Pebble deletes it at the next start
	return p.Create(newname, category)
}

func (p *patientFS) OpenDir(name string) (vfs.File, error) {
	return p.open(OpOpen, name, func() (vfs.File, error) { return p.FS.OpenDir(name) })
}

func (p *patientFS) Rename(oldname, newname string) error {
	return p.persist(OpRename, newname, func() error { return p.FS.Rename(oldname, newname) })
}

func (p *patientFS) Unwrap() vfs.FS { return p.FS }

type patientFile struct {
	vfs.File
	fs   *patientFS
	path string
	log  bool
}

func (f *patientFile) Write(data []byte) (n int, err error) {
	err = f.fs.persist(OpWrite, f.path, func() error {
		more, err := f.File.Write(data[n:])
		n += more
		return err
	})
	return n, err
}

// Preallocate does nothing, to leave the space of a small disk to objects.
func (f *patientFile) Preallocate(int64, int64) error { return nil }

func (f *patientFile) SyncTo(int64) (fullSync bool, err error) { return false, nil }

func (f *patientFile) Sync() error { return f.SyncData() }

func (f *patientFile) SyncData() error {
	if f.log && f.fs.wantSync.Load() == 0 {
		return nil
	}
	return f.fs.persist(OpSync, f.path, f.File.Sync)
}

// Close syncs a log, since Pebble accepts a torn end only in the last one.
func (f *patientFile) Close() error {
	if f.log {
		if err := f.fs.persist(OpSync, f.path, f.File.Sync); err != nil {
			return err
		}
	}
	return f.File.Close()
}
