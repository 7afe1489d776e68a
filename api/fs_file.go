package api

import (
	"errors"
	"io"
	"io/fs"
	"sync/atomic"
)

// file is an open object of a bucketFS. Reads in order share one stream.
type file struct {
	at     *ReaderAt
	offset int64
	stream *Object // at offset; nil before the first Read, and after a Seek
	closed atomic.Bool
}

func (f *file) fail(op string, err error) error {
	return &fs.PathError{Op: op, Path: f.at.name.Key, Err: err}
}

func (f *file) Stat() (fs.FileInfo, error) { return fileInfo{object: f.at.info}, nil }

func (f *file) Read(data []byte) (n int, err error) {
	switch size := f.at.Size(); {
	case f.closed.Load():
		return 0, f.fail("read", fs.ErrClosed)
	case len(data) == 0:
		return 0, nil
	case size >= 0 && f.offset >= size:
		return 0, io.EOF
	case f.stream == nil:
		if f.stream, err = f.at.open(f.offset, 0); err != nil {
			return 0, err
		}
	}
	n, err = f.stream.Read(data)
	f.offset += int64(n)
	return n, err
}

func (f *file) ReadAt(data []byte, offset int64) (int, error) {
	if f.closed.Load() {
		return 0, f.fail("read", fs.ErrClosed)
	}
	return f.at.ReadAt(data, offset)
}

func (f *file) Seek(offset int64, whence int) (int64, error) {
	switch {
	case f.closed.Load():
		return 0, f.fail("seek", fs.ErrClosed)
	case whence == io.SeekCurrent:
		offset += f.offset
	case whence == io.SeekEnd && f.at.Size() < 0:
		return 0, f.fail("seek", errOnlyWhole())
	case whence == io.SeekEnd:
		offset += f.at.Size()
	case whence != io.SeekStart:
		return 0, f.fail("seek", fs.ErrInvalid)
	}
	if offset < 0 {
		return 0, f.fail("seek", fs.ErrInvalid)
	}
	if offset != f.offset {
		f.dropStream()
	}
	f.offset = offset
	return offset, nil
}

func (f *file) dropStream() {
	if f.stream != nil {
		_ = f.stream.Close()
		f.stream = nil
	}
}

func (f *file) Close() error {
	if f.closed.Swap(true) {
		return f.fail("close", fs.ErrClosed)
	}
	f.dropStream()
	return nil
}

// directory is an open directory of a bucketFS. It is listed by the first ReadDir.
type directory struct {
	fs     *bucketFS
	info   fileInfo
	listed bool
	rest   []fs.DirEntry
}

func (d *directory) Stat() (fs.FileInfo, error) { return d.info, nil }

func (d *directory) Read([]byte) (int, error) {
	return 0, &fs.PathError{Op: "read", Path: d.info.object.Key, Err: errors.New("is a directory")}
}

func (d *directory) ReadDir(n int) (entries []fs.DirEntry, err error) {
	if !d.listed {
		if d.rest, err = d.fs.entries(d.info.object.Key); err != nil {
			return nil, err
		}
		d.listed = true
	}
	if n > 0 && len(d.rest) == 0 {
		return nil, io.EOF
	}
	if n <= 0 || n > len(d.rest) {
		n = len(d.rest)
	}
	entries, d.rest = d.rest[:n:n], d.rest[n:]
	return entries, nil
}

func (d *directory) Close() error { return nil }
