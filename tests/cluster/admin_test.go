package cluster_test

import (
	"encoding/json"
	"fmt"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"testing"

	"github.com/dfc-cache/dfc/api"
	"github.com/dfc-cache/dfc/internal/testkit/proc"
	"github.com/dfc-cache/dfc/internal/wire"
	"github.com/dfc-cache/dfc/tests/internal/lab"
	"github.com/dfc-cache/dfc/tests/internal/rig"
)

func lowWatermark(node *rig.Node) int {
	var config struct {
		LRU struct {
			Low int `json:"lowwm"`
		} `json:"lru_config"`
	}
	node.Do(http.MethodGet, "/v1/daemon?what=config", nil).Decode(&config)
	return config.LRU.Low
}

func register(t *testing.T, via, node *rig.Node) *rig.Reply {
	t.Helper()
	host, port, _ := net.SplitHostPort(node.Addr)
	body, err := json.Marshal(api.Node{IPAddr: host, Port: port, ID: idOf(node), URL: node.URL})
	proc.Check(t, err)
	return via.Do(http.MethodPost, "/v1/cluster/register", body)
}

func TestJoinThroughAnyMember(t *testing.T) {
	t.Parallel()
	s := startSite(t, 2, 1)
	s.gateway.SetConfig("lowwm", "55")
	setFlag(s.NewTarget(), "--join", s.Proxies[1].URL)
	s.Start()
	setFlag(s.NewTarget(), "--join", s.Targets[1].Addr)
	s.Proxies = append(s.Proxies, rig.New(t, "proxy", "--id", "p3", "--join", s.Targets[0].URL))
	s.Start()
	for _, node := range s.Nodes() {
		wantEqual(t, "lowwm on "+idOf(node), lowWatermark(node), 55)
	}

	// The join list may name a primary of the past, or lead nowhere once the node knows its peers.
	s.gateway.Kill()
	s.NewTarget().Start()
	s.Targets[0].Stop()
	setFlag(s.Targets[0], "--join", s.gateway.URL)
	s.Targets[0].Start()
	wantEqual(t, "targets", len(s.AwaitSettled().Targets), 4)
}

func TestStrangersAndDuplicatesAreRefused(t *testing.T) {
	t.Parallel()
	s, other := startSite(t, 1, 1), startSite(t, 1, 1)
	before := s.AwaitSettled()
	join := "--join=" + s.gateway.URL
	wantText(t, rig.New(t, "target", "--id=t1", join).Refused(), "duplicate id", s.Targets[0].URL)
	wantText(t, rig.New(t, "proxy", "--id=p1", join).Refused(), "duplicate id", s.gateway.URL)
	wantText(t, rig.New(t, "proxy", "--id=t1", join).Refused(), "belongs to a target")

	stranger := other.NewTarget().Start()
	register(t, s.gateway, stranger).WantError(http.StatusConflict, "cluster")
	stranger.Stop()
	setFlag(stranger, "--join", s.gateway.URL)
	wantText(t, stranger.Refused(), "another cluster", before.ClusterID, other.gateway.Map().ClusterID)
	wantEqual(t, "the map's version", s.gateway.Map().Version, before.Version)
	s.fill(local, []string{"1k/still-works"})

	setFlag(stranger, "--join", other.gateway.URL)
	stranger.Start()
}

func TestAnyGatewayTakesEveryCall(t *testing.T) {
	t.Parallel()
	s, keys := startSite(t, 2, 2), numbered("1k/", 20)
	primary := s.Node(s.gateway.Map().Primary.ID)
	other := without(s.Proxies, primary)[0]
	other.CreateBucket("first")
	createBucket(other, "first").WantError(http.StatusConflict, "exists")
	s.fill("first", keys)
	other.Action(http.MethodPost, rig.BucketPath("first"), wire.ActRenameLB, "second", nil).WantOK()
	wantObjects(t, primary, "second", keys)
	other.SetProps("second", api.BucketProps{CloudProvider: "dfc", NextTierURL: "http://tier.invalid:8080"})
	primary.Do(http.MethodHead, rig.BucketPath("second"), nil).WantOK().WantHeader(wire.HeaderNextTierURL, "http://tier.invalid:8080")

	var puts, gets int64
	stats := other.Stats()
	for _, target := range stats.Targets {
		puts, gets = puts+target.Core.NumPut, gets+target.Core.NumGet
	}
	wantEqual(t, "targets, puts and gets", fmt.Sprint(len(stats.Targets), puts, gets), "2 20 20")
	var own api.TargetStats
	s.Targets[0].Do(http.MethodGet, "/v1/daemon?what=stats", nil).Decode(&own)
	wantEqual(t, "the puts of t1", own.Core.NumPut, stats.Targets["t1"].Core.NumPut)

	other.Action(http.MethodDelete, rig.BucketPath("second"), wire.ActDestroy, "", nil).WantOK()
	primary.Get("second", keys[0]).Want(http.StatusNotFound)
	s.wantOnOwners(local, nil)
	wantEqual(t, "the status of the rebalance", awaitXaction(t, other, xactionID(t, putCluster(other, wire.ActRebalance, "", nil))).Status, api.XactionCompleted)
}

func TestClusterWideSettings(t *testing.T) {
	t.Parallel()
	s := startSite(t, 2, 2)
	p2, t1, t2 := s.Proxies[1], s.Targets[0], s.Targets[1]
	t1.Action(http.MethodPut, "/v1/daemon", wire.ActSetConfig, "lowwm", "10").WantOK()
	wantEqual(t, "lowwm on t1 and t2", fmt.Sprint(lowWatermark(t1), lowWatermark(t2)), "10 75")
	t2.Stop()
	p2.SetConfig("lowwm", "60")
	wantEqual(t, "lowwm on t1", lowWatermark(t1), 60)
	putCluster(p2, wire.ActSetConfig, "lowwm", "95").WantError(http.StatusBadRequest, "highwm")
	putCluster(p2, wire.ActSetConfig, "lowvm", "50").WantError(http.StatusBadRequest, "lowwm")
	putCluster(p2, wire.ActSetConfig, "lowwm", 50).WantError(http.StatusBadRequest, "string")

	flagged := s.NewTarget("--set=lowwm=20")
	s.Start()
	for _, node := range without(s.Nodes(), flagged) {
		wantEqual(t, "lowwm on "+idOf(node), lowWatermark(node), 60)
	}
	wantEqual(t, "lowwm where a flag gives it", lowWatermark(flagged), 20)
}

func TestShutdown(t *testing.T) {
	t.Parallel()
	s, keys := withVoters(t, 3, 2)
	shutDown := func(node *rig.Node, query string) *rig.Reply {
		return node.Action(http.MethodPut, "/v1/daemon"+query, wire.ActShutdown, "", nil)
	}
	target, primary := s.Targets[0], s.Node(s.gateway.Map().Primary.ID)
	other := without(s.Proxies, primary)[0]

	// A read that is open when its target is told to stop is finished.
	slow := s.byOwner(cloud, numbered("200k/", 20))[target][0]
	gate := lab.NewGate()
	s.origin.Inject(lab.Always(lab.Fault{Hold: gate}))
	read := inBackground(func() *rig.Reply { return other.Get(cloud, slow) })
	await(t, "the read reaches the origin", func() bool { return gate.Waiting() > 0 })
	shutDown(target, "").WantOK()
	awaitStatus(t, other, target, api.NodeDown)
	gate.Open()
	read().WantBytes(lab.Bytes(slow, 1))
	proc.Check(t, target.Wait())
	s.Start()

	shutDown(primary, "").WantError(http.StatusBadRequest, "force")
	shutDown(primary, "?force=true").WantOK()
	proc.Check(t, primary.Wait())
	s.AwaitSettled()
	s.Start()

	putCluster(other, wire.ActShutdown, "", nil).WantOK()
	for _, node := range s.Nodes() {
		proc.Check(t, node.Wait())
	}
	s.Start()
	wantObjects(t, primary, local, keys)
}

func TestUnregisterAndRegister(t *testing.T) {
	t.Parallel()
	s, keys := withVoters(t, 2, 2)
	p2, t1, t2 := s.Proxies[1], s.Targets[0], s.Targets[1]
	s.origin.Reset()
	returns := []func(){
		func() { t2.Do(http.MethodPost, "/v1/daemon/register", nil).WantOK() },
		func() {
			var table api.BucketTable
			register(t, p2, t2).Decode(&table)
			wantEqual(t, "local buckets in the reply", len(table.Local), 1)
		},
		t2.Restart,
	}
	for _, comeBack := range returns {
		unregister(p2, t2).WantOK()
		wantEqual(t, "the status of t2", statusIn(p2.Map(), "t2"), gone)
		awaitStatus(t, s.gateway, t2, gone)
		s.wantOnOwners(local, keys)
		wantObjects(t, t2, local, keys) // it still follows the map
		unregister(p2, t1).WantError(http.StatusConflict, "last target")
		comeBack()
		s.AwaitSettled()
		s.wantOnOwners(local, keys)
		s.wantOnOwners(cloud, keys)
	}
	wantObjects(t, p2, local, keys)
	wantObjects(t, p2, cloud, keys)
	s.wantIdleOrigin()

	register(t, p2, t2).WantOK()
	register(t, p2, rig.New(t, "target", "--id", "silent")).WantError(http.StatusBadRequest, "answer")
	p2.Do(http.MethodPost, "/v1/cluster/register", []byte(`{"node_ip_addr": "x y", "daemon_id": "t9"}`)).WantError(http.StatusBadRequest, "node_ip_addr")
	p2.Do(http.MethodDelete, "/v1/cluster/daemon/nobody", nil).WantOK()

	p2.Do(http.MethodPut, "/v1/cluster/proxy/p1", nil).WantOK()
	p2.Do(http.MethodDelete, "/v1/cluster/daemon/proxy/p1", nil).WantError(http.StatusConflict, "primary")
	s.gateway.Do(http.MethodDelete, "/v1/cluster/daemon/proxy/p2", nil).WantOK()
	wantEqual(t, "the status of p2", statusIn(s.gateway.Map(), "p2"), gone)
	p2.Kill()
	s.gateway.CreateBucket("without-p2")
}

func TestSpellingsOf2018(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	start := func(role, id string, env []string, args ...string) *rig.Client {
		addr := rig.FreeAddr(t)
		file := filepath.Join(dir, id+".json")
		text := fmt.Sprintf(`{"confdir": %q, "listen": %q, "lru_config": {"lowwm": 42}, "proxyconfig": {"primary": {"passthru": true}}}`, filepath.Join(dir, id), addr)
		proc.Check(t, os.WriteFile(file, []byte(text), 0o600))
		process, err := proc.Start(proc.Command{
			Path: rig.Binary(t), Args: append([]string{"-role=" + role, "-config", file}, args...),
			Env: append(append(rig.CleanEnv(dir), env...), "DFCDAEMONID="+id),
		})
		proc.Check(t, err)
		t.Cleanup(func() { proc.Check(t, process.Stop()) })
		client := rig.NewClient(t, "http://"+addr)
		proc.Check(t, process.Await(proc.Patience, func() error { return client.Do(http.MethodGet, "/v1/health", nil).Check(http.StatusOK) }))
		return client
	}
	first := start("proxy", "first", []string{"DFCPRIMARYPROXY=true"}, "-ntargets=1")
	second := start("proxy", "second", []string{"DFCPRIMARYPROXY="}, "-proxyurl="+first.URL)
	target := start("target", "15205:8081", nil, "-proxyurl", second.URL, "-loglevel=4", "-statstime=5s")

	m := target.Map()
	wantEqual(t, "the map", fmt.Sprint(m.Primary.ID, " ", m.Proxies["second"].URL, " ", m.Targets["15205:8081"].URL), "first "+second.URL+" "+target.URL)
	wantEqual(t, "lowwm", lowWatermark(&rig.Node{Client: target}), 42)
	second.CreateBucket(local)
	second.Put(local, "key", []byte("text")).WantOK()
	first.Get(local, "key").WantBytes([]byte("text"))
}

func TestR32AdvertisedAddressAndRelay(t *testing.T) {
	t.Parallel()
	s := newSite(t, 1, 2)
	valves := behindValves(t, s.Targets...)
	s.start()
	keys := append(numbered("1k/", 12), "3m/large")
	s.fill(local, keys)
	owned := s.byOwner(local, keys)
	for target, valve := range valves {
		wantEqual(t, "the redirect", s.gateway.Owner(local, owned[target][0]), "http://"+valve.Addr)
		wantEqual(t, "a target's redirect", without(s.Targets, target)[0].Owner(local, owned[target][0]), "http://"+valve.Addr)
	}

	s.gateway.SetConfig("relay", "true")
	s.gateway.Client = s.gateway.NoRedirects()
	s.fill(local, keys)
	s.fill(cloud, keys)
	wantObjects(t, s.gateway, local, keys)
	s.gateway.GetRange(cloud, "3m/large", 70_000, 900_000).WantPart(lab.Bytes("3m/large", 1), 70_000, 900_000)

	// The gateway itself finds the target silent, so no read waits for the primary's word.
	s.Targets[0].Kill()
	wantObjects(t, s.gateway, cloud, keys)
	s.gateway.Get(local, owned[s.Targets[0]][0]).Want(http.StatusServiceUnavailable)
}
