package target

import (
	"testing"

	"github.com/dfc-cache/dfc/cmn"
	"github.com/dfc-cache/dfc/internal/object"
	"github.com/dfc-cache/dfc/internal/origin"
)

const block = 64 * cmn.KiB

func TestFirstWantCoversTheStartOfTheRead(t *testing.T) {
	for _, c := range []struct {
		first          object.Range
		offset, length int64
	}{
		{object.Range{Length: object.ToEnd}, 0, firstRun},
		{object.Range{Offset: block + 1, Length: 10}, block, block},
		{object.Range{Offset: block - 1, Length: 2}, 0, 2 * block},
		{object.Range{Offset: 3 * block, Length: 1 << 62}, 3 * block, firstRun},
		{object.Range{Offset: -10, Length: object.ToEnd}, -(block + 9), origin.ToEnd},
		{object.Range{Offset: -1 << 40, Length: object.ToEnd}, -(firstRun + block - 1), origin.ToEnd},
	} {
		if got := firstWant(c.first, block); got.Offset != c.offset || got.Length != c.length {
			t.Errorf("%+v: got %+v, want %d and %d", c.first, got, c.offset, c.length)
		}
	}
}

func TestOnlyReadsInOrderFetchBeyondThemselves(t *testing.T) {
	var c cursors
	beyond := func(offset int64) int64 {
		span := object.Span{Offset: offset, Length: block}
		_, streak := c.find(span)
		c.follow(span)
		w := newWindow(span, streak, block, 1<<30)
		return (w.reach - w.needed) * block
	}
	var last int64
	for i := range int64(2000) {
		// Two clients read in order, and a third jumps about.
		first, second, jumper := beyond(i*block), beyond(cmn.TiB+i*block), beyond(cmn.GiB+(i*7919%10007)*2*block)
		if jumper != 0 || first != second || first < last || (first == 0) != (i == 0) {
			t.Fatalf("read %d: %d, %d and %d bytes beyond; %d the time before", i, first, second, jumper, last)
		}
		last = first
	}
	if last != maxWindow {
		t.Fatalf("the lead grew to %d", last)
	}
}
