package cmn_test

import (
	"errors"
	"testing"
	"time"

	"github.com/dfc-cache/dfc/cmn"
)

func TestVersioned(t *testing.T) {
	for versioning, want := range map[string]struct{ local, cloud bool }{
		cmn.VersioningAll:   {true, true},
		cmn.VersioningLocal: {true, false},
		cmn.VersioningCloud: {false, true},
		cmn.VersioningNone:  {false, false},
	} {
		c := cmn.Config{Versioning: versioning}
		if c.Versioned(true) != want.local || c.Versioned(false) != want.cloud {
			t.Errorf("%s: local %v, cloud %v", versioning, c.Versioned(true), c.Versioned(false))
		}
	}
}

func TestParseLifetime(t *testing.T) {
	for text, want := range map[string]time.Duration{"0": 0, "never": cmn.Never, "1h30m": 90 * time.Minute} {
		if got, err := cmn.ParseLifetime(text); got != want || err != nil {
			t.Errorf("%q: got %v, %v", text, got, err)
		}
	}
	for _, text := range []string{"", "10", "-1s", "1d", "9999999h"} {
		if _, err := cmn.ParseLifetime(text); !errors.Is(err, cmn.ErrInvalid) {
			t.Errorf("%q: got %v, want an ErrInvalid", text, err)
		}
	}
}
