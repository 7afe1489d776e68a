package spool

import (
	"bytes"
	"errors"
	"io"
	"math/rand/v2"
	"os"
	"path/filepath"
	"testing"
	"testing/iotest"

	"github.com/dfc-cache/dfc/cmn"
)

func TestPiecesHoldTheBody(t *testing.T) {
	folder := t.TempDir()
	t.Setenv("TMPDIR", folder)
	const limit = 3*blockSize + 5
	data := make([]byte, 2*limit+1)
	_, _ = rand.NewChaCha8([32]byte{}).Read(data)
	for _, memory := range []int64{0, 2 * blockSize, cmn.MiB} {
		for _, size := range []int{0, 1, blockSize, limit - 1, limit, limit + 1, 2 * limit, len(data)} {
			room := New(memory, cmn.MiB)
			source := room.Open(t.Context(), iotest.HalfReader(bytes.NewReader(data[:size])), -1)
			for rest, last := data[:size], false; !last; {
				piece, err := source.Next(limit)
				if err != nil {
					t.Fatal(err)
				}
				want := rest[:min(limit, len(rest))]
				rest, last = rest[len(want):], piece.Last
				if got, err := io.ReadAll(piece.Reader()); err != nil || !bytes.Equal(got, want) || last != (len(rest) == 0) {
					t.Fatalf("memory %d, size %d: got %d bytes, %v, last %v", memory, size, len(got), err, last)
				}
				piece.Close()
			}
			if !room.memory.TryAcquire(memory) || !room.disk.TryAcquire(cmn.MiB) {
				t.Fatalf("memory %d, size %d: room was not given back", memory, size)
			}
		}
	}
	if left, err := os.ReadDir(folder); err != nil || len(left) > 0 {
		t.Fatalf("files left: %v, %v", left, err)
	}
}

func TestNoRoom(t *testing.T) {
	next := func(room *Spool) error {
		_, err := room.Open(t.Context(), bytes.NewReader(make([]byte, cmn.MiB)), -1).Next(cmn.MiB)
		if !room.memory.TryAcquire(blockSize) {
			t.Error("memory was not given back")
		}
		return err
	}
	if err := next(New(blockSize, blockSize)); !errors.Is(err, cmn.ErrUnavailable) {
		t.Errorf("over the limit: %v", err)
	}
	t.Setenv("TMPDIR", filepath.Join(t.TempDir(), "missing"))
	if err := next(New(blockSize, cmn.GiB)); !errors.Is(err, cmn.ErrNoSpace) {
		t.Errorf("without a temporary folder: %v", err)
	}
}
