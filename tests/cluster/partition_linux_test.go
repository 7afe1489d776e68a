package cluster_test

import (
	"fmt"
	"net/http"
	"slices"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/dfc-cache/dfc/api"
	"github.com/dfc-cache/dfc/tests/internal/rig"
)

// startOnHosts starts a site of three gateways and three targets, each in a network namespace of its own.
func startOnHosts(t *testing.T) (*site, *rig.Network) {
	t.Helper()
	network := rig.NewNetwork(t)
	s := newSite(t, 3, 3)
	for _, node := range s.Nodes() {
		network.Host(node)
	}
	for _, node := range s.Nodes() {
		setFlag(node, "--join", rig.JoinList(s.Proxies...))
	}
	network.ServeEverywhere(s.origin.Addr, s.origin)
	return s.start(), network
}

// race has every gateway try to create the same buckets, one after the other. Two
// primaries would both say yes to one name, or lose what one of them had accepted.
type race struct {
	next     atomic.Int64
	mu       sync.Mutex
	accepted map[string]*rig.Node
}

func (r *race) enter(load *clients, gateway *rig.Node) {
	own := int64(0)
	load.repeat(func() error {
		own = max(own, r.next.Load()-1)
		name := fmt.Sprint("race", own)
		reply := createBucket(gateway, name)
		switch {
		case outages.excuses(reply):
			return nil
		case reply.Status == http.StatusConflict:
			own++
			return nil
		case reply.Failed():
			return reply.Check(http.StatusOK)
		}
		own++
		r.next.Store(own)
		r.mu.Lock()
		defer r.mu.Unlock()
		if other := r.accepted[name]; other != nil {
			return fmt.Errorf("both %s and %s created %s", other, gateway, name)
		}
		r.accepted[name] = gateway
		return nil
	})
}

func TestPartition(t *testing.T) {
	t.Parallel()
	s, network := startOnHosts(t)
	keys := numbered("8k/", 24)
	s.fill(cloud, keys)
	s.fill(local, keys)
	held := s.byOwner(local, keys)
	changes := &race{accepted: map[string]*rig.Node{}}

	// A gateway and a target are at most two of the five voters.
	for round, withPrimary := range []bool{true, false} {
		primary := s.Node(s.AwaitSettled().Primary.ID)
		inside, target := primary, s.Targets[round]
		if !withPrimary {
			inside = without(s.Proxies, primary)[0]
		}
		outside := without(s.Proxies, inside)[0]
		load := newClients(t).read(inside, local, held[target], noFailures)
		racing := newClients(t)
		for _, gateway := range s.Proxies {
			changes.enter(racing, gateway)
		}
		racing.await(3)

		network.Partition(inside, target)
		awaitStatus(t, outside, inside, api.NodeDown)
		awaitStatus(t, outside, target, api.NodeDown)
		outside.CreateBucket(fmt.Sprint("majority", round))
		racing.cancel()
		refusals := []func() *rig.Reply{
			inBackground(func() *rig.Reply { return createBucket(inside, fmt.Sprint("majority", round)) }),
			inBackground(func() *rig.Reply { return inside.Do(http.MethodPut, "/v1/cluster/proxy/"+idOf(inside), nil) }),
		}
		for _, refusal := range refusals {
			refusal().WantError(http.StatusServiceUnavailable, "primary")
		}
		cold := numbered(fmt.Sprint("1k/cold", round), 12)
		for _, gateway := range []*rig.Node{inside, outside} {
			wantObjects(t, gateway, cloud, slices.Concat(keys, cold))
		}
		outside.Get(local, held[target][0]).Want(http.StatusServiceUnavailable)
		inside.Get(local, without(keys, held[target]...)[0]).Want(http.StatusServiceUnavailable)
		load.stop() // the first news from the majority is that the target is down

		network.Partition()
		s.AwaitSettled()
		racing.running.Wait()
		racing.wantNoFault()
		inside.CreateBucket(fmt.Sprint("healed", round))
	}

	s.AwaitSettled()
	all := localBuckets(s.gateway)
	for name, gateway := range changes.accepted {
		if !slices.Contains(all, name) {
			t.Errorf("%s created %s, which is lost", gateway, name)
		}
	}
	for _, gateway := range s.Proxies {
		await(t, "all gateways have the same buckets", func() bool { return slices.Equal(localBuckets(gateway), localBuckets(s.gateway)) })
		wantObjects(t, gateway, local, keys)
	}
}
