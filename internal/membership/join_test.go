package membership

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/dfc-cache/dfc/cmn"
	"github.com/dfc-cache/dfc/internal/state"
)

func TestLoneGatewayFoundsAndResumes(t *testing.T) {
	l := newLab(t)
	g, targets := l.cluster(1, 2)
	before := targets[0].must(create("b"))
	if len(before.Map.Placement) != 2 || before.Map.Primary != "g1" || g[0].voters() != "g1" {
		t.Fatalf("map %+v with voters %s", before.Map, g[0].voters())
	}
	for _, target := range targets {
		if last := target.consensus.Load().raft.LastIndex(); last != 0 {
			t.Errorf("%s is no voter, and has %d entries of Raft's log", target.name, last)
		}
	}

	kill(l.nodes...)
	g[0].move().start()
	if version := g[0].State().Version; version < before.Version {
		t.Fatalf("the version went back from %d to %d", before.Version, version)
	}
	for _, target := range targets {
		target.move().joins(g[0]).start()
	}
	l.primary(l.nodes...)
	after := g[0].State()
	if after.Map.ClusterID != before.Map.ClusterID || !g[0].has("b") || after.Map.Rebalance.Round != before.Map.Rebalance.Round {
		t.Fatalf("before %+v, after %+v", before, after)
	}
	for _, n := range l.nodes {
		if url := after.Map.Nodes[n.name].URL; url != n.opts.URL {
			t.Errorf("%s is at %s, and the map says %s", n.name, n.opts.URL, url)
		}
	}
	if logs := l.logs.String(); strings.Contains(logs, "raft:") {
		t.Errorf("Raft was not quiet")
	}
}

func TestJoinThroughAnyMemberInAnyOrder(t *testing.T) {
	l := newLab(t)
	g1 := l.founder("g1")
	t1 := l.add("t1", g1)
	g2 := l.add("g2", t1)
	t2 := l.add("t2", g2)
	for _, n := range []*node{t2, g2, t1} {
		n.start()
	}
	l.eventually("a node says why it waits", func() bool { return strings.Contains(l.logs.String(), "waiting for a cluster") })
	if t1.isReady() || t1.OutOfTouchSince().IsZero() {
		t.Fatal("a node is ready or in touch without a cluster")
	}
	g1.start()
	for _, n := range l.nodes {
		n.ready()
	}
	if primary := l.primary(l.nodes...); len(primary.State().Map.Nodes) != 4 {
		t.Fatalf("map %+v", primary.State().Map)
	}
}

func TestNumberOfVoters(t *testing.T) {
	t.Parallel()
	for _, c := range []struct{ gateways, targets, voters int }{{2, 0, 1}, {2, 3, 3}, {3, 3, 5}, {6, 1, 5}} {
		t.Run(fmt.Sprint(c.gateways, "+", c.targets), func(t *testing.T) {
			l := newLab(t)
			l.cluster(c.gateways, c.targets)
			primary := l.primary(l.nodes...)
			l.eventually("the voters are complete", func() bool { return len(strings.Fields(primary.voters())) == c.voters })
		})
	}
}

func TestLowestIDFounds(t *testing.T) {
	l := newLab(t)
	all := []*node{l.founder("g3"), l.founder("g2"), l.founder("g1")}
	for _, n := range all {
		n.joins(all...).start()
	}
	l.primary(all...)
	logs := l.logs.String()
	if strings.Count(logs, "founding a cluster") != 1 || !strings.Contains(logs, `"founding a cluster" node=g1`) {
		t.Fatal("g1 was not the only founder")
	}
}

func TestFounderYieldsToOneThatCalledIt(t *testing.T) {
	l := newLab(t)
	late := l.add("t1")
	g2 := l.founder("g2", late)
	g1 := l.founder("g1", g2) // g2's list does not name it
	g2.start()
	g1.start().ready()
	late.start()
	g2.ready()
	if g2.State().Map.ClusterID != g1.State().Map.ClusterID {
		t.Fatal("there are two clusters")
	}
}

func TestR27WipedFounderRejoinsOrWaits(t *testing.T) {
	l := newLab(t)
	g, _ := l.cluster(3, 0)
	g[0].hasVoters("g1 g2 g3")
	before := g[0].must(create("b"))

	l.partition(g[0].kill().wipe().joins(g[1], g[2]))
	g[0].start()
	l.throughout(2500*time.Millisecond, "the wiped founder waits", func() bool { return g[0].founding.cluster() == "" })
	l.partition()
	after := g[0].ready().State()
	if after.Map.ClusterID != before.Map.ClusterID || !g[0].has("b") {
		t.Fatalf("it came back with %+v", after)
	}
	if after.Map.Nodes["g1"].Instance == before.Map.Nodes["g1"].Instance {
		t.Fatal("it kept its Raft id")
	}
	l.primary(g...).hasVoters("g1 g2 g3")
	g[1].kill()
	g[0].must(create("with-its-vote"))
}

func TestR28RestartOnNewPortMovesNothing(t *testing.T) {
	l := newLab(t)
	g, targets := l.cluster(1, 3)
	before := g[0].State().Map
	targets[1].Leave(targets[1].ctx())
	g[0].sees("t2", "down")
	targets[1].kill().move().start().ready()
	l.eventually("t2 is up at its new port", func() bool {
		return g[0].status("t2") == "up" && g[0].State().Map.Nodes["t2"].URL == targets[1].opts.URL
	})
	after := g[0].State().Map
	if after.Rebalance.Round != before.Rebalance.Round || !slices.Equal(after.Placement, before.Placement) {
		t.Fatalf("before %+v, after %+v", before, after)
	}
}

func TestR31AllVotersOnNewAddresses(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		name              string
		gateways, targets int
		voters            string
		restart           func(g, t []*node) []*node
	}{
		{"every list names all", 3, 0, "g1 g2 g3", func(g, _ []*node) []*node {
			return []*node{g[0].joins(g...), g[1].joins(g...), g[2].joins(g...)}
		}},
		{"the quorum needs targets that call in", 3, 2, "g1 g2 g3 t1 t2", func(g, t []*node) []*node {
			return []*node{g[1].joins(), t[0].joins(g[1]), t[1].joins(g[1])}
		}},
		{"every list names one other", 3, 2, "g1 g2 g3 t1 t2", func(g, t []*node) []*node {
			return []*node{g[0].joins(), g[1].joins(g[0]), g[2].joins(g[1]), t[0].joins(g[2]), t[1].joins(t[0])}
		}},
	} {
		t.Run(c.name, func(t *testing.T) {
			l := newLab(t)
			g, targets := l.cluster(c.gateways, c.targets)
			for _, n := range l.nodes {
				n.hasVoters(c.voters)
			}
			before := g[0].must(create("b"))
			kill(l.nodes...)
			for _, n := range l.nodes {
				n.move()
			}
			back := c.restart(g, targets)
			for _, n := range back {
				n.start()
			}
			after := l.primary(back...).must(create("c"))
			if after.Map.ClusterID != before.Map.ClusterID || after.Buckets.ByName["b"] == nil {
				t.Fatalf("the cluster came back as %+v", after)
			}
		})
	}
}

func TestPrimaryThatMovedCallsItsTargets(t *testing.T) {
	l := newLab(t)
	g, targets := l.cluster(1, 1)
	g[0].kill().move().start()
	targets[0].must(create("b"))
}

func TestRefusals(t *testing.T) {
	l := newLab(t)
	g, targets := l.cluster(1, 1)
	before := g[0].State()

	twin := l.add("twin", g[0])
	twin.opts.ID = "t1"
	twin.start().refused("duplicate id")
	twin.kill().opts.ID = "t2" // the advice in the refusal must work

	impostor := l.add("g-impostor", targets[0])
	impostor.opts.ID = "t1"
	impostor.start().refused("belongs to a target")

	clone := l.add("clone", g[0])
	clone.opts.ID = ""
	l.eventually("t1's folder is copied", func() bool {
		return os.CopyFS(clone.wipe().opts.Dir, os.DirFS(targets[0].opts.Dir)) == nil
	})
	clone.start().refused("duplicate id")

	other := l.founder("g-other").start().ready()
	stranger := l.add("stranger", other).start().ready()
	if err := g[0].Admit(g[0].ctx(), "", stranger.opts.URL); !errors.Is(err, cmn.ErrConflict) {
		t.Errorf("admitting a node of another cluster: %v", err)
	}
	stranger.kill().joins(g[0]).start().refused("another cluster")

	if after := g[0].State(); after.Version != before.Version {
		t.Fatalf("refused nodes changed the map to %+v", after.Map)
	}
	twin.start().ready()
}

func TestWipedNodeWaitsUntilItsSilentTwinIsDown(t *testing.T) {
	l := newLab(t)
	g, targets := l.cluster(1, 1)
	old := targets[0]
	l.partition(old)
	heir := l.add("heir", g[0])
	heir.opts.ID = "t1"
	heir.start().ready()
	if old.inTouch() {
		t.Fatal("two nodes hold a lease on one id")
	}
	l.partition()
	old.refused("duplicate id")
}

func TestAdmit(t *testing.T) {
	l := newLab(t)
	g, _ := l.cluster(2, 0)
	loner, dead := l.add("t1").start(), l.add("t2")
	for _, c := range [][2]string{{"", dead.opts.URL}, {"other", loner.opts.URL}, {"a/b", loner.opts.URL}, {"", "t1:8080"}} {
		if err := g[1].Admit(g[1].ctx(), c[0], c[1]); !errors.Is(err, cmn.ErrInvalid) {
			t.Errorf("Admit(%q, %q): %v", c[0], c[1], err)
		}
	}
	for _, id := range []string{"", "t1"} {
		if err := g[1].Admit(g[1].ctx(), id, loner.opts.URL); err != nil || g[1].status("t1") != "up" {
			t.Fatalf("Admit(%q): %v, and t1 is %s", id, err, g[1].status("t1"))
		}
	}
	loner.ready()
}

func TestUnregisteredNodeFollowsAndComesBackOnlyWhenAsked(t *testing.T) {
	l := newLab(t)
	g, targets := l.cluster(1, 2)
	target := targets[0]
	for i, bringBack := range []func() error{
		func() error { return target.Rejoin(target.ctx()) },
		func() error { return g[0].Admit(g[0].ctx(), "t1", target.opts.URL) },
		func() error { target.kill().start(); return nil },
	} {
		round := g[0].must(unregister("t1")).Map.Rebalance.Round
		target.must(state.Command{Sent: &state.Sent{ID: "t1", Round: round}})
		bucket := fmt.Sprint("b", i)
		g[0].must(create(bucket))
		l.eventually("it follows the state", func() bool { return target.has(bucket) })
		l.throughout(2*beatHold, "it stays out", func() bool { return g[0].status("t1") == "out" })
		if err := bringBack(); err != nil {
			t.Fatal(err)
		}
		g[0].sees("t1", "up")
	}

	g[0].must(unregister("t1"))
	if err := target.Rejoin(target.ctx()); err != nil || target.State().Map.Nodes["t1"].Leaving {
		t.Fatalf("Rejoin did not end the leaving: %v", err)
	}
}
