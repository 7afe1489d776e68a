package cluster_test

import (
	"fmt"
	"maps"
	"net/http"
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/dfc-cache/dfc/api"
	"github.com/dfc-cache/dfc/cmn"
	"github.com/dfc-cache/dfc/internal/testkit/proc"
	"github.com/dfc-cache/dfc/internal/wire"
	"github.com/dfc-cache/dfc/tests/internal/lab"
	"github.com/dfc-cache/dfc/tests/internal/rig"
)

// selection is the value of a list or range message.
type selection struct {
	Names    []string `json:"objnames,omitempty"`
	Prefix   string   `json:"prefix"`
	Regex    string   `json:"regex"`
	Range    string   `json:"range"`
	Deadline any      `json:"deadline,omitempty"` // text or nanoseconds
	Wait     bool     `json:"wait"`
}

func startJob(via *rig.Node, action, bucket string, names selection) *rig.Reply {
	if action == wire.ActPrefetch {
		return via.Action(http.MethodPost, rig.BucketPath(bucket), action, "", names)
	}
	return via.Action(http.MethodDelete, rig.BucketPath(bucket)+"/", action, "", names)
}

func xactionID(t *testing.T, reply *rig.Reply) api.XactionID {
	t.Helper()
	id, err := strconv.ParseInt(reply.WantOK().Header.Get(wire.HeaderXaction), 10, 64)
	proc.Check(t, err)
	return api.XactionID(id)
}

func xactions(via *rig.Node, query string) (stats api.XactionStats) {
	via.Do(http.MethodGet, "/v1/cluster?what=xaction&"+query, nil).Decode(&stats)
	return stats
}

func xactionByID(via *rig.Node, id api.XactionID) api.XactionStats {
	return xactions(via, fmt.Sprint("id=", id))
}

// total adds up the nodes' parts. It is in progress if any is, and otherwise aborted if any is.
func total(stats api.XactionStats) (sum api.Xaction) {
	precedence := []api.XactionStatus{"", api.XactionCompleted, api.XactionAborted, api.XactionInProgress}
	for _, node := range slices.AppendSeq(slices.Collect(maps.Values(stats.Targets)), maps.Values(stats.Proxies)) {
		for _, part := range node.Details {
			if slices.Index(precedence, part.Status) > slices.Index(precedence, sum.Status) {
				sum.Kind, sum.Status, sum.Note, sum.StartTime, sum.EndTime = part.Kind, part.Status, part.Note, part.StartTime, part.EndTime
			}
			sum.Objects, sum.Bytes, sum.NumErrors = sum.Objects+part.Objects, sum.Bytes+part.Bytes, sum.NumErrors+part.NumErrors
			sum.Errors = append(sum.Errors, part.Errors...)
		}
	}
	return sum
}

func awaitXaction(t *testing.T, via *rig.Node, id api.XactionID) (sum api.Xaction) {
	t.Helper()
	rig.Eventually(t, "the xaction ends", func() error {
		senders := via.Map().Senders // one that has yet to begin has no record
		sum = total(xactionByID(via, id))
		if sum.Status == "" || sum.Status == api.XactionInProgress || sum.Kind == api.XactionRebalance && sum.Status == api.XactionCompleted && len(senders) > 0 {
			return fmt.Errorf("it is %+v, with the senders %q", sum, senders)
		}
		return nil
	})
	return total(xactionByID(via, id))
}

// wantJob runs a job with wait, and wants it complete when the reply comes.
func wantJob(t *testing.T, via *rig.Node, action, bucket string, names selection, objects int) api.Xaction {
	t.Helper()
	names.Wait = true
	sum := total(xactionByID(via, xactionID(t, startJob(via, action, bucket, names))))
	if string(sum.Kind) != action || sum.Status != api.XactionCompleted || int(sum.Objects) != objects || sum.NumErrors > 0 || sum.EndTime.Before(sum.StartTime) {
		t.Fatalf("%s in %s: got %.1000s, want %d objects done", action, bucket, fmt.Sprintf("%+v", sum), objects)
	}
	return sum
}

func TestF4RangesOfACloudBucketHaveNoLimit(t *testing.T) {
	t.Parallel()
	s, origin, keys := startSite(t, 1, 2), startStore(t), numbered("9b/test-", 11_000) // more than ten pages
	origin.put(keys)
	s.gateway.Attach(cloud, origin.origin)
	cached := func() (names []string) {
		for _, entry := range s.gateway.ListAll(cloud, api.ListRequest{Props: "iscached", Prefix: "9b/test-99"}) {
			if entry.IsCached {
				names = append(names, entry.Name)
			}
		}
		return names
	}
	run := wantJob(t, s.gateway, wire.ActPrefetch, cloud, selection{Prefix: "9b/test-", Regex: `^\d*0$`, Range: "0:"}, 1100)
	wantEqual(t, "bytes prefetched", run.Bytes, 9*1100)
	wantEqual(t, "cached objects on the last page", len(cached()), 10)
	var files, bytes int64
	for _, target := range xactions(s.gateway, "props=prefetch").Targets {
		files, bytes = files+target.NumFilesPrefetched, bytes+target.NumBytesPrefetched
	}
	wantEqual(t, "the totals", fmt.Sprint(files, bytes), "1100 9900")

	wantJob(t, s.gateway, wire.ActEvict, cloud, selection{Prefix: "9b/test-", Regex: `\d+`, Range: ":9950"}, 996)
	wantEqual(t, "cached objects", fmt.Sprint(cached()), "[9b/test-9960 9b/test-9970 9b/test-9980 9b/test-9990]")
	wantJob(t, s.gateway, wire.ActEvict, cloud, selection{Names: keys[:4000]}, 4000)
	wantEqual(t, "objects at the origin", origin.count(), len(keys))

	wantJob(t, s.gateway, wire.ActDelete, cloud, selection{Prefix: "9b/test-", Regex: `\d+`, Range: "9900:10099"}, 200)
	wantJob(t, s.gateway, wire.ActDelete, cloud, selection{Names: keys[10_990:]}, 10)
	wantEqual(t, "objects at the origin", origin.count(), len(keys)-210)
	s.gateway.Get(cloud, "9b/test-9990").Want(http.StatusNotFound)
}

func TestF4RangesOfALocalBucketHaveNoLimit(t *testing.T) {
	t.Parallel()
	s, keys := startSite(t, 1, 2), numbered("1b/", 2400) // more than a page on each target
	s.fill(local, keys)
	wantJob(t, s.gateway, wire.ActEvict, local, selection{}, 0)
	wantJob(t, s.gateway, wire.ActDelete, local, selection{Prefix: "1b", Regex: `\d+`, Range: "0:0"}, 1)
	wantJob(t, s.gateway, wire.ActDelete, local, selection{Prefix: "1b/", Regex: `\d+`, Range: "100:2349", Deadline: "10m"}, 2250)
	wantListing(t, s.gateway, local, "", slices.Concat(keys[1:100], keys[2350:]))

	run := awaitXaction(t, s.gateway, xactionID(t, startJob(s.gateway, wire.ActDelete, local, selection{Names: keys, Deadline: 10 * time.Minute})))
	wantEqual(t, "the status, objects and errors", fmt.Sprint(run.Status, " ", run.Objects, run.NumErrors, len(run.Errors)), "Completed 149 2251 200")
	s.wantOnOwners(local, nil)
}

func TestF3BadSelectionTouchesNothing(t *testing.T) {
	t.Parallel()
	s, keys := withVoters(t, 1, 2)
	s.origin.Reset()
	for cause, bad := range map[string]selection{
		"regex": {Regex: `(\d`}, "abc": {Regex: `\d+`, Range: "abc:10"}, "1x": {Regex: `\d+`, Range: "0:1x"},
		"MIN:MAX": {Regex: `\d+`, Range: "10"}, "above": {Regex: `\d+`, Range: "9:1"},
		"deadline": {Deadline: "soon"}, "negative": {Deadline: -1}, "objnames[1]": {Names: []string{keys[0], ""}},
	} {
		bad.Wait = true
		startJob(s.gateway, wire.ActDelete, local, bad).WantError(http.StatusBadRequest, cause)
		startJob(s.gateway, wire.ActEvict, cloud, bad).WantError(http.StatusBadRequest, cause)
		startJob(s.gateway, wire.ActPrefetch, cloud, bad).WantError(http.StatusBadRequest, cause)
	}
	s.gateway.Action(http.MethodDelete, rig.BucketPath(local), wire.ActDelete, "", nil).WantError(http.StatusBadRequest, "objnames")
	startJob(s.gateway, wire.ActPrefetch, local, selection{Wait: true}).WantError(http.StatusBadRequest, "local")
	startJob(s.gateway, wire.ActDelete, "missing", selection{}).WantError(http.StatusNotFound, "missing")
	s.gateway.Do(http.MethodGet, "/v1/cluster?what=xaction&props=nap", nil).WantError(http.StatusBadRequest, "nap")
	putCluster(s.gateway, wire.ActAbort, "", 987654321).WantError(http.StatusNotFound, "987654321")

	for _, kind := range []string{"delete", "evict", "prefetch"} {
		wantEqual(t, "xactions of the kind "+kind, total(xactions(s.gateway, "props="+kind)).Status, "")
	}
	wantObjects(t, s.gateway, local, keys)
	wantObjects(t, s.gateway, cloud, keys)
	s.wantIdleOrigin()
}

// holdKeys makes the origin hold the requests for some keys at a gate.
func (s *site) holdKeys(keys []string) *lab.Gate {
	gate := lab.NewGate()
	s.origin.Inject(func(r lab.Request) lab.Fault {
		if slices.Contains(keys, r.Key) {
			return lab.Fault{Hold: gate}
		}
		return lab.Fault{}
	})
	return gate
}

func TestProgressErrorsAbortAndDeadline(t *testing.T) {
	t.Parallel()
	s, keys := startSite(t, 2, 2, "--set=origin_timeout=10m"), numbered("4k/", 20)
	p2 := s.Proxies[1]
	gate := s.holdKeys(keys[15:])
	id := xactionID(t, startJob(s.gateway, wire.ActPrefetch, cloud, selection{Names: append(keys, "no-such-object")}))
	var run api.Xaction
	await(t, "another gateway shows the progress", func() bool {
		run = total(xactionByID(p2, id))
		return run.Objects == 15 && run.NumErrors == 1
	})
	if run.Status != api.XactionInProgress || !run.EndTime.IsZero() || run.Bytes != 15*4*cmn.KiB || run.Errors[0].Name != "no-such-object" {
		t.Fatalf("got %+v", run)
	}
	putCluster(p2, wire.ActAbort, "", id).WantOK()
	run = awaitXaction(t, p2, id)
	wantEqual(t, "the status and objects", fmt.Sprint(run.Status, " ", run.Objects), "Aborted 15")

	// F10: a call that waits ends at its deadline, even one that has passed before the job begins.
	for _, deadline := range []any{"300ms", 1} {
		run = awaitXaction(t, p2, xactionID(t, startJob(p2, wire.ActPrefetch, cloud, selection{Names: keys, Deadline: deadline, Wait: true})))
		wantEqual(t, "the status", run.Status, api.XactionAborted)
	}

	// So does one whose job is aborted; and a job does not seem to run on when its gateway has died.
	awaitRunning := func() {
		await(t, "the job runs", func() bool {
			return total(api.XactionStats{Targets: xactions(s.gateway, "props=prefetch").Targets}).Status == api.XactionInProgress
		})
	}
	await(t, "no job runs", func() bool { return total(xactions(p2, "props=prefetch")).Status != api.XactionInProgress })
	waiting := inBackground(func() *rig.Reply { return startJob(p2, wire.ActPrefetch, cloud, selection{Names: keys, Wait: true}) })
	awaitRunning()
	putCluster(s.gateway, wire.ActAbort, "prefetch", nil).WantOK()
	waiting().WantError(http.StatusConflict, "aborted")
	id = xactionID(t, startJob(p2, wire.ActPrefetch, cloud, selection{Names: keys}))
	p2.Kill()
	awaitStatus(t, s.gateway, p2, api.NodeDown)
	wantText(t, awaitXaction(t, s.gateway, id).Note, "gateway")

	gate.Open()
	wantJob(t, s.gateway, wire.ActPrefetch, cloud, selection{Names: keys}, 20)
	s.origin.Reset()
	wantObjects(t, s.gateway, cloud, keys)
	s.wantIdleOrigin()
}

func TestJobOutlivesATarget(t *testing.T) {
	t.Parallel()
	s, keys := startSite(t, 1, 2, "--set=origin_timeout=10m"), numbered("4k/", 20)
	victim := s.Targets[0]
	s.fill(local, keys)
	held, stuck := s.byOwner(local, keys)[victim], s.byOwner(cloud, keys)[victim]
	gate := s.holdKeys(stuck)
	id := xactionID(t, startJob(s.gateway, wire.ActPrefetch, cloud, selection{Names: keys}))
	await(t, "the target is at work", func() bool { return gate.Waiting() == len(stuck) })
	victim.Kill()
	gate.Open()
	awaitStatus(t, s.gateway, victim, api.NodeDown)
	run := awaitXaction(t, s.gateway, id)
	wantEqual(t, "the status, objects and errors", fmt.Sprint(run.Status, " ", run.Objects, run.Errors), "Completed 20 []")

	// Nobody stands in for local objects, and a delete says so.
	startJob(s.gateway, wire.ActDelete, local, selection{Wait: true}).WantError(http.StatusServiceUnavailable, "t1")
	run = awaitXaction(t, s.gateway, xactionID(t, startJob(s.gateway, wire.ActDelete, local, selection{Names: keys})))
	wantEqual(t, "errors", int(run.NumErrors), len(held))
	s.Start()
	wantListing(t, s.gateway, local, "", held)
}

func TestEvictionIsAnXactionAndHistoryIsBounded(t *testing.T) {
	t.Parallel()
	s := startSite(t, 1, 1, "--set=cache_size=2MiB")
	wantObjects(t, s.gateway, cloud, numbered("128k/", 40))
	await(t, "an lru xaction has evicted something", func() bool {
		run := total(xactions(s.gateway, "props=lru"))
		return run.Status == api.XactionCompleted && run.Objects > 0 && run.Bytes >= run.Objects*128*cmn.KiB
	})

	const jobs, kept = 70, 64
	var last api.XactionID
	for range jobs {
		last = xactionID(t, startJob(s.gateway, wire.ActEvict, cloud, selection{Names: []string{"1k/x"}, Wait: true}))
	}
	stats := xactions(s.gateway, "props=evict")
	for _, history := range [][]api.Xaction{stats.Targets["t1"].Details, stats.Proxies["p1"].Details} {
		wantEqual(t, "remembered runs", len(history), kept)
		wantEqual(t, "the latest", history[kept-1].ID, last)
	}
	wantEqual(t, "the runs of another kind", total(xactions(s.gateway, "props=lru")).Status, api.XactionCompleted)
}
