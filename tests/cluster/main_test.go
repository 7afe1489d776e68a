// Package cluster_test tests gateways and targets as separate processes, through the REST API.
// A test whose name holds a number such as R27 reproduces a fault that users of other caches have met.
package cluster_test

import (
	"errors"
	"flag"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/johannesboyne/gofakes3"
	"github.com/johannesboyne/gofakes3/backend/s3mem"
	"golang.org/x/sync/errgroup"

	"github.com/dfc-cache/dfc/api"
	"github.com/dfc-cache/dfc/internal/testkit/proc"
	"github.com/dfc-cache/dfc/internal/wire"
	"github.com/dfc-cache/dfc/tests/internal/lab"
	"github.com/dfc-cache/dfc/tests/internal/rig"
)

// The buckets of most tests.
const (
	cloud = "data"
	local = "mine"
)

func TestMain(m *testing.M) {
	_ = flag.Set("test.parallel", "3") // these tests often wait; the command line still wins
	os.Exit(rig.Main(m))
}

// site is a cluster with a lab origin as the bucket cloud, and the bucket local.
type site struct {
	*rig.Cluster
	t       *testing.T
	gateway *rig.Node // the first
	origin  *lab.Origin
}

func startSite(t *testing.T, proxies, targets int, args ...string) *site {
	t.Helper()
	return newSite(t, proxies, targets, args...).start()
}

func newSite(t *testing.T, proxies, targets int, args ...string) *site {
	t.Helper()
	s := &site{t: t, origin: lab.StartOrigin(t), Cluster: rig.NewCluster(t, proxies, targets, args...)}
	s.gateway = s.Proxies[0]
	return s
}

func (s *site) start() *site {
	s.t.Helper()
	s.Start()
	s.gateway.Attach(cloud, s.origin.HTTP())
	s.gateway.CreateBucket(local)
	return s
}

// behindValves makes all traffic to each of the stopped nodes pass a valve.
func behindValves(t *testing.T, nodes ...*rig.Node) map[*rig.Node]*lab.Valve {
	t.Helper()
	valves := map[*rig.Node]*lab.Valve{}
	for _, node := range nodes {
		valves[node] = lab.StartValve(t, node.Addr)
		node.Args = append(node.Args, "--advertise", "http://"+valves[node].Addr)
	}
	return valves
}

// numbered returns n keys: the prefix with 0000, 0001, ...
func numbered(prefix string, n int) []string {
	keys := make([]string, n)
	for i := range keys {
		keys[i] = fmt.Sprintf("%s%04d", prefix, i)
	}
	return keys
}

// each calls check for all keys, a few at a time, and wants no error.
func each(t *testing.T, keys []string, check func(key string) error) {
	t.Helper()
	var group errgroup.Group
	group.SetLimit(4)
	for _, key := range keys {
		group.Go(func() error { return check(key) })
	}
	proc.Check(t, group.Wait())
}

// fill gives a bucket the first versions of lab objects: the bucket cloud by reading them, any other by writing.
func (s *site) fill(bucket string, keys []string) {
	s.t.Helper()
	if bucket != cloud {
		each(s.t, keys, func(key string) error { return s.gateway.Put(bucket, key, lab.Bytes(key, 1)).Check(http.StatusOK) })
		return
	}
	wantObjects(s.t, s.gateway, cloud, keys)
	for _, key := range keys {
		s.gateway.AwaitCached(cloud, key)
	}
}

// wantObjects reads the first versions of lab objects.
func wantObjects(t *testing.T, via *rig.Node, bucket string, keys []string) {
	t.Helper()
	each(t, keys, func(key string) error { return via.Get(bucket, key).CheckBytes(http.StatusOK, lab.Bytes(key, 1)) })
}

func wantListing(t *testing.T, via *rig.Node, bucket, prefix string, keys []string) {
	t.Helper()
	got, want := rig.Names(via.ListAll(bucket, api.ListRequest{Prefix: prefix})), slices.Sorted(slices.Values(keys))
	if !slices.Equal(got, want) {
		t.Fatalf("%s lists %d names, want %d; it lacks %.200q and has also %.200q",
			bucket, len(got), len(want), fmt.Sprint(without(want, got...)), fmt.Sprint(without(got, want...)))
	}
}

func without[T comparable](all []T, some ...T) []T {
	return slices.DeleteFunc(slices.Clone(all), func(item T) bool { return slices.Contains(some, item) })
}

func idOf(node *rig.Node) string { return node.Args[slices.Index(node.Args, "--id")+1] }

// setFlag replaces the value of a flag, or adds the flag.
func setFlag(node *rig.Node, name, value string) {
	if i := slices.Index(node.Args, name); i >= 0 {
		node.Args[i+1] = value
	} else {
		node.Args = append(node.Args, name, value)
	}
}

// byOwner groups keys by the target that the gateway sends them to.
func (s *site) byOwner(bucket string, keys []string) map[*rig.Node][]string {
	s.t.Helper()
	byURL, owned := map[string]*rig.Node{}, map[*rig.Node][]string{}
	for id, target := range s.gateway.Map().Targets {
		byURL[target.URL] = s.Node(id)
	}
	for _, key := range keys {
		owner := byURL[s.gateway.Owner(bucket, key)]
		owned[owner] = append(owned[owner], key)
	}
	return owned
}

// wantOnOwners wants each running target to have a file for each key that it owns, and no other.
func (s *site) wantOnOwners(bucket string, keys []string) {
	s.t.Helper()
	owned := s.byOwner(bucket, keys)
	rig.Eventually(s.t, "every object of "+bucket+" is on its owner alone", func() error {
		for _, target := range s.Targets {
			files := target.Mountpath(0).LocalFiles()
			if bucket == cloud {
				files = target.Mountpath(0).CacheFiles()
			}
			if target.Running() && len(files) != len(owned[target]) {
				return fmt.Errorf("%s owns %d and has %d", target, len(owned[target]), len(files))
			}
		}
		return nil
	})
}

func (s *site) wantIdleOrigin() {
	s.t.Helper()
	if requests := s.origin.Requests(); len(requests) > 0 {
		s.t.Fatalf("the origin got %d requests, the first %+v", len(requests), requests[0])
	}
}

func wantEqual[T comparable](t *testing.T, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Fatalf("%s: got %+v, want %+v", what, got, want)
	}
}

func wantText(t *testing.T, text string, words ...string) {
	t.Helper()
	for _, word := range words {
		if !strings.Contains(text, word) {
			t.Fatalf("want %q in:\n%s", word, text)
		}
	}
}

// await waits until a condition holds.
func await(t *testing.T, what string, holds func() bool) {
	t.Helper()
	rig.Eventually(t, what, func() error {
		if !holds() {
			return errors.New("it is not so")
		}
		return nil
	})
}

// gone is the status of a node that is not in the map.
const gone api.NodeStatus = ""

func statusIn(m api.ClusterMap, id string) api.NodeStatus {
	return m.Targets[id].Status + m.Proxies[id].Status
}

// awaitStatus waits until the map of via gives a node the status.
func awaitStatus(t *testing.T, via, node *rig.Node, want api.NodeStatus) {
	t.Helper()
	await(t, fmt.Sprintf("%s has the status %q", node, want), func() bool { return statusIn(via.Map(), idOf(node)) == want })
}

func putCluster(via *rig.Node, action, name string, value any) *rig.Reply {
	return via.Action(http.MethodPut, "/v1/cluster", action, name, value)
}

func createBucket(via *rig.Node, name string) *rig.Reply {
	return via.Action(http.MethodPost, rig.BucketPath(name), wire.ActCreate, "", nil)
}

func unregister(via, target *rig.Node) *rig.Reply {
	return via.Do(http.MethodDelete, "/v1/cluster/daemon/"+idOf(target), nil)
}

func localBuckets(via *rig.Node) []string {
	var names api.BucketNames
	via.Do(http.MethodGet, "/v1/buckets/*?local=true", nil).Decode(&names)
	return names.Local
}

// inBackground sends a request, and returns a function that waits for its reply.
func inBackground(send func() *rig.Reply) func() *rig.Reply {
	reply := make(chan *rig.Reply, 1)
	go func() { reply <- send() }()
	return func() *rig.Reply { return <-reply }
}

// store is an S3 bucket that can be written and listed.
type store struct {
	t       *testing.T
	backend *s3mem.Backend
	origin  string
}

func startStore(t *testing.T) *store {
	t.Helper()
	backend := s3mem.New()
	proc.Check(t, backend.CreateBucket(lab.Bucket))
	server := httptest.NewServer(gofakes3.New(backend).Server())
	t.Cleanup(server.Close)
	return &store{t, backend, lab.S3At(server.Listener.Addr().String())}
}

// put stores the first versions of lab objects.
func (s *store) put(keys []string) {
	s.t.Helper()
	for _, key := range keys {
		data := lab.Open(key, 1)
		_, err := s.backend.PutObject(lab.Bucket, key, map[string]string{"Last-Modified": "Thu, 01 Jan 2026 00:00:00 GMT"}, data, data.Size(), nil)
		proc.Check(s.t, err)
	}
}

func (s *store) count() int {
	s.t.Helper()
	list, err := s.backend.ListBucket(lab.Bucket, &gofakes3.Prefix{}, gofakes3.ListBucketPage{})
	proc.Check(s.t, err)
	return len(list.Contents)
}
