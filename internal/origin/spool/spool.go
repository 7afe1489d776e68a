// Package spool holds the pieces of uploads, so that each can be sent at full speed, and sent again.
package spool

import (
	"bufio"
	"context"
	"errors"
	"io"
	"io/fs"
	"os"
	"sync"

	"golang.org/x/sync/semaphore"

	"github.com/dfc-cache/dfc/cmn"
)

// What all uploads of a node may hold together.
const (
	DefaultMemory = 64 * cmn.MiB
	DefaultDisk   = 16 * cmn.GiB
)

const (
	blockSize = 64 * cmn.KiB
	// maxPieceMemory is how much of one piece may be in memory.
	maxPieceMemory = 6 * cmn.MiB
)

type block [blockSize]byte

// Spool is the room that uploads share. What does not fit in memory goes to
// temporary files, so that no upload ever waits for another's slow client.
type Spool struct {
	memory, disk *semaphore.Weighted
	blocks       sync.Pool
}

// New returns a Spool with that many bytes of room.
func New(memory, disk int64) *Spool {
	return &Spool{memory: semaphore.NewWeighted(memory), disk: semaphore.NewWeighted(disk)}
}

// Reserve books memory for a buffer that is kept elsewhere, if there is room.
func (s *Spool) Reserve(size int64) (release func(), ok bool) {
	if !s.memory.TryAcquire(size) {
		return nil, false
	}
	return func() { s.memory.Release(size) }, true
}

func (s *Spool) newBlock() *block {
	if b, ok := s.blocks.Get().(*block); ok {
		return b
	}
	return new(block)
}

// Source is the body of one upload. It gives io.EOF only if the body was whole.
type Source struct {
	spool   *Spool
	checked checkedReader
	ahead   *bufio.Reader
}

// Open prepares to read a body of the given size, or of any if that is negative.
func (s *Spool) Open(ctx context.Context, body io.Reader, size int64) *Source {
	source := &Source{spool: s, checked: checkedReader{body: body, size: size, ended: ctx.Err}}
	source.ahead = bufio.NewReader(&source.checked)
	return source
}

func (s *Source) Read(p []byte) (int, error) { return s.ahead.Read(p) }

// Err returns why the body could not be read, or nil.
func (s *Source) Err() error {
	if s.checked.err == io.EOF { //nolint:errorlint // a wrapped io.EOF is a failure
		return nil
	}
	return s.checked.err
}

// more reports whether another byte follows.
func (s *Source) more() (bool, error) {
	_, err := s.ahead.Peek(1)
	if err == io.EOF {
		return false, nil
	}
	return err == nil, err
}

// Next reads the next limit bytes, or all that are left. The caller closes the piece.
func (s *Source) Next(limit int64) (*Piece, error) {
	piece := &Piece{spool: s.spool}
	for {
		more, err := s.more()
		if err == nil && (!more || piece.size == limit) {
			piece.Last = !more
			return piece, nil
		}
		if err == nil {
			err = piece.grow(s, min(blockSize, limit-piece.size))
		}
		if err != nil {
			piece.Close()
			return nil, err
		}
	}
}

// fill reads until p is full or the body has ended.
func (s *Source) fill(p []byte) (int, error) {
	n, err := io.ReadFull(s.ahead, p)
	if err != nil {
		err = s.Err()
	}
	return n, err
}

type checkedReader struct {
	body       io.Reader
	size, seen int64
	ended      func() error // the context's Err
	err        error
}

func (r *checkedReader) Read(p []byte) (n int, err error) {
	if r.err == nil {
		r.err = r.ended()
	}
	if r.err != nil {
		return 0, r.err
	}
	n, r.err = r.body.Read(p)
	r.seen += int64(n)
	if r.size >= 0 && (r.seen > r.size || r.err == io.EOF && r.seen < r.size) { //nolint:errorlint // a wrapped io.EOF is a failure
		r.err = cmn.Errorf(cmn.ErrInvalid, "the upload does not have the %d bytes that were announced", r.size)
	}
	return n, r.err
}

// Piece is a run of an upload's bytes: first those in memory, then those in a file.
type Piece struct {
	Last bool // the body ends with this piece, and was whole

	spool *Spool
	size  int64

	mu     sync.RWMutex // an HTTP client may still read a failed request's body while it is closed
	blocks []*block
	file   *os.File
	onDisk int64
	closed bool
}

// Size returns the number of bytes in the piece.
func (p *Piece) Size() int64 { return p.size }

// Reader returns a new reader of the piece.
func (p *Piece) Reader() *io.SectionReader { return io.NewSectionReader(p, 0, p.size) }

func (p *Piece) grow(source *Source, length int64) error {
	b := p.spool.newBlock()
	inMemory := p.file == nil && p.size < maxPieceMemory && p.spool.memory.TryAcquire(blockSize)
	if inMemory {
		p.blocks = append(p.blocks, b)
	} else {
		defer p.spool.blocks.Put(b)
	}
	n, err := source.fill(b[:length])
	p.size += int64(n)
	if err != nil || inMemory {
		return err
	}
	return p.spill(b[:n])
}

func (p *Piece) spill(data []byte) (err error) {
	if !p.spool.disk.TryAcquire(int64(len(data))) {
		return cmn.Errorf(cmn.ErrUnavailable, "too many uploads are waiting for their origins")
	}
	p.onDisk += int64(len(data))
	if p.file == nil {
		if p.file, err = os.CreateTemp("", "dfc-upload-"); err == nil {
			err = os.Remove(p.file.Name())
		}
	}
	if err == nil {
		_, err = p.file.Write(data)
	}
	if err != nil {
		return cmn.Errorf(cmn.ErrNoSpace, "the memory for uploads is full, and the temporary folder (TMPDIR) cannot take the rest: %w", err)
	}
	return nil
}

// ReadAt implements io.ReaderAt.
func (p *Piece) ReadAt(dst []byte, offset int64) (n int, err error) {
	p.mu.RLock()
	defer p.mu.RUnlock()
	if p.closed {
		return 0, fs.ErrClosed
	}
	inMemory := p.size - p.onDisk
	for n < len(dst) && offset < inMemory {
		start := offset % blockSize
		copied := copy(dst[n:], p.blocks[offset/blockSize][start:min(blockSize, start+inMemory-offset)])
		n, offset = n+copied, offset+int64(copied)
	}
	switch {
	case n == len(dst):
		return n, nil
	case p.file == nil:
		return n, io.EOF
	}
	read, err := p.file.ReadAt(dst[n:], offset-inMemory)
	if err != nil && !errors.Is(err, io.EOF) {
		err = cmn.Errorf(cmn.ErrUnavailable, "reading an upload back from its temporary file: %w", err)
	}
	return n + read, err
}

// Close gives the piece's room back. It may be called again.
func (p *Piece) Close() {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.closed {
		return
	}
	p.closed = true
	for _, b := range p.blocks {
		p.spool.blocks.Put(b)
	}
	p.spool.memory.Release(int64(len(p.blocks)) * blockSize)
	p.spool.disk.Release(p.onDisk)
	p.blocks = nil
	if p.file != nil {
		_ = p.file.Close() // it has no name, and is not read again
	}
}
