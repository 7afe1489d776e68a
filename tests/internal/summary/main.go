// Command summary turns the output of `go test -json` into a short report: a line
// for each package, the output of failed tests, and at the end what was skipped
// and why. It fails if a test did, if none ran, or on a skip when CI is set.
package main

import (
	"bufio"
	"encoding/json"
	"fmt"
	"io"
	"maps"
	"os"
	"regexp"
	"slices"
	"strings"
)

var logPrefix = regexp.MustCompile(`^\s*\S+\.go:\d+: `)

type event struct{ Action, Package, Test, Output string }

type testID struct{ pkg, test string }

type summary struct {
	out                     io.Writer
	output                  map[testID][]string // of what has not ended
	skips                   map[string][]string // tests by reason
	passed, failed, skipped int
	failedPackages          int
}

func main() {
	if !summarize(os.Stdin, os.Stdout, os.Getenv("CI") != "") {
		os.Exit(1)
	}
}

func summarize(in io.Reader, out io.Writer, forbidSkips bool) (ok bool) {
	s := summary{out: out, output: map[testID][]string{}, skips: map[string][]string{}}
	for lines := bufio.NewReader(in); ; {
		line, err := lines.ReadBytes('\n')
		var e event
		if json.Unmarshal(line, &e) == nil {
			s.add(e)
		} else {
			fmt.Fprintf(out, "%s", line)
		}
		if err != nil {
			break
		}
	}
	for _, reason := range slices.Sorted(maps.Keys(s.skips)) {
		fmt.Fprintf(out, "\nSkipped: %s\n    %s\n", reason, strings.Join(s.skips[reason], "\n    "))
	}
	forbidden := forbidSkips && s.skipped > 0
	if forbidden {
		fmt.Fprintln(out, "\nIn CI a skip is a failure.")
	}
	if s.failedPackages > 0 {
		fmt.Fprintf(out, "\nPackages that failed: %d\n", s.failedPackages)
	}
	fmt.Fprintf(out, "\n%d passed, %d failed, %d skipped\n", s.passed, s.failed, s.skipped)
	return s.failed+s.failedPackages == 0 && s.passed+s.skipped > 0 && !forbidden
}

func (s *summary) add(e event) {
	id := testID{e.Package, e.Test}
	switch {
	case e.Action == "build-output":
		fmt.Fprint(s.out, e.Output)
	case e.Action == "output":
		if !strings.HasPrefix(e.Output, "=== ") && e.Output != "PASS\n" {
			s.output[id] = append(s.output[id], e.Output)
		}
	case e.Action != "pass" && e.Action != "fail" && e.Action != "skip":
	case e.Test == "":
		s.endPackage(id, e.Action)
	default:
		s.endTest(id, e.Action)
	}
}

func (s *summary) endTest(id testID, action string) {
	switch action {
	case "pass":
		s.passed++
	case "fail":
		s.failed++
		s.print(id)
	case "skip":
		s.skipped++
		reason := "no reason given"
		for _, line := range s.output[id] {
			if logPrefix.MatchString(line) {
				reason = strings.TrimSpace(logPrefix.ReplaceAllString(line, ""))
			}
		}
		s.skips[reason] = append(s.skips[reason], id.pkg+" "+id.test)
	}
	delete(s.output, id)
}

func (s *summary) endPackage(id testID, action string) {
	if action == "fail" {
		s.failedPackages++
		for unfinished := range s.output { // cut off by a panic or a timeout
			if unfinished.pkg == id.pkg && unfinished != id {
				s.print(unfinished)
			}
		}
	}
	if action != "skip" { // which means that it has no tests
		s.print(id)
	}
}

func (s *summary) print(id testID) { fmt.Fprint(s.out, strings.Join(s.output[id], "")) }
