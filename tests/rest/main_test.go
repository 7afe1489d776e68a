// Package rest_test tests `dfc up` through its REST API, as real processes in front of real and faulty origins.
// A test whose name holds a number such as R01 reproduces a fault that users of other caches have met.
package rest_test

import (
	"context"
	"flag"
	"fmt"
	"net/http"
	"net/http/httptrace"
	"os"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/OneOfOne/xxhash"

	"github.com/dfc-cache/dfc/cmn"
	"github.com/dfc-cache/dfc/internal/testkit/peers"
	"github.com/dfc-cache/dfc/internal/testkit/proc"
	"github.com/dfc-cache/dfc/tests/internal/lab"
	"github.com/dfc-cache/dfc/tests/internal/rig"
)

// The buckets of most tests.
const (
	cloud = "data"
	local = "mine"
)

const block = 64 * cmn.KiB // the default block_size

// bigBlocks keeps all but the first block of an object out of the first request to the origin.
const bigBlocks = "--set=block_size=1MiB"

var ceph peers.SharedCeph

func TestMain(m *testing.M) {
	_ = flag.Set("test.parallel", "4") // these tests mostly wait; the command line still wins
	status := rig.Main(m)
	ceph.Close()
	os.Exit(status)
}

func attach(origin string) string { return "--bucket=" + cloud + "=" + origin }

// upWithOrigin starts a lab origin, and dfc with it as the bucket cloud.
func upWithOrigin(t *testing.T, args ...string) (*rig.Node, *lab.Origin) {
	t.Helper()
	origin := lab.StartOrigin(t)
	return rig.Up(t, append(args, attach(origin.S3()))...), origin
}

// eachLayout runs test with the flag for one target, which shares the gateway's port, and for three, which are redirected to.
func eachLayout(t *testing.T, test func(t *testing.T, targets string)) {
	t.Parallel()
	for _, n := range []string{"1", "3"} {
		t.Run("targets="+n, func(t *testing.T) {
			t.Parallel()
			test(t, "--targets="+n)
		})
	}
}

// eachProtocol runs test with a lab origin as the bucket cloud, once over HTTP and once over S3.
func eachProtocol(t *testing.T, args []string, test func(t *testing.T, dfc *rig.Node, origin *lab.Origin)) {
	t.Parallel()
	for name, address := range map[string]func(*lab.Origin) string{"http": (*lab.Origin).HTTP, "s3": (*lab.Origin).S3} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			origin := lab.StartOrigin(t)
			test(t, rig.Up(t, append([]string{attach(address(origin))}, args...)...), origin)
		})
	}
}

// warm reads the first version of a lab object into the cache, and returns it.
func warm(dfc *rig.Client, key string) []byte {
	data := lab.Bytes(key, 1)
	dfc.Get(cloud, key).WantBytes(data)
	dfc.AwaitCached(cloud, key)
	return data
}

// wantBytesOrFailure allows what a broken origin or disk may cause, but no wrong or cleanly short body.
func wantBytesOrFailure(t *testing.T, reply *rig.Reply, want []byte) {
	t.Helper()
	if !reply.Failed() {
		reply.WantBytes(want)
	}
}

func wantEqual[T comparable](t *testing.T, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Fatalf("%s: got %+v, want %+v", what, got, want)
	}
}

func wantIdle(t *testing.T, origin *lab.Origin) {
	t.Helper()
	wantEqual(t, "requests to the origin", origin.Stats(), lab.Stats{})
}

func awaitHeld(t *testing.T, gate *lab.Gate, replies int) {
	t.Helper()
	rig.Eventually(t, "requests reach the origin", func() error {
		if held := gate.Waiting(); held < replies {
			return fmt.Errorf("it holds %d of %d", held, replies)
		}
		return nil
	})
}

func checksumOf(data []byte) string { return fmt.Sprintf("%016x", xxhash.Checksum64(data)) }

func numbered(prefix string, i int) string { return prefix + strconv.Itoa(i) }

// crowd is reads that run at the same time.
type crowd struct {
	running  sync.WaitGroup
	finished atomic.Int64
	replies  []*rig.Reply
	cancel   context.CancelFunc
}

// startCrowd starts n reads in the bucket, and returns when all are sent.
func startCrowd(t *testing.T, dfc *rig.Client, bucket string, n int, key func(i int) string) *crowd {
	t.Helper()
	ctx, cancel := context.WithCancel(t.Context())
	c := &crowd{replies: make([]*rig.Reply, n), cancel: cancel}
	t.Cleanup(c.leave)
	var sending sync.WaitGroup
	for i := range n {
		sending.Add(1)
		sent := sync.OnceFunc(sending.Done)
		ctx := httptrace.WithClientTrace(ctx, &httptrace.ClientTrace{WroteRequest: func(httptrace.WroteRequestInfo) { sent() }})
		request, err := http.NewRequestWithContext(ctx, http.MethodGet, dfc.URL+rig.ObjectPath(bucket, key(i)), nil)
		proc.Check(t, err)
		c.running.Go(func() {
			defer sent()
			c.replies[i] = dfc.Send(request)
			c.finished.Add(1)
		})
	}
	sending.Wait()
	return c
}

// startRead is a crowd of one, in the bucket cloud.
func startRead(t *testing.T, dfc *rig.Client, key string) *crowd {
	t.Helper()
	return startCrowd(t, dfc, cloud, 1, func(int) string { return key })
}

// leave makes the clients disconnect.
func (c *crowd) leave() {
	c.cancel()
	c.running.Wait()
}

func (c *crowd) wait() []*rig.Reply {
	c.running.Wait()
	return c.replies
}
