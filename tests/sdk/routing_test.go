package sdk_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"strings"
	"sync/atomic"
	"testing"

	"golang.org/x/sync/errgroup"

	"github.com/dfc-cache/dfc/api"
	"github.com/dfc-cache/dfc/internal/testkit/proc"
	"github.com/dfc-cache/dfc/tests/internal/lab"
	"github.com/dfc-cache/dfc/tests/internal/rig"
)

func TestGoesStraightToOwners(t *testing.T) {
	t.Parallel()
	cluster := rig.NewCluster(t, 1, 0)
	for _, weight := range []string{"1", "2.5", "1"} {
		cluster.NewTarget("--weight", weight)
	}
	cluster.Start()
	var redirects atomic.Int32
	c := connect(t, meddled(t, func(r *http.Request, send send) (*http.Response, error) {
		resp, err := send(r)
		if err == nil && resp.StatusCode == http.StatusTemporaryRedirect {
			redirects.Add(1)
		}
		return resp, err
	}), cluster.Proxies[0].URL)
	withBuckets(t, c)
	ctx, keys := t.Context(), numbered("1k/%d", 30)
	for _, key := range keys {
		put(t, c, key, lab.Bytes(key, 1))
	}
	proc.Check(t, c.RenameBucket(ctx, local, "renamed"))
	readAll := func() {
		for _, key := range keys {
			wantObject(t, c, "renamed", key, lab.Bytes(key, 1))
			wantObject(t, c, cloud, key, lab.Bytes(key, 1))
		}
	}
	readAll()
	want(t, "the number of redirects", redirects.Load(), 0)
	gateway := must(c.Stats(ctx))(t).Proxy
	want(t, "the gateway's numget", gateway.NumGet, 0)
	want(t, "the gateway's numput", gateway.NumPut, 0)

	cluster.NewTarget("--weight", "3").Start()
	readAll()
	rig.Eventually(t, "the client has the new map", func() error {
		redirects.Store(0)
		if readAll(); redirects.Load() > 0 {
			return errors.New("it is still redirected")
		}
		return nil
	})
	want(t, "the gateway's numget after a join", must(c.Stats(ctx))(t).Proxy.NumGet, 0)
}

func useBothBuckets(t *testing.T, c *api.Client) {
	t.Helper()
	withBuckets(t, c)
	for _, key := range append(numbered("1k/%d", 20), "2m/a") {
		must(c.Put(t.Context(), local, key, stream(lab.Bytes(key, 1)), nil))(t)
		wantObject(t, c, local, key, lab.Bytes(key, 1))
		wantObject(t, c, cloud, key, lab.Bytes(key, 1))
	}
}

func TestTargetsOutOfReach(t *testing.T) {
	t.Parallel()
	node := rig.Up(t, "--targets", "3")
	var lostCalls atomic.Int32
	c := connect(t, meddled(t, func(r *http.Request, send send) (*http.Response, error) {
		if r.URL.Host == node.Addr {
			return send(r)
		}
		if r.URL.Path != "/v1/daemon" {
			lostCalls.Add(1)
		}
		<-r.Context().Done() // as behind a firewall that drops packets
		return nil, &net.OpError{Op: "dial", Err: r.Context().Err()}
	}), node.URL)
	useBothBuckets(t, c)
	want(t, "the number of calls that waited for a target", lostCalls.Load(), 0)
}

// From the client's side of a port mapping, the advertised address may be that of another cluster.
func TestAdvertisedAddressIsAStranger(t *testing.T) {
	t.Parallel()
	stranger, other, _ := single(t)
	node := rig.Up(t, "--advertise", stranger.URL)
	c := connect(t, api.Options{RetryFor: 1}, node.URL)
	useBothBuckets(t, c)
	must(c.Health(t.Context(), "t1"))(t)

	node.Kill()
	for range 3 {
		wantError(t, errorOf(c.Put(t.Context(), local, "a", nil, nil)), api.ErrUnavailable)
	}
	seen := must(other.Stats(t.Context()))(t).Proxy
	want(t, "the stranger's object requests", seen.NumGet+seen.NumPut, 0)
}

func TestClusterIsReplaced(t *testing.T) {
	t.Parallel()
	node, c, _ := single(t)
	node.Kill()
	node.Dir += "-new"
	node.Args = []string{"--targets", "2"}
	node.Start()
	useBothBuckets(t, c)
}

func TestLoadBalancerLosesItsGateway(t *testing.T) {
	t.Parallel()
	node, _, _ := single(t)
	var refused atomic.Int32
	forward := httputil.NewSingleHostReverseProxy(must(url.Parse(node.URL))(t))
	forward.Transport = node.HTTP.Transport
	front := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if refused.Add(1) < 3 {
			http.Error(w, "no upstream", http.StatusBadGateway)
			return
		}
		forward.ServeHTTP(w, r)
	}))
	defer front.Close()
	wantObject(t, connect(t, api.Options{}, front.URL), cloud, "1k/a", lab.Bytes("1k/a", 1))
}

// load keeps workers busy, and fails the test on the first error that one sees.
type load struct {
	t      *testing.T
	rounds []atomic.Int64
	ctx    context.Context // ends with that error
	stop   func()
}

func startLoad(t *testing.T, workers int, step func(ctx context.Context, worker, round int) error) *load {
	group, ctx := errgroup.WithContext(context.Background())
	var stopping atomic.Bool
	l := &load{t: t, rounds: make([]atomic.Int64, workers), ctx: ctx}
	for worker := range workers {
		group.Go(func() error {
			for round := 0; !stopping.Load(); round++ {
				if err := step(ctx, worker, round); err != nil {
					return err
				}
				l.rounds[worker].Add(1)
			}
			return nil
		})
	}
	l.stop = func() {
		stopping.Store(true)
		if err := group.Wait(); err != nil {
			t.Errorf("a caller saw an error: %v", err)
		}
	}
	return l
}

// goesOn waits until every worker has done some more rounds.
func (l *load) goesOn(after string) {
	l.t.Helper()
	for worker := range l.rounds {
		goal := l.rounds[worker].Load() + 5
		rig.Eventually(l.t, "the load goes on after "+after, func() error {
			proc.Check(l.t, context.Cause(l.ctx))
			if l.rounds[worker].Load() < goal {
				return fmt.Errorf("worker %d is stuck", worker)
			}
			return nil
		})
	}
}

func TestFailoverUnderLoad(t *testing.T) {
	t.Parallel()
	cluster := rig.StartCluster(t, 3, 3)
	primary := cluster.Node(cluster.AwaitSettled().Primary.ID)
	clients := []*api.Client{connect(t, api.Options{}, primary.URL), connect(t, api.Options{Relay: true}, primary.URL)}
	withBuckets(t, clients[0])
	work := startLoad(t, 4, func(ctx context.Context, worker, round int) error {
		c, key := clients[worker%2], fmt.Sprintf("64k/%d/%d", worker, round%16)
		data := lab.Bytes(key, round+1)
		if _, err := c.Put(ctx, local, key+".new", bytes.NewReader(data), nil); err != nil {
			return err
		}
		err := errors.Join(c.Rename(ctx, local, key+".new", key), compare(ctx, c, local, key, data), c.Delete(ctx, local, key),
			compare(ctx, c, cloud, key, lab.Bytes(key, 1)))
		if bucket := fmt.Sprint("b", worker); err == nil && round%5 == 0 {
			err = errors.Join(c.CreateBucket(ctx, bucket), c.DestroyBucket(ctx, bucket))
		}
		return err
	})
	defer work.stop()
	work.goesOn("its start")

	primary.Kill()
	work.goesOn("the loss of the only gateway that the clients were given")
	cluster.Targets[0].Kill()
	cluster.Targets[0].Start()
	work.goesOn("a target's crash")
	cluster.Targets[1].Restart()
	work.goesOn("a target's restart")
}

func TestFrozenNodes(t *testing.T) {
	t.Parallel()
	cluster := rig.StartCluster(t, 3, 3)
	clients := []*api.Client{connect(t, api.Options{}, cluster.Proxies[0].URL), connect(t, api.Options{Relay: true}, cluster.Proxies[0].URL)}
	withBuckets(t, clients[0])
	work := startLoad(t, 2, func(ctx context.Context, worker, round int) error {
		c, key := clients[worker], fmt.Sprintf("64k/%d", round)
		return errors.Join(compare(ctx, c, cloud, key, lab.Bytes(key, 1)), c.Evict(ctx, cloud, key), errorOf(c.ClusterMap(ctx)))
	})
	defer work.stop()
	work.goesOn("its start")
	cluster.Targets[2].Pause()
	for range 3 { // enough keys that some are its own
		work.goesOn("a target froze")
	}
	cluster.Proxies[0].Pause()
	work.goesOn("a gateway froze")
}

func TestStreamOutlivesItsTarget(t *testing.T) {
	t.Parallel()
	cluster := rig.StartCluster(t, 1, 2)
	c := connect(t, api.Options{}, cluster.Proxies[0].URL)
	origin := withBuckets(t, c)
	const key = "24m/a" // more than the sockets hold
	owner := cluster.Proxies[0].Owner(cloud, key)
	object := must(c.Get(t.Context(), cloud, key, nil))(t)
	defer func() { proc.Check(t, object.Close()) }()
	for _, target := range cluster.Targets {
		if strings.HasSuffix(owner, target.Addr) {
			target.Kill()
		}
	}
	origin.Reset()
	size, _ := lab.SizeOf(key)
	must(lab.NewChecker().Check(object, lab.Span{Key: key, Length: size, Versions: 1}))(t)
	if origin.Stats().Gets == 0 {
		t.Error("no other target took over")
	}
}

func TestSlowOriginIsNotTakenForAFrozenNode(t *testing.T) {
	t.Parallel()
	node, _, origin := single(t, "--set", "origin_timeout=10m")
	gate := lab.NewGate()
	defer gate.Open()
	origin.Inject(lab.Always(lab.Fault{Hold: gate}))
	var gets, probes atomic.Int32
	c := connect(t, meddled(t, func(r *http.Request, send send) (*http.Response, error) {
		if isObject(r, http.MethodGet) {
			gets.Add(1)
		} else if gets.Load() > 0 && probes.Add(1) == 2 {
			gate.Open()
		}
		return send(r)
	}), node.URL)
	wantObject(t, c, cloud, "1k/a", lab.Bytes("1k/a", 1))
	want(t, "the number of tries", gets.Load(), 1)
}
