package cmn_test

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"testing"

	"github.com/dfc-cache/dfc/cmn"
)

func TestKindSurvivesWrapping(t *testing.T) {
	cause := &fs.PathError{Op: "read", Path: "x", Err: io.EOF}
	err := fmt.Errorf("outer: %w", cmn.Errorf(cmn.ErrCorrupt, "inner: %w", cause))
	if !errors.Is(err, cmn.ErrCorrupt) || errors.Is(err, cmn.ErrInvalid) || cmn.KindOf(err) != cmn.ErrCorrupt {
		t.Errorf("the kind is %q", cmn.KindOf(err))
	}
	var found *fs.PathError
	if !errors.Is(err, io.EOF) || !errors.As(err, &found) || found != cause {
		t.Error("the cause is lost")
	}
	if err.Error() != "outer: inner: read x: EOF" {
		t.Errorf("the text is %q", err)
	}
}

func TestOuterKindHidesInner(t *testing.T) {
	err := cmn.Errorf(cmn.ErrUnavailable, "holder: %w", cmn.Errorf(cmn.ErrNotFound, "no such node"))
	if errors.Is(err, cmn.ErrNotFound) || cmn.KindOf(err) != cmn.ErrUnavailable {
		t.Errorf("the inner kind shows through %q", cmn.KindOf(err))
	}
}

func TestKindOf(t *testing.T) {
	for err, want := range map[error]cmn.Kind{nil: "", io.EOF: "", cmn.ErrRange: cmn.ErrRange} {
		if got := cmn.KindOf(err); got != want {
			t.Errorf("%v: got %q, want %q", err, got, want)
		}
	}
}
