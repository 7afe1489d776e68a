package fs

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"

	"github.com/cockroachdb/pebble/v2"
)

const (
	witnessFile = "WITNESS"
	// witnessSlots is how many synced commits can be under way at once.
	witnessSlots = 64
)

// witness catches an index that has lost synced commits. Pebble takes damage in
// its latest log for the torn end of a crash, and silently drops all behind it.
//
// Each synced commit raises a counter in the index, and afterwards the same one
// in a file beside it. That file is never synced, so it can lag, but if it is
// ahead then the index has lost something.
type witness struct {
	file *os.File
	free chan witnessSlot
}

type witnessSlot struct {
	number byte
	count  uint64
}

func (s witnessSlot) key() []byte   { return []byte{keyWitness, s.number} }
func (s witnessSlot) value() []byte { return binary.BigEndian.AppendUint64(nil, s.count) }

func (x *index) openWitness(dir string) (err error) {
	w := &x.witness
	if w.file, err = os.OpenFile(filepath.Join(dir, witnessFile), os.O_RDWR|os.O_CREATE, filePerm); err != nil {
		return err
	}
	seen := make([]byte, 8*witnessSlots)
	if _, err := w.file.ReadAt(seen, 0); err != nil && !errors.Is(err, io.EOF) {
		return err
	}
	w.free = make(chan witnessSlot, witnessSlots)
	for number := range byte(witnessSlots) {
		slot := witnessSlot{number: number}
		if _, err := x.get(slot.key(), func(value []byte) error {
			_, err := binary.Decode(value, binary.BigEndian, &slot.count)
			return err
		}); err != nil {
			return err
		}
		if binary.BigEndian.Uint64(seen[8*int(number):]) > slot.count {
			return fmt.Errorf("%w: the index has lost changes that were synced", pebble.ErrCorruption)
		}
		w.free <- slot
	}
	return nil
}

// attest makes a synced commit of the batch through commit.
func (w *witness) attest(b *batch, commit func() error) error {
	slot := <-w.free
	defer func() { w.free <- slot }()
	slot.count++
	b.set(slot.key(), slot.value())
	if err := commit(); err != nil {
		return err
	}
	_, _ = w.file.WriteAt(slot.value(), 8*int64(slot.number)) // it may lag
	return nil
}
