// Package rig runs the real dfc binary for tests, and talks to it over REST.
//
// A test package calls Main from its TestMain. Each node then gets a loopback
// address, a folder and an environment of its own, so tests may run in parallel.
package rig

import (
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/dfc-cache/dfc/internal/testkit/peers"
	"github.com/dfc-cache/dfc/internal/testkit/proc"
)

// binaryVariable names a binary to test in place of building one.
const binaryVariable = "DFC_TEST_BINARY"

// Main builds dfc, with the race detector if the tests have it, runs the tests and returns their status.
func Main(m *testing.M) int {
	if os.Getenv(binaryVariable) == "" {
		dir, err := os.MkdirTemp("", "dfc-test")
		if err == nil {
			defer func() { _ = os.RemoveAll(dir) }()
			err = build(filepath.Join(dir, "dfc"))
		}
		if err != nil {
			fmt.Fprintln(os.Stderr, err)
			return 1
		}
	}
	return m.Run()
}

func build(path string) error {
	command := exec.Command("go", "build", fmt.Sprintf("-race=%v", raceEnabled), "-o", path, "github.com/dfc-cache/dfc/cmd/dfc")
	if output, err := command.CombinedOutput(); err != nil {
		return fmt.Errorf("building dfc: %w\n%s", err, output)
	}
	return os.Setenv(binaryVariable, path)
}

// Binary returns the path of the dfc under test.
func Binary(t testing.TB) string {
	t.Helper()
	path := os.Getenv(binaryVariable)
	if path == "" {
		t.Fatal("there is no binary: call rig.Main from TestMain")
	}
	// go test reuses a result until a folder that the test opened has changed. It cannot know the binary's sources otherwise.
	root := Root(t)
	_ = filepath.WalkDir(root, func(dir string, entry fs.DirEntry, err error) error {
		if err == nil && entry.IsDir() && dir != root && strings.HasPrefix(entry.Name(), ".") {
			return fs.SkipDir
		}
		return nil
	})
	return path
}

// Root returns the folder that holds go.mod.
func Root(t testing.TB) string {
	t.Helper()
	dir, err := os.Getwd()
	proc.Check(t, err)
	for ; dir != filepath.Dir(dir); dir = filepath.Dir(dir) {
		if _, err := os.Stat(filepath.Join(dir, "go.mod")); err == nil {
			return dir
		}
	}
	t.Fatal("no go.mod above the working directory")
	return ""
}

// CleanEnv returns a whole environment for dfc. It holds the test keys for AWS,
// and makes both cloud SDKs fail rather than look for other credentials.
func CleanEnv(home string) []string {
	return append(peers.AWSEnv(),
		"PATH="+os.Getenv("PATH"), "HOME="+home, "TMPDIR="+home,
		"GOOGLE_APPLICATION_CREDENTIALS="+filepath.Join(home, "no-credentials.json"),
		"GORACE=atexit_sleep_ms=0",
	)
}
