package membership

import (
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/dfc-cache/dfc/api"
	"github.com/dfc-cache/dfc/internal/state"
)

const maxElections = 32

// view is the state that a node shows: the newest committed one from any source.
type view struct {
	state   atomic.Pointer[state.State]
	changed signal

	mu        sync.Mutex // orders stores to state, and guards the rest
	elections []api.Xaction
	lostAt    time.Time // since when the primary has not answered; zero while it does
}

func newView(last *state.State) *view {
	v := &view{}
	v.state.Store(last)
	return v
}

// advance shows next if it is newer, and returns the state that it replaced, or nil.
func (v *view) advance(next *state.State, now time.Time) *state.State {
	v.mu.Lock()
	defer v.mu.Unlock()
	old := v.state.Load()
	if next.Version <= old.Version {
		return nil
	}
	if old.Map.Primary != "" && next.PrimarySince != old.PrimarySince {
		election := api.Xaction{
			ID: api.XactionID(next.PrimarySince), Kind: api.XactionElection, Status: api.XactionCompleted,
			StartTime: now, EndTime: now, Note: next.Map.Primary,
		}
		if !v.lostAt.IsZero() {
			election.StartTime = v.lostAt
		}
		v.elections = append(v.elections[max(0, len(v.elections)+1-maxElections):], election)
	}
	v.state.Store(next)
	v.changed.fire()
	return old
}

// notePrimary records whether the primary answered, which dates the start of an election.
func (v *view) notePrimary(answered bool, now time.Time) {
	v.mu.Lock()
	defer v.mu.Unlock()
	if answered {
		v.lostAt = time.Time{}
	} else if v.lostAt.IsZero() {
		v.lostAt = now
	}
}

func (v *view) history() []api.Xaction {
	v.mu.Lock()
	defer v.mu.Unlock()
	return slices.Clone(v.elections)
}

// publish takes in a committed state, which may be nil, old or another cluster's.
func (m *Member) publish(next *state.State) {
	if next == nil || !m.store.bound() || next.Map.ClusterID != m.founding.cluster() {
		return
	}
	old := m.view.advance(next, time.Now())
	if old == nil {
		return
	}
	m.book.prune(old, next, time.Now())
	if old.Map.Primary != next.Map.Primary {
		m.log.Info("the cluster has a new primary", "primary", next.Map.Primary, "cluster", next.Map.ClusterID)
	}
}
