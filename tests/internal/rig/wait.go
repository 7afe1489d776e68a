package rig

import (
	"testing"
	"time"

	"github.com/dfc-cache/dfc/internal/testkit/proc"
)

// Eventually calls check until it returns nil. If that takes too long, the test fails with its last error.
func Eventually(t testing.TB, what string, check func() error) {
	t.Helper()
	deadline := time.Now().Add(proc.Patience)
	for pause := 5 * time.Millisecond; ; pause = min(2*pause, 100*time.Millisecond) {
		err := check()
		if err == nil {
			return
		}
		if time.Now().After(deadline) {
			t.Fatalf("waited %v in vain until %s: %v", proc.Patience, what, err)
		}
		time.Sleep(pause)
	}
}
