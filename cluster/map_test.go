package cluster

import (
	"errors"
	"slices"
	"strings"
	"testing"

	"github.com/dfc-cache/dfc/cmn"
)

func mapOf(p Placement) *Map {
	m := &Map{Placement: p, Nodes: map[string]*Node{}}
	for _, share := range p {
		m.Nodes[share.ID] = &Node{ID: share.ID, Role: Target}
	}
	return m
}

func ids(nodes []*Node) string {
	var names []string
	for _, node := range nodes {
		names = append(names, node.ID)
	}
	return strings.Join(names, " ")
}

func TestServerIsTheFirstUsableTarget(t *testing.T) {
	m, h := mapOf(weighted("t", 1, 1, 1)), sample(0)
	rank := strings.Fields(order(m.Placement, h))
	if got := m.Server(h, nil); got != m.Owner(h) || got.ID != rank[0] {
		t.Errorf("with all up: %s", got.ID)
	}
	m.Nodes[rank[0]].DownSince = 1
	if got := m.Server(h, nil); got.ID != rank[1] || m.Owner(h).ID != rank[0] {
		t.Errorf("with the owner down: %s", got.ID)
	}
	if got := m.Server(h, func(n *Node) bool { return n.ID == rank[1] }); got.ID != rank[2] {
		t.Errorf("with the stand-in skipped: %s", got.ID)
	}
	if m.Server(h, func(*Node) bool { return true }) != nil || mapOf(nil).Server(h, nil) != nil {
		t.Error("there is a server without a usable target")
	}
	if got := ids(m.Ahead(h, rank[2])); got != rank[0]+" "+rank[1] {
		t.Errorf("ahead of the last of %s: %s", rank, got)
	}
}

func TestFormerOwners(t *testing.T) {
	all := weighted("t", 1, 1, 1, 1)
	var h Hash // t1 owned it, then t3, and now t4
	for i := 0; order(all, h) != "t4 t3 t1 t2"; i++ {
		h = sample(i)
	}
	earlier := []Placement{nil, all[:1], all[:2], all[:3]}
	for _, c := range []struct {
		senders      string
		anywhere     bool
		except, want string
	}{
		{"t1 t2 t3", false, "t4", "t3 t1"},
		{"t1 t2 t3", false, "t3", "t1"},
		{"t1 t2", false, "t4", "t1"},
		{"", false, "t4", ""},
		{"t1 t2 t3 t4", true, "t4", "t3 t1 t2"},
	} {
		m := mapOf(all)
		m.Rebalance = Rebalance{Senders: strings.Fields(c.senders), Earlier: slices.Clone(earlier), Anywhere: c.anywhere}
		if got := ids(m.FormerOwners(h, c.except)); got != c.want {
			t.Errorf("%+v: got %q", c, got)
		}
	}
}

func TestFindUnderTheDefaultOrigin(t *testing.T) {
	if _, err := new(Buckets).Find("b"); !errors.Is(err, cmn.ErrNotFound) {
		t.Errorf("with no default origin: %v", err)
	}
	seen := map[BucketID]bool{}
	for origin, want := range map[string]string{
		"s3://":                        "s3://b",
		"s3://?endpoint=http://h/path": "s3://b?endpoint=http://h/path",
		"http://h/data":                "http://h/data/b",
	} {
		table := Buckets{Origin: origin}
		bucket, err := table.Find("b")
		if err != nil || bucket.Origin != want || !bucket.ID.Implicit() || seen[bucket.ID] {
			t.Fatalf("under %s: %+v, %v", origin, bucket, err)
		}
		seen[bucket.ID] = true
		if _, err := table.Find("../b"); !errors.Is(err, cmn.ErrInvalid) {
			t.Errorf("a bad name under %s: %v", origin, err)
		}
	}
}
