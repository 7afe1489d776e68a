package membership

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/dfc-cache/dfc/cmn"
)

// founding holds which cluster a node is in, or is about to join.
type founding struct {
	mu        sync.Mutex
	clusterID string
	// senior is the first in rank of the would-be founders that were told that this node
	// is in no cluster. It may found on the strength of that, so this node must not.
	senior card
}

func (f *founding) cluster() string {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.clusterID
}

func (f *founding) yieldTo(other card) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.senior.ID == "" || f.senior.ID == other.ID || foundsBefore(other, f.senior) {
		f.senior = other
	}
}

func (f *founding) seniorURL() string {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.senior.URL
}

// choose settles on a cluster unless there is one already, and returns the one that holds.
func (f *founding) choose(clusterID string) string {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.clusterID = cmp.Or(f.clusterID, clusterID)
	return f.clusterID
}

// claim settles on a new cluster, unless a senior other than the one that was asked has called since.
func (f *founding) claim(clusterID, askedSenior string) bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.clusterID != "" || f.senior.URL != askedSenior {
		return false
	}
	f.clusterID = clusterID
	return true
}

func foundsBefore(a, b card) bool {
	return cmp.Or(cmp.Compare(a.ID, b.ID), cmp.Compare(a.Instance, b.Instance)) < 0
}

// decideFounding says what a node with no state does: join the member's cluster,
// wait for the given reason, or with neither, found a cluster.
func decideFounding(self card, answers []answer) (member *card, wait error) {
	for _, a := range answers {
		if a.err == nil && a.from.ClusterID != "" {
			return &a.from, nil
		}
	}
	for _, a := range answers {
		switch {
		case a.err != nil:
			return nil, a.err
		case a.from.Init && (!self.Init || foundsBefore(a.from, self)):
			return nil, cmn.Errorf(cmn.ErrUnavailable, "gateway %s at %s has yet to found it", a.from.ID, a.url)
		}
	}
	if !self.Init {
		return nil, cmn.Errorf(cmn.ErrUnavailable, "no node named by --join is in a cluster: start one gateway with --init")
	}
	return nil, nil
}

// checkSameCluster fails if the join list leads to another cluster and not to this node's.
func checkSameCluster(clusterID string, answers []answer) error {
	var stranger error
	for _, a := range answers {
		switch a.from.ClusterID {
		case clusterID:
			return nil
		case "":
		default:
			stranger = cmn.Errorf(cmn.ErrConflict,
				"this node belongs to cluster %s, and %s is in another cluster, %s: correct --join, or empty the node's state folder",
				clusterID, a.url, a.from.ClusterID)
		}
	}
	return stranger
}

// findCluster returns once the node knows its cluster, which it may have had to found.
func (m *Member) findCluster(ctx context.Context) error {
	if m.store.bound() {
		return checkSameCluster(m.founding.cluster(), m.askAround(ctx, m.opts.Join, nil))
	}
	waits := waitLog{log: m.log, message: "waiting for a cluster to join"}
	for began := time.Now(); m.founding.cluster() == ""; {
		urls, senior := m.opts.Join, m.founding.seniorURL()
		if senior != "" && !slices.Contains(urls, senior) {
			urls = append(slices.Clone(urls), senior)
		}
		switch member, wait := decideFounding(m.card(), m.askAround(ctx, urls, nil)); {
		case ctx.Err() != nil:
			return ctx.Err()
		case member != nil:
			m.founding.choose(member.ClusterID)
			m.meet(*member)
		case wait != nil:
			waits.waiting(wait)
			pause(ctx, backOff(time.Since(began), raftTimeout, 0), nil)
		case m.founding.claim(randomName(16), senior):
			return m.found()
		}
	}
	return nil
}

// found makes this node the only voter of a new cluster.
func (m *Member) found() error {
	if err := m.bootstrap(); err != nil {
		return fmt.Errorf("cannot found a cluster: %w", err)
	}
	m.log.Info("founding a cluster", "cluster", m.founding.cluster())
	return m.store.bind(m.founding.cluster())
}
