package cli

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"os"
	"os/exec"
	"syscall"
	"testing"
	"time"

	"github.com/dfc-cache/dfc/internal/node"
)

const childVariable = "DFC_TEST_CLI_CHILD"

func TestMain(m *testing.M) {
	if os.Getenv(childVariable) != "" {
		os.Exit(Main(drainUntilEOF))
	}
	os.Exit(m.Run())
}

// drainUntilEOF is a node whose graceful stop lasts until its standard input ends.
func drainUntilEOF(ctx context.Context, _ node.Spec) error {
	fmt.Println("ready")
	<-ctx.Done()
	fmt.Println("draining")
	_, err := io.Copy(io.Discard, os.Stdin)
	return err
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func TestSignals(t *testing.T) {
	for _, c := range []struct {
		name          string
		first, second os.Signal
		want          int
	}{
		{"SIGTERM", syscall.SIGTERM, nil, exitOK},
		{"SIGINT", os.Interrupt, nil, exitOK},
		{"twice", syscall.SIGTERM, os.Interrupt, exitFailure},
	} {
		t.Run(c.name, func(t *testing.T) {
			ctx, cancel := context.WithTimeout(t.Context(), 2*time.Minute)
			defer cancel()
			child := exec.CommandContext(ctx, os.Args[0], "up", "--dir", t.TempDir())
			child.Env = []string{childVariable + "=1"}
			stdin, err := child.StdinPipe()
			must(t, err)
			stdout, err := child.StdoutPipe()
			must(t, err)
			must(t, child.Start())
			lines := bufio.NewScanner(stdout)
			lines.Scan()
			wantEqual(t, lines.Text(), "ready")
			must(t, child.Process.Signal(c.first))
			lines.Scan()
			wantEqual(t, lines.Text(), "draining")
			if c.second == nil {
				must(t, stdin.Close())
			} else {
				must(t, child.Process.Signal(c.second))
			}
			if err := child.Wait(); child.ProcessState.ExitCode() != c.want {
				t.Errorf("got %v, want exit %d", err, c.want)
			}
		})
	}
}
