package object

import (
	"slices"
	"testing"
)

func TestSpans(t *testing.T) {
	ranges := []Range{{0, 1}, {5, ToEnd}, {8, 1 << 62}, {10, 1}, {-3, ToEnd}, {-99, ToEnd}}
	if got, want := Spans(ranges, 10), []Span{{0, 1}, {5, 5}, {8, 2}, {7, 3}, {0, 10}}; !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
	if got := Spans(ranges, 0); len(got) != 0 {
		t.Errorf("an empty object has the spans %v", got)
	}
}

func TestMatches(t *testing.T) {
	for _, c := range []struct {
		list, etag   string
		strong, weak bool
	}{
		{`"a"`, `"a"`, true, true},
		{`a`, `"a"`, true, true},
		{`"x", W/"a"`, `"a"`, false, true},
		{`"a,b"`, `"a"`, false, false},
		{`"x","a,b"`, `"a,b"`, true, true},
		{`*`, `"a"`, true, true},
		{`"*"`, `"a"`, false, false},
		{`*`, ``, false, false},
		{`W/`, `"a"`, false, false},
	} {
		if Matches(c.list, c.etag, Strong) != c.strong || Matches(c.list, c.etag, Weak) != c.weak {
			t.Errorf("%s against %s: want strong %v, weak %v", c.list, c.etag, c.strong, c.weak)
		}
	}
}
