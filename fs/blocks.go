package fs

import (
	"encoding/binary"
	"errors"
	"hash/crc32"
)

const (
	// groupBlocks is how many blocks share one record of the index.
	groupBlocks = 256
	// maxLoadedGroups bounds an open object's memory, at about 1 KiB each.
	maxLoadedGroups = 256
)

// BlockCRC returns the checksum that is kept for each block: CRC32C.
func BlockCRC(data []byte) uint32 { return crc32.Checksum(data, crc32.MakeTable(crc32.Castagnoli)) }

type bitmap [groupBlocks / 8]byte

func (b *bitmap) has(i int64) bool { return b[i/8]&(1<<(i%8)) != 0 }
func (b *bitmap) set(i int64)      { b[i/8] |= 1 << (i % 8) }
func (b *bitmap) unset(i int64)    { b[i/8] &^= 1 << (i % 8) }

// group says which of its blocks are present, and holds their checksums.
type group struct {
	present bitmap
	crcs    []uint32 // up to the last block that was ever present

	checked bitmap // written or verified since the group was loaded; not stored
	dirty   bool
}

func (g *group) add(i int64, crc uint32) {
	for int64(len(g.crcs)) <= i {
		g.crcs = append(g.crcs, 0)
	}
	g.crcs[i] = crc
	g.present.set(i)
	g.checked.set(i)
	g.dirty = true
}

func (g *group) encode() []byte {
	value := append(make([]byte, 0, len(g.present)+4*len(g.crcs)), g.present[:]...)
	for _, crc := range g.crcs {
		value = binary.BigEndian.AppendUint32(value, crc)
	}
	return value
}

func (g *group) decode(value []byte) error {
	for value = value[copy(g.present[:], value):]; len(value) >= 4; value = value[4:] {
		g.crcs = append(g.crcs, binary.BigEndian.Uint32(value))
	}
	for i := int64(len(g.crcs)); i < groupBlocks; i++ {
		if g.present.has(i) {
			return errors.New("bad block record in the index")
		}
	}
	return nil
}

// putWhole adds the groups of an object that has all its blocks.
func putWhole(b *batch, class Class, id FileID, crcs []uint32) {
	for first := 0; first < len(crcs); first += groupBlocks {
		var g group
		for i, crc := range crcs[first:min(first+groupBlocks, len(crcs))] {
			g.add(int64(i), crc)
		}
		b.set(groupKey(class, id, int64(first/groupBlocks)), g.encode())
	}
}

// blockSummer computes the block checksums of a stream.
type blockSummer struct {
	blockSize int64
	size      int64
	crcs      []uint32
}

func (s *blockSummer) Write(data []byte) (int, error) {
	table := crc32.MakeTable(crc32.Castagnoli)
	for rest := data; len(rest) > 0; {
		filled := s.size % s.blockSize
		if filled == 0 {
			s.crcs = append(s.crcs, 0)
		}
		n := min(int64(len(rest)), s.blockSize-filled)
		last := &s.crcs[len(s.crcs)-1]
		*last = crc32.Update(*last, table, rest[:n])
		s.size += n
		rest = rest[n:]
	}
	return len(data), nil
}
