package api_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"strings"
	"testing"
	"testing/fstest"
	"time"

	"github.com/dfc-cache/dfc/api"
	"github.com/dfc-cache/dfc/internal/config"
	"github.com/dfc-cache/dfc/internal/node"
	"github.com/dfc-cache/dfc/internal/testkit/proc"
)

// What the examples work with. The cluster has the local bucket "docs", and "web", which caches originURL.
var (
	gatewayURL, originURL string
	client                *api.Client
)

func TestMain(m *testing.M) {
	if err := withCluster(func() { m.Run() }); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

func withCluster(run func()) (err error) {
	files := fstest.MapFS{}
	for _, name := range []string{"hello.txt", "shard-1.tar", "shard-2.tar", "shard-3.tar"} {
		files[name] = &fstest.MapFile{Data: []byte("This is " + name + ".\n"), ModTime: time.Unix(1e9, 0)}
	}
	origin := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Etag", `"1"`)
		http.FileServerFS(files).ServeHTTP(w, r)
	}))
	defer origin.Close()

	address, err := proc.FreeAddr()
	if err != nil {
		return err
	}
	gatewayURL, originURL = "http://"+address, origin.URL
	dir, err := os.MkdirTemp("", "dfc-examples")
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(dir)) }()
	settings, _, err := config.Load(config.Sources{Flags: []config.Assignment{{Name: "listen", Value: address}, {Name: "dir", Value: dir}}})
	if err != nil {
		return err
	}
	ctx, stop := context.WithCancel(context.Background())
	stopped := make(chan error, 1)
	go func() {
		defer stop()
		stopped <- node.Run(ctx, node.Spec{Mode: node.Up, Targets: 2, Settings: settings, LogTo: io.Discard})
	}()
	defer func() {
		stop()
		err = errors.Join(err, <-stopped)
	}()

	if client, err = api.New([]string{gatewayURL}, &api.Options{RetryFor: proc.Patience}); err != nil {
		return err
	}
	defer func() { err = errors.Join(err, client.Close()) }()
	if err := fill(ctx); err != nil {
		return err
	}
	run()
	return nil
}

func fill(ctx context.Context) error {
	err := errors.Join(client.AttachBucket(ctx, "web", originURL), client.CreateBucket(ctx, "docs"))
	for _, key := range []string{"index.md", "guide/install.md", "guide/run.md"} {
		if err == nil {
			_, err = client.Put(ctx, "docs", key, strings.NewReader("# "+key+"\n"), nil)
		}
	}
	return err
}
