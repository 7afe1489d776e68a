package proc

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
)

// MissingError says that something is not installed, and how to get it.
type MissingError struct {
	What    string
	Package string // Debian's
}

func (e *MissingError) Error() string {
	return fmt.Sprintf("%s is missing: install the Debian package %s", e.What, e.Package)
}

// Find returns the path of a program, or a MissingError. It looks in /usr/sbin too, which a user's PATH may lack.
func Find(program, debianPackage string) (string, error) {
	for _, name := range []string{program, filepath.Join("/usr/sbin", program)} {
		if path, err := exec.LookPath(name); err == nil {
			return path, nil
		}
	}
	return "", &MissingError{What: program, Package: debianPackage}
}

// Require is Find for a test. See Check.
func Require(t testing.TB, program, debianPackage string) string {
	t.Helper()
	path, err := Find(program, debianPackage)
	Check(t, err)
	return path
}

// Check fails the test on an error. A MissingError skips it instead, as Skip does.
func Check(t testing.TB, err error) {
	t.Helper()
	if missing := new(MissingError); errors.As(err, &missing) {
		Skip(t, missing.Error())
	}
	if err != nil {
		t.Fatal(err)
	}
}

// Skip skips a test that this machine cannot run, or fails it if the variable CI is set.
func Skip(t testing.TB, reason string) {
	t.Helper()
	if os.Getenv("CI") != "" {
		t.Fatalf("%s (in CI a skip is a failure)", reason)
	}
	t.Skip(reason)
}
