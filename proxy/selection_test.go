package proxy

import (
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/dfc-cache/dfc/cmn"
)

func TestRangeMatching(t *testing.T) {
	const (
		a = `{"prefix": "__tst/test-", "regex": "\\d22\\d", "range": "1000:2000"}`
		b = `{"prefix": "a/b/c", "regex": "^\\d+1\\d", "range": ":100000"}`
	)
	for _, c := range []struct {
		message, name string
		selected      bool
	}{
		{a, "__tst/test-1223", true},
		{a, "__tst/test-1229-4000.dat", true},
		{a, "__tst/test-1111-1229.dat", true},
		{a, "__tst/test-12222-40000.dat", true},
		{a, "__prod/test-1223", false},
		{a, "__tst/test-1333", false},
		{a, "__tst/test-2222-4000.dat", false},
		{b, "a/b/c/110", true},
		{b, "a/b/c/99919-200000.dat", true},
		{b, "a/b/c/2314video-big", true},
		{b, "a/b/110", false},
		{b, "a/b/c/d/110", false},
		{b, "a/b/c/video-99919-20000.dat", false},
		{b, "a/b/c/100012", false},
		{b, "a/b/c/30331", false},

		{a, "__tst/test-2222-1229", false}, // later matches are not tried
		{`{"regex": "\\d+", "range": "0:0"}`, "0", true},
		{`{"regex": "\\d+", "range": ":0"}`, "1", false},
		{`{"regex": "\\d+"}`, "99999999999999999999", false},
		{`{"regex": "[a-z]+"}`, "abc", false},
		{`{"prefix": "a", "regex": "", "range": "5:6"}`, "a1", true},
	} {
		s, err := parseSelection([]byte(c.message))
		if err != nil || s.matcher.matches(c.name) != c.selected {
			t.Errorf("%s on %q: error %v; want selected = %v", c.message, c.name, err, c.selected)
		}
	}
}

func TestBadSelectionsAreRefused(t *testing.T) {
	for message, cause := range map[string]string{
		``:                                  `needs "objnames"`,
		`{}`:                                `needs "objnames"`,
		`{"objname": ["a"], "wait": true}`:  `needs "objnames"`,
		`{"objnames": null}`:                `needs "objnames"`,
		`{"range": "1:2"}`:                  `needs "objnames"`,
		`{"objnames": "a"}`:                 "bad JSON",
		`{"objnames": ["a", ""]}`:           "objnames[1]",
		`{"regex": "("}`:                    "bad regex",
		`{"regex": "1", "range": "5"}`:      "MIN:MAX",
		`{"regex": "1", "range": "x:5"}`:    `"x" is no whole number`,
		`{"regex": "1", "range": "1:2:3"}`:  `"2:3" is no whole number`,
		`{"regex": "1", "range": "2:1"}`:    "MIN is above MAX",
		`{"prefix": "", "deadline": "now"}`: "deadline",
		`{"prefix": "", "deadline": -1}`:    "deadline",
	} {
		if _, err := parseSelection([]byte(message)); !errors.Is(err, cmn.ErrInvalid) || !strings.Contains(err.Error(), cause) {
			t.Errorf("%s: got %v, want %q", message, err, cause)
		}
	}
}

func TestDeadlineForms(t *testing.T) {
	for text, want := range map[string]time.Duration{`"10s"`: 10 * time.Second, `2000000`: 2 * time.Millisecond, `0`: 0, `""`: 0, `null`: 0} {
		if s, err := parseSelection([]byte(`{"objnames": [], "deadline": ` + text + `}`)); err != nil || s.deadline != want || !s.listed {
			t.Errorf("%s: got %+v, %v", text, s, err)
		}
	}
}
