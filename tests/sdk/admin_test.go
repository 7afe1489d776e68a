package sdk_test

import (
	"bytes"
	"fmt"
	"io"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/dfc-cache/dfc/api"
	"github.com/dfc-cache/dfc/internal/httpx"
	"github.com/dfc-cache/dfc/internal/testkit/proc"
	"github.com/dfc-cache/dfc/tests/internal/lab"
	"github.com/dfc-cache/dfc/tests/internal/rig"
)

func TestBuckets(t *testing.T) {
	t.Parallel()
	_, c, origin := single(t)
	ctx := t.Context()
	want(t, "the names", fmt.Sprint(must(c.BucketNames(ctx))(t)), "{[cloud] [local]}")
	wantError(t, c.CreateBucket(ctx, local), api.ErrConflict)
	wantError(t, c.AttachBucket(ctx, cloud, ""), api.ErrInvalid)

	proc.Check(t, c.SetBucketProps(ctx, cloud, api.BucketProps{TTL: "5m"}))
	proc.Check(t, c.SetBucketProps(ctx, cloud, api.BucketProps{NegativeTTL: "0"}))
	wantError(t, c.SetBucketProps(ctx, cloud, api.BucketProps{TTL: "soon"}), api.ErrInvalid)
	want(t, "the properties", must(c.BucketProps(ctx, cloud))(t), api.BucketProps{Origin: origin.HTTP(), TTL: "5m", NegativeTTL: "0"})
	proc.Check(t, c.ResetBucketProps(ctx, cloud))
	want(t, "the properties after a reset", must(c.Buckets(ctx))(t).Cloud[cloud], api.BucketProps{Origin: origin.HTTP()})

	proc.Check(t, c.DetachBucket(ctx, cloud))
	wantError(t, errorOf(c.BucketProps(ctx, cloud)), api.ErrNotFound)
	proc.Check(t, c.DestroyBucket(ctx, local))
	want(t, "the names at the end", fmt.Sprint(must(c.BucketNames(ctx))(t)), "{[] []}")
}

func TestClusterCalls(t *testing.T) {
	t.Parallel()
	cluster := rig.StartCluster(t, 2, 3)
	ctx, c := t.Context(), connect(t, api.Options{}, cluster.Proxies[0].URL)
	withBuckets(t, c)
	keys := numbered("%d", 40)
	for _, key := range keys {
		put(t, c, key, []byte(key))
	}

	proc.Check(t, c.SetConfig(ctx, "ttl", "7s"))
	proc.Check(t, c.SetNodeConfig(ctx, "t1", "ttl", "9s"))
	wantError(t, c.SetConfig(ctx, "ttl", "soon"), api.ErrInvalid)
	for id, ttl := range map[string]string{"t1": `"9s"`, "t2": `"7s"`, "p2": `"7s"`} {
		if config := string(must(c.NodeConfig(ctx, id))(t)); !strings.Contains(strings.ReplaceAll(config, " ", ""), `"ttl":`+ttl) {
			t.Errorf("%s has not the ttl %s: %s", id, ttl, config)
		}
		must(c.Health(ctx, id))(t)
	}
	wantError(t, errorOf(c.Health(ctx, "t9")), api.ErrNotFound)
	wantError(t, c.Unregister(ctx, "t9"), api.ErrNotFound)

	proc.Check(t, c.SetPrimary(ctx, "p2"))
	want(t, "the primary", must(c.ClusterMap(ctx))(t).Primary.ID, "p2")
	want(t, "the number of elections known to t1", len(must(c.Xactions(ctx, api.XactionElection))(t).Targets["t1"].Details) > 0, true)

	proc.Check(t, c.Unregister(ctx, "t3"))
	want(t, "the number of targets", len(must(c.Stats(ctx))(t).Targets), 2)
	must(c.WaitRebalance(ctx))(t)
	proc.Check(t, c.SetConfig(ctx, "rebalancing_enabled", "false"))
	proc.Check(t, c.Register(ctx, "t3", cluster.Targets[2].URL))
	wantError(t, errorOf(connect(t, api.Options{RetryFor: time.Millisecond}, cluster.Proxies[1].URL).WaitRebalance(ctx)), api.ErrUnavailable)
	moved := must(c.Wait(ctx, must(c.Rebalance(ctx))(t)))(t)
	want(t, "the number of senders", len(must(c.ClusterMap(ctx))(t).Senders), 0)
	want(t, "the number of objects moved", moved.Objects, must(c.Stats(ctx))(t).Targets["t3"].Core.NumRecvFiles)
	want(t, "whether any moved", moved.Objects > 0, true)
	for _, key := range keys {
		wantObject(t, c, local, key, []byte(key))
	}

	var owner, other string
	for id, target := range must(c.ClusterMap(ctx))(t).Targets {
		if target.URL == cluster.Proxies[0].Owner(local, "0") {
			owner = id
		} else {
			other = id
		}
	}
	proc.Check(t, c.Copy(ctx, local, "0", owner, other))
	proc.Check(t, cluster.Node(other).NoRedirects().CheckCached(local, "0").Check(http.StatusOK))

	wantError(t, c.ShutdownNode(ctx, "p2", false), api.ErrInvalid)
	proc.Check(t, c.Unregister(ctx, "p1"))
	proc.Check(t, c.ShutdownNode(ctx, "t1", false))
	proc.Check(t, cluster.Targets[0].Wait())
	wantError(t, errorOf(c.Health(ctx, "t1")), api.ErrUnavailable)
	proc.Check(t, c.Shutdown(ctx))
	for _, id := range []string{"p2", "t2", "t3"} {
		proc.Check(t, cluster.Node(id).Wait())
	}
}

func TestWaitFollowsARebalanceThroughItsRounds(t *testing.T) {
	t.Parallel()
	cluster := rig.StartCluster(t, 1, 1, "--set", "rebalancing_enabled=false")
	ctx, c := t.Context(), connect(t, api.Options{}, cluster.Proxies[0].URL)
	withBuckets(t, c)
	for _, key := range numbered("%d", 30) {
		put(t, c, key, nil)
	}
	receiver := cluster.NewTarget().Start()
	receiver.Stop() // so no round can finish

	first, second := must(c.Rebalance(ctx))(t), must(c.Rebalance(ctx))(t)
	rig.Eventually(t, "the second round is aborted", func() error { return c.Abort(ctx, second) })
	wantError(t, errorOf(c.Wait(ctx, first)), api.ErrAborted)

	receiver.Start()
	must(c.Rebalance(ctx))(t)
	moved := must(c.Wait(ctx, second))(t)
	want(t, "the number of objects moved", moved.Objects, must(c.Stats(ctx))(t).Targets["t2"].Core.NumRecvFiles)
	want(t, "what moves with no rebalance under way", must(c.WaitRebalance(ctx))(t).Objects, 0)
}

func TestUnregisterIsNeverRepeated(t *testing.T) {
	t.Parallel()
	node := rig.Up(t, "--targets", "2")
	var sent atomic.Int32
	options := meddled(t, func(r *http.Request, send send) (*http.Response, error) {
		if r.Method == http.MethodDelete {
			sent.Add(1)
			return nil, io.ErrUnexpectedEOF
		}
		return send(r)
	})
	options.RetryFor = 500 * time.Millisecond
	wantError(t, connect(t, options, node.URL).Unregister(t.Context(), "t2"), api.ErrUnavailable)
	want(t, "the number of requests", sent.Load(), 1)
}

func TestJobs(t *testing.T) {
	t.Parallel()
	_, c, origin := single(t, "--targets", "2")
	ctx, keys := t.Context(), numbered("1k/%d", 20)
	run := func(job api.Job, err error) api.Summary { return must(c.Wait(ctx, must(job, err)(t)))(t) }

	fetched := run(c.Prefetch(ctx, cloud, api.ByKeys(append(keys, "missing")...), nil))
	if fetched.Objects != 20 || fetched.Bytes != 20<<10 || fetched.NumErrors != 1 || fetched.Errors[0].Name != "missing" {
		t.Errorf("the prefetch did %+v", fetched)
	}
	want(t, "evicted by range", run(c.EvictMany(ctx, cloud, api.ByRange("1k/", `\d+`, 0, 4), nil)).Objects, 5)
	want(t, "evicted by prefix", run(c.EvictMany(ctx, cloud, api.ByPrefix(""), nil)).Objects, 15)

	put(t, c, "a", nil)
	want(t, "deleted by no keys", run(c.DeleteMany(ctx, local, api.ByKeys(), nil)).Objects, 0)
	for _, bad := range []api.Selection{{}, api.ByKeys("a", ""), api.ByRange("", "(", 0, 1), api.ByRange("", "", 2, 1), api.ByPrefix("\xff")} {
		wantError(t, errorOf(c.DeleteMany(ctx, local, bad, nil)), api.ErrInvalid)
	}
	want(t, "deleted by key", run(c.DeleteMany(ctx, local, api.ByKeys("a"), nil)).Objects, 1)
	wantError(t, errorOf(c.Wait(ctx, api.Job{Kind: api.XactionEvict, IDs: []api.XactionID{7}})), api.ErrNotFound)
	wantError(t, c.Abort(ctx, api.Job{Kind: api.XactionEvict}), api.ErrInvalid)

	gate := lab.NewGate()
	defer gate.Open()
	origin.Inject(lab.Always(lab.Fault{Hold: gate}))
	job := must(c.Prefetch(ctx, cloud, api.ByKeys(keys...), nil))(t)
	details := must(c.Xactions(ctx, api.XactionPrefetch))(t).Targets["t1"].Details
	if last := details[len(details)-1]; last.ID != job.IDs[0] || last.Status != api.XactionInProgress {
		t.Errorf("the latest prefetch is %+v, want %d running", last, job.IDs)
	}
	proc.Check(t, c.Abort(ctx, job))
	wantError(t, errorOf(c.Wait(ctx, job)), api.ErrAborted)
	job = must(c.Prefetch(ctx, cloud, api.ByKeys(keys...), &api.JobOptions{Deadline: 50 * time.Millisecond}))(t)
	wantError(t, errorOf(c.Wait(ctx, job)), api.ErrAborted)
}

func TestJobLosesItsGateway(t *testing.T) {
	t.Parallel()
	cluster := rig.StartCluster(t, 2, 1, "--set", "origin_timeout=10m")
	c := connect(t, api.Options{}, cluster.Proxies[1].URL)
	gate := lab.NewGate()
	defer gate.Open()
	withBuckets(t, c).Inject(lab.Always(lab.Fault{Hold: gate}))
	job := must(c.Prefetch(t.Context(), cloud, api.ByKeys("1k/a"), nil))(t)
	cluster.Proxies[1].Kill()
	wantError(t, errorOf(c.Wait(t.Context(), job)), api.ErrAborted)
}

func TestMoreKeysThanARequestHolds(t *testing.T) {
	t.Parallel()
	node, _, _ := single(t)
	var parts, sent atomic.Int64
	// Each part is measured, and goes on as one key, since a node built for the race detector is slow to read 72 MB of JSON.
	c := connect(t, meddled(t, func(r *http.Request, send send) (*http.Response, error) {
		if r.Method != http.MethodDelete {
			return send(r)
		}
		body, err := io.ReadAll(r.Body)
		if err != nil || len(body) > httpx.MaxControlBody {
			t.Errorf("a request has %d bytes: %v", len(body), err)
		}
		parts.Add(1)
		sent.Add(int64(bytes.Count(body, []byte("#"))))
		const short = `{"action": "evict", "value": {"objnames": ["a"]}}`
		r = r.Clone(r.Context())
		r.Body, r.ContentLength = io.NopCloser(strings.NewReader(short)), int64(len(short))
		return send(r)
	}), node.URL)
	keys := numbered(strings.Repeat("<", 1000)+"#%d", 12_000) // each takes 6 KB as JSON
	wantError(t, errorOf(c.EvictMany(t.Context(), cloud, api.ByKeys(append(keys, "")...), nil)), api.ErrInvalid)
	want(t, "the number of parts sent of a list with a bad key", parts.Load(), 0)

	summary := must(c.Wait(t.Context(), must(c.EvictMany(t.Context(), cloud, api.ByKeys(keys...), nil))(t)))(t)
	want(t, "the number of keys sent", sent.Load(), int64(len(keys)))
	want(t, "the number of parts in the summary", summary.Objects, parts.Load())
}
