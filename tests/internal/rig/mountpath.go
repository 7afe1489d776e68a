package rig

import (
	"bytes"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/dfc-cache/dfc/internal/testkit/proc"
)

// Mountpath is a target's data folder, for tests that inspect or damage it.
type Mountpath string

// Index returns the folder of the index.
func (m Mountpath) Index() string { return filepath.Join(string(m), "index") }

// CacheFiles returns the data files of cached objects.
func (m Mountpath) CacheFiles() []string { return m.dataFiles("cache") }

// LocalFiles returns the data files of local objects.
func (m Mountpath) LocalFiles() []string { return m.dataFiles("local") }

func (m Mountpath) dataFiles(kind string) (files []string) {
	_ = filepath.WalkDir(filepath.Join(string(m), kind), func(path string, entry os.DirEntry, err error) error {
		if err == nil && !entry.IsDir() && !strings.HasSuffix(path, ".meta") {
			files = append(files, path)
		}
		return nil // a running target removes files at any time
	})
	return files
}

// FileOf returns the data file that holds exactly data.
func (m Mountpath) FileOf(t testing.TB, data []byte) string {
	t.Helper()
	files := slices.Concat(m.CacheFiles(), m.LocalFiles())
	for _, file := range files {
		if content, err := os.ReadFile(file); err == nil && bytes.Equal(content, data) {
			return file
		}
	}
	t.Fatalf("none of the %d data files in %s holds the object of %d bytes", len(files), m, len(data))
	return ""
}

// FlipByte inverts one byte of a file, and keeps its time as rot would.
func FlipByte(t testing.TB, path string, offset int64) {
	t.Helper()
	info, err := os.Stat(path)
	proc.Check(t, err)
	file, err := os.OpenFile(path, os.O_RDWR, 0)
	proc.Check(t, err)
	var b [1]byte
	_, err = file.ReadAt(b[:], offset)
	proc.Check(t, err)
	_, err = file.WriteAt([]byte{^b[0]}, offset)
	proc.Check(t, err)
	proc.Check(t, file.Close())
	proc.Check(t, os.Chtimes(path, info.ModTime(), info.ModTime()))
}
