package cluster_test

import (
	"fmt"
	"net/http"
	"os"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/dfc-cache/dfc/api"
	"github.com/dfc-cache/dfc/internal/testkit/proc"
	"github.com/dfc-cache/dfc/tests/internal/rig"
)

// killTogether is kill -9 with no time between the nodes.
func killTogether(nodes ...*rig.Node) {
	for _, node := range nodes {
		node.Pause()
	}
	for _, node := range nodes {
		node.Kill()
	}
}

// withVoters starts a site whose first gateway is the primary, and has it all stored.
func withVoters(t *testing.T, proxies, targets int) (s *site, keys []string) {
	t.Helper()
	s, keys = startSite(t, proxies, targets), numbered("8k/", 24)
	s.fill(cloud, keys)
	s.fill(local, keys)
	return s, keys
}

func TestPrimaryIsKilled(t *testing.T) {
	t.Parallel()
	for _, c := range []struct{ gateways, killed int }{{2, 1}, {3, 1}, {3, 2}} {
		t.Run(fmt.Sprintf("%d of %d gateways", c.killed, c.gateways), func(t *testing.T) {
			t.Parallel()
			s, keys := withVoters(t, c.gateways, 3)
			before := s.AwaitSettled()
			primary := s.Node(before.Primary.ID)
			victims := append([]*rig.Node{primary}, without(s.Proxies, primary)[:c.killed-1]...)
			survivors := without(s.Proxies, victims...)
			load := newClients(t)
			for _, gateway := range survivors {
				load.read(gateway, cloud, keys, noFailures).read(gateway, local, keys, noFailures)
			}
			load.read(survivors[0], cloud, numbered("1k/cold", 5000), noFailures).await(5)

			killTogether(victims...)
			after := s.AwaitSettled()
			if !slices.Contains(survivors, s.Node(after.Primary.ID)) || after.Version < before.Version+100 {
				t.Fatalf("the map went from %+v to %+v", before, after)
			}
			survivors[0].CreateBucket("meanwhile")
			elections := xactions(survivors[0], "props=election").Proxies[idOf(survivors[0])].Details
			if len(elections) == 0 || elections[len(elections)-1].Note != after.Primary.ID {
				t.Fatalf("%s won, and the elections are %+v", after.Primary.ID, elections)
			}

			// The old primary's stored map still names it.
			primary.Start()
			wantEqual(t, "the primary, to the old one", primary.Map().Primary.ID, after.Primary.ID)
			primary.CreateBucket("back")
			s.Start()
			wantEqual(t, "the primary", s.AwaitSettled().Primary.ID, after.Primary.ID)
			for _, gateway := range s.Proxies {
				wantEqual(t, "the buckets", strings.Join(localBuckets(gateway), " "), "back meanwhile mine")
			}
			load.stop()
		})
	}
}

func TestOldPrimaryAloneAcceptsNothing(t *testing.T) {
	t.Parallel()
	s := startSite(t, 3, 0)
	old := s.Node(s.AwaitSettled().Primary.ID)
	others := without(s.Proxies, old)
	old.Kill()
	s.AwaitSettled()
	others[0].CreateBucket("meanwhile")

	killTogether(others...)
	old.Start()
	createBucket(old, "alone").WantError(http.StatusServiceUnavailable, "primary")
	s.Start()
	for _, gateway := range s.Proxies {
		await(t, "the buckets are those of the majority", func() bool { return slices.Equal(localBuckets(gateway), []string{"meanwhile", local}) })
	}
}

func TestPausedPrimaryStepsDown(t *testing.T) {
	t.Parallel()
	s := startSite(t, 3, 0)
	old := s.Node(s.AwaitSettled().Primary.ID)
	other := without(s.Proxies, old)[0]
	old.Pause()
	awaitStatus(t, other, old, api.NodeDown)
	other.CreateBucket("taken")

	reply := inBackground(func() *rig.Reply { return createBucket(old, "taken") })
	old.Resume()
	reply().WantError(http.StatusConflict, "exists")
	s.AwaitSettled()
}

func TestSetPrimaryAndHandOverOnStop(t *testing.T) {
	t.Parallel()
	s, keys := withVoters(t, 3, 1)
	p2, p3 := s.Proxies[1], s.Proxies[2]
	load := newClients(t).read(s.gateway, local, keys, noFailures)
	for _, id := range []string{"p2", "p2", "p1", "p3"} {
		p2.Do(http.MethodPut, "/v1/cluster/proxy/"+id, nil).WantOK()
		wantEqual(t, "the primary", p2.Map().Primary.ID, id)
		wantEqual(t, "the primary, to all", s.AwaitSettled().Primary.ID, id)
	}
	p2.Do(http.MethodPut, "/v1/cluster/proxy/nobody", nil).WantError(http.StatusNotFound, "nobody")
	p2.Do(http.MethodPut, "/v1/cluster/proxy/t1", nil).WantError(http.StatusNotFound, "t1")

	p3.Stop()
	p2.CreateBucket("after")
	s.AwaitSettled()
	p2.Do(http.MethodPut, "/v1/cluster/proxy/p3", nil).WantError(http.StatusServiceUnavailable, "p3", "down")
	load.stop()
}

func TestEveryNodeIsKilledAtOnce(t *testing.T) {
	t.Parallel()
	s, keys := withVoters(t, 3, 3)
	s.gateway.SetConfig("lowwm", "61")
	load := newClients(t)
	models := load.write(s.gateway, 3, outages)
	id, buckets := s.gateway.Map().ClusterID, []string{local}
	for round := range 2 {
		load.await(20)
		buckets = append(buckets, fmt.Sprint("round", round))
		s.Proxies[2].CreateBucket(buckets[round+1])
		killTogether(s.Nodes()...)
		s.Start()
	}
	load.stop()
	for _, node := range s.Nodes() {
		wantEqual(t, "the cluster", node.Map().ClusterID, id)
		wantEqual(t, "lowwm", lowWatermark(node), 61)
	}
	wantEqual(t, "the buckets", fmt.Sprint(localBuckets(s.Proxies[1])), fmt.Sprint(buckets))
	wantObjects(t, s.gateway, cloud, keys)
	wantObjects(t, s.gateway, local, keys)
	wantListing(t, s.gateway, local, "", append(models.check(t), keys...))
}

func TestReadsGoOnWithoutAQuorum(t *testing.T) {
	t.Parallel()
	s, keys := withVoters(t, 2, 3)
	p2, survivor := s.Proxies[1], s.Targets[2]
	own := s.byOwner(local, keys)[survivor]
	killTogether(s.gateway, s.Targets[0], s.Targets[1])
	p2.Signal(syscall.SIGTERM)
	proc.Check(t, p2.Wait())

	p2.Start() // from its stored map
	for _, key := range append(numbered("1k/cold", 12), keys...) {
		awaitObject(t, p2, cloud, key)
	}
	wantObjects(t, p2, local, own)
	p2.Get(local, without(keys, own...)[0]).Want(http.StatusServiceUnavailable)
	s.Start()
	wantObjects(t, p2, local, keys)
}

func TestR27WipedFounderRejoinsOrWaits(t *testing.T) {
	t.Parallel()
	s := startSite(t, 3, 0)
	id, founder, others := s.gateway.Map().ClusterID, s.gateway, s.Proxies[1:]
	founder.Kill()
	proc.Check(t, os.RemoveAll(founder.Dir))
	s.Start()
	wantEqual(t, "the cluster", founder.Map().ClusterID, id)
	founder.CreateBucket("second")

	killTogether(s.Proxies...)
	proc.Check(t, os.RemoveAll(founder.Dir))
	seen := len(founder.Log())
	founder.Launch()
	await(t, "the founder says why it waits", func() bool { return strings.Contains(founder.Log()[seen:], "waiting for a cluster") })
	founder.Do(http.MethodGet, "/v1/health", nil).Want(http.StatusServiceUnavailable)
	s.Start()
	wantEqual(t, "the cluster", founder.Map().ClusterID, id)
	founder.CreateBucket("third")
	wantEqual(t, "the buckets", strings.Join(localBuckets(others[0]), " "), "mine second third")
}

func TestR31AllNodesReturnOnNewAddresses(t *testing.T) {
	t.Parallel()
	for name, shape := range map[string][2]int{"three gateways": {3, 1}, "two gateways and a target": {2, 1}} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s, keys := withVoters(t, shape[0], shape[1])
			id := s.gateway.Map().ClusterID
			for _, node := range s.Nodes() {
				node.Stop()
				node.MoveTo(rig.FreeAddr(t))
			}
			for _, node := range s.Nodes() {
				setFlag(node, "--join", rig.JoinList(s.Proxies...))
			}
			s.Start()
			m := s.AwaitSettled()
			wantEqual(t, "the cluster", m.ClusterID, id)
			wantEqual(t, "the primary's address", m.Primary.URL, s.Node(m.Primary.ID).URL)
			s.gateway.CreateBucket("after")
			wantObjects(t, s.Proxies[1], local, keys)
		})
	}
}
