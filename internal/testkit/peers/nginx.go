package peers

import (
	"crypto/rand"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/dfc-cache/dfc/internal/testkit/proc"
)

const davModule = "/usr/lib/nginx/modules/ngx_http_dav_ext_module.so"

// With no master process, nginx keeps the test's user and leaves no worker behind.
const nginxConf = `load_module MODULE;
daemon off; master_process off; pid "DIR/pid"; error_log stderr warn;
events { worker_connections 1000; }
http {
  log_format counted '$request_method $request_uri $status $body_bytes_sent';
  access_log "DIR/access.log" counted;
  client_body_temp_path "DIR/tmp"; proxy_temp_path "DIR/tmp"; fastcgi_temp_path "DIR/tmp";
  scgi_temp_path "DIR/tmp"; uwsgi_temp_path "DIR/tmp";
  types { text/plain txt; text/html html; application/json json; image/png png; }
  default_type application/octet-stream;
  sendfile on;
  root "DIR/root";
  server { listen DAV; dav_ext_methods PROPFIND OPTIONS; }
  server { listen PLAIN; }
}
`

// Nginx serves a folder, read-only. Its ETags follow from a file's size and its time in whole seconds.
type Nginx struct {
	URL      string // offers PROPFIND
	PlainURL string // the same files without it
	Root     string // the folder

	accessLog string
}

// Request is one line of the access log.
type Request struct {
	Method, URI string
	Status      int
	BodyBytes   int64
}

// StartNginx starts a server on an empty folder. It ends with the test.
func StartNginx(t testing.TB) *Nginx {
	t.Helper()
	program := proc.Require(t, "nginx", "nginx-light")
	if _, err := os.Stat(davModule); err != nil {
		proc.Check(t, &proc.MissingError{What: "nginx's PROPFIND module", Package: "libnginx-mod-http-dav-ext"})
	}
	dav, err := proc.FreeAddr()
	proc.Check(t, err)
	plain, err := proc.FreeAddr()
	proc.Check(t, err)

	dir := t.TempDir()
	n := &Nginx{URL: "http://" + dav, PlainURL: "http://" + plain, Root: dir + "/root", accessLog: dir + "/access.log"}
	conf := strings.NewReplacer("MODULE", davModule, "DIR", dir, "DAV", dav, "PLAIN", plain).Replace(nginxConf)
	proc.Check(t, os.Mkdir(n.Root, 0o755))
	proc.Check(t, os.WriteFile(dir+"/nginx.conf", []byte(conf), 0o600))

	server, err := proc.Start(proc.Command{Path: program, Args: []string{"-p", dir, "-c", dir + "/nginx.conf"}})
	proc.Check(t, err)
	t.Cleanup(server.Kill)
	proc.Check(t, server.Await(proc.Patience, proc.Accepts(dav)))
	proc.Check(t, server.Await(proc.Patience, proc.Accepts(plain)))
	return n
}

// Put writes a file, and the folders above it.
func (n *Nginx) Put(t testing.TB, path string, data []byte) {
	t.Helper()
	file := filepath.Join(n.Root, path)
	proc.Check(t, os.MkdirAll(filepath.Dir(file), 0o755))
	proc.Check(t, os.WriteFile(file, data, 0o644))
}

// Requests returns every request that has been answered.
func (n *Nginx) Requests(t testing.TB) []Request {
	t.Helper()
	// nginx logs after it has replied. It has one thread, so once it answers this, all earlier lines are written.
	const marker = "/.flush-"
	flush, err := http.NewRequestWithContext(t.Context(), http.MethodHead, n.URL+marker+rand.Text(), nil)
	proc.Check(t, err)
	flush.Close = true
	resp, err := (&http.Client{Timeout: proc.Patience}).Do(flush)
	proc.Check(t, err)
	resp.Body.Close()

	log, err := os.ReadFile(n.accessLog)
	proc.Check(t, err)
	var requests []Request
	for line := range strings.Lines(string(log)) {
		if strings.Contains(line, marker) || !strings.HasSuffix(line, "\n") {
			continue
		}
		var r Request
		if _, err := fmt.Sscan(line, &r.Method, &r.URI, &r.Status, &r.BodyBytes); err != nil {
			t.Fatalf("nginx logged %q: %v", line, err)
		}
		requests = append(requests, r)
	}
	return requests
}
