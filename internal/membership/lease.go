package membership

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/dfc-cache/dfc/cluster"
)

// lease is the time until which a node cannot have been marked down for silence.
// It is read off the monotonic clock, which runs on while a process is stopped.
type lease struct {
	end atomic.Pointer[time.Time]

	mu      sync.Mutex // orders stores to end
	revoked bool
}

func (l *lease) begin(now time.Time) { l.end.Store(&now) }

func (l *lease) extend(end time.Time) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if !l.revoked && end.After(*l.end.Load()) {
		l.end.Store(&end)
	}
}

// revoke ends the lease for good.
func (l *lease) revoke(now time.Time) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.revoked = true
	if now.Before(*l.end.Load()) {
		l.end.Store(&now)
	}
}

// OutOfTouchSince is zero while the node holds a lease: a primary confirmed it so
// recently that it cannot have been marked down for silence. Otherwise it is when
// the lease ended, or when the node was opened. Leave ends the lease.
func (m *Member) OutOfTouchSince() time.Time {
	if end := *m.lease.end.Load(); time.Until(end) <= 0 {
		return end
	}
	return time.Time{}
}

func (m *Member) inTouch() bool { return m.OutOfTouchSince().IsZero() }

// Silent reports whether a target fails this gateway's own probes. It is false
// while the gateway is in touch with a primary, whose map then says who is down.
func (m *Member) Silent(id string) bool {
	if m.inTouch() {
		return false
	}
	_, silent := m.silent.Load(id)
	return silent
}

func (m *Member) probeTargets(ctx context.Context) {
	var took time.Duration // slow rounds are spaced out, so as not to add to an overload
	for pause(ctx, quickTimeout+min(took, helloTimeout), nil) {
		if m.inTouch() {
			m.silent.Clear()
			took = 0
			continue
		}
		began := time.Now()
		fanOut(m.State().Map.WithRole(cluster.Target), func(_ int, target *cluster.Node) {
			// Clients are sent to the address in the map, so that is the one that counts.
			reply, err := m.greet(ctx, target, helloTimeout, false)
			if err == nil && reply.From.Instance == target.Instance && !reply.From.Leaving {
				m.silent.Delete(target.ID)
			} else {
				m.silent.Store(target.ID, struct{}{})
			}
		})
		took = time.Since(began)
	}
}
