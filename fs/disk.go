package fs

import (
	"errors"
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"
)

const (
	filePerm = 0o600
	dirPerm  = 0o700
)

// Op is a kind of disk call.
type Op string

// The disk calls that a Hook sees.
const (
	OpCreate Op = "create"
	OpOpen   Op = "open"
	OpRead   Op = "read"
	OpWrite  Op = "write"
	OpSync   Op = "sync"
	OpRename Op = "rename"
	OpRemove Op = "remove"
	OpXattr  Op = "xattr"
)

// Hook runs before each disk call for an object or the index. It may delay the
// call, or fail it by returning an error. It is the seam for testing faults.
type Hook func(op Op, path string) error

// disk makes the calls.
type disk struct {
	hook Hook
}

func (d disk) do(op Op, path string, call func() error) error {
	if d.hook != nil {
		if err := d.hook(op, path); err != nil {
			return &os.PathError{Op: string(op), Path: path, Err: err}
		}
	}
	return call()
}

// open bypasses os.OpenFile, which spends system calls on offering the file to the poller.
func (d disk) open(op Op, path string, flags int) (file *os.File, err error) {
	err = d.do(op, path, func() error {
		for {
			fd, err := unix.Open(path, flags|unix.O_CLOEXEC, filePerm)
			if err == nil {
				file = os.NewFile(uintptr(fd), path)
				return nil
			}
			if !errors.Is(err, unix.EINTR) {
				return &os.PathError{Op: string(op), Path: path, Err: err}
			}
		}
	})
	return file, err
}

// create makes a new file, and its folder if need be.
func (d disk) create(path string) (file *os.File, err error) {
	err = d.inFolder(path, func() error {
		file, err = d.open(OpCreate, path, unix.O_RDWR|unix.O_CREAT|unix.O_EXCL)
		return err
	})
	return file, err
}

func (d disk) rename(from, to string) error {
	return d.inFolder(to, func() error { return d.do(OpRename, to, func() error { return os.Rename(from, to) }) })
}

// inFolder makes a call that needs path's folder, and creates that if it is missing.
func (d disk) inFolder(path string, call func() error) error {
	if err := call(); !errors.Is(err, os.ErrNotExist) {
		return err
	}
	if err := os.MkdirAll(filepath.Dir(path), dirPerm); err != nil {
		return err
	}
	return call()
}

// remove succeeds if the file is not there.
func (d disk) remove(path string) error {
	err := d.do(OpRemove, path, func() error { return os.Remove(path) })
	if errors.Is(err, os.ErrNotExist) {
		return nil
	}
	return err
}

func (d disk) readAt(file *os.File, data []byte, offset int64) error {
	return d.do(OpRead, file.Name(), func() error {
		_, err := file.ReadAt(data, offset)
		return err
	})
}

func (d disk) writeAt(file *os.File, data []byte, offset int64) error {
	return d.do(OpWrite, file.Name(), func() error {
		_, err := file.WriteAt(data, offset)
		return err
	})
}

func (d disk) sync(file *os.File) error { return d.do(OpSync, file.Name(), file.Sync) }

func (d disk) syncDir(path string) error {
	dir, err := d.open(OpOpen, path, unix.O_RDONLY)
	if err != nil {
		return err
	}
	return errors.Join(d.sync(dir), dir.Close())
}
