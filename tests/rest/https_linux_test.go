package rest_test

import (
	"encoding/pem"
	"io"
	"log"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/dfc-cache/dfc/internal/testkit/proc"
	"github.com/dfc-cache/dfc/tests/internal/lab"
	"github.com/dfc-cache/dfc/tests/internal/rig"
)

// macOS has no SSL_CERT_FILE.
func TestHTTPSOriginIsVerified(t *testing.T) {
	t.Parallel()
	server := httptest.NewUnstartedServer(lab.StartOrigin(t))
	server.Config.ErrorLog = log.New(io.Discard, "", 0) // a handshake is meant to fail
	server.StartTLS()
	t.Cleanup(server.Close)

	const key = "3m/x"
	dfc := rig.Up(t, attach(server.URL+"/"+lab.Bucket))
	if reply := dfc.Get(cloud, key); !reply.Failed() || !strings.Contains(string(reply.Body), "certificate") {
		t.Fatalf("%s; want an error that names the certificate", reply)
	}

	trusted := filepath.Join(t.TempDir(), "ca.pem")
	proc.Check(t, os.WriteFile(trusted, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: server.Certificate().Raw}), 0o600))
	dfc.Env = []string{"SSL_CERT_FILE=" + trusted}
	dfc.Restart()
	warm(dfc.Client, key)
}
