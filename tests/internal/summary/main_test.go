package main

import (
	"strings"
	"testing"
)

func TestSummarize(t *testing.T) {
	const (
		pass = `{"Action":"pass","Package":"p","Test":"TestA"}` + "\n"
		skip = `{"Action":"output","Package":"p","Test":"TestB","Output":"    b_test.go:7: install radosgw\n"}
{"Action":"skip","Package":"p","Test":"TestB"}` + "\n"
		noise       = `{"Action":"output","Package":"p","Test":"TestC","Output":"the cause\n"}` + "\n"
		fail        = `{"Action":"fail","Package":"p","Test":"TestC"}` + "\n"
		failPackage = `{"Action":"fail","Package":"p"}` + "\n"
	)
	for name, c := range map[string]struct {
		input  string
		ci, ok bool
		shows  string
	}{
		"pass":       {pass, true, true, "\n1 passed, 0 failed, 0 skipped\n"},
		"skip":       {pass + skip, false, true, "Skipped: install radosgw\n    p TestB"},
		"skip in CI": {pass + skip, true, false, "a skip is a failure"},
		"fail":       {pass + noise + fail + failPackage, false, false, "the cause"},
		"panic":      {pass + noise + failPackage, false, false, "the cause"},
		"nothing":    {"go: no such package\n", false, false, "no such package"},
	} {
		var out strings.Builder
		if ok := summarize(strings.NewReader(c.input), &out, c.ci); ok != c.ok || !strings.Contains(out.String(), c.shows) {
			t.Errorf("%s: got %v and %q, want %v and %q", name, ok, out.String(), c.ok, c.shows)
		}
	}
}
