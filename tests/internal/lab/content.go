// Package lab is the measuring rig of the tests and benchmarks: an origin whose
// every byte can be predicted, a slow link to put in front of any server, and a
// reader that checks what it is given. It all keeps to loopback.
package lab

import (
	"encoding/binary"
	"fmt"
	"hash/fnv"
	"io"
	"strconv"
	"strings"
)

// SizeOf reads an object's size from its key: the first segment such as 17b, 4k, 256m or 10g.
func SizeOf(key string) (int64, bool) {
	for segment := range strings.SplitSeq(key, "/") {
		if len(segment) < 2 {
			continue
		}
		last := len(segment) - 1
		unit := strings.IndexByte("bkmg", segment[last])
		if n, err := strconv.ParseUint(segment[:last], 10, 32); err == nil && unit >= 0 {
			return int64(n) << (10 * unit), true
		}
	}
	return 0, false
}

// Open returns one version of a key that names its size. Versions count from 1.
func Open(key string, version int) *io.SectionReader {
	size, ok := SizeOf(key)
	if !ok {
		panic(fmt.Sprintf("the key %q needs a size segment, as in 4k/name", key))
	}
	return io.NewSectionReader(contentOf(key, version), 0, size)
}

// Bytes returns all that Open would give.
func Bytes(key string, version int) []byte {
	data := make([]byte, Open(key, version).Size())
	contentOf(key, version).fill(data, 0)
	return data
}

// content is one version of one object. Every byte depends on key, version and
// offset, so a misplaced or stale block never compares equal.
type content uint64

func contentOf(key string, version int) content {
	h := fnv.New64a()
	fmt.Fprintf(h, "%s\x00%d", key, version)
	return content(h.Sum64())
}

func (c content) word(i int64) uint64 {
	z := uint64(c) + uint64(i)*0x9e3779b97f4a7c15
	z = (z ^ z>>30) * 0xbf58476d1ce4e5b9
	return z ^ z>>27
}

// fill writes only to its caller's buffer, and would be the tests' largest cost under the race detector.
//
//go:norace
func (c content) fill(p []byte, offset int64) {
	for i := 0; i < len(p); {
		at := offset + int64(i)
		if at%8 == 0 && len(p)-i >= 8 {
			binary.LittleEndian.PutUint64(p[i:], c.word(at/8))
			i += 8
			continue
		}
		p[i] = byte(c.word(at/8) >> (8 * (at % 8)))
		i++
	}
}

func (c content) ReadAt(p []byte, offset int64) (int, error) {
	c.fill(p, offset)
	return len(p), nil
}
