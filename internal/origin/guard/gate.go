package guard

import (
	"container/list"
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/dfc-cache/dfc/cmn"
)

// gate hands out an origin's connection slots, first come first served.
type gate struct {
	config func() *cmn.Config
	epoch  time.Time
	moved  atomic.Int64 // when any transfer last made progress, by now()

	mu      sync.Mutex // guards the rest
	used    int
	waiters list.List // of chan struct{}; closing one gives it a slot
}

// now is a monotonic time that fits an atomic. It is above 0.
func (g *gate) now() time.Duration { return time.Since(g.epoch) + 1 }

func (g *gate) progress() { g.moved.Store(int64(g.now())) }

// silence returns for how long, at most since start, no transfer has moved.
func (g *gate) silence(start time.Duration) time.Duration {
	return g.now() - max(start, time.Duration(g.moved.Load()))
}

// enter takes a slot, and returns for how long the origin has been silent
// during the wait. It gives up when that reaches timeout.
func (g *gate) enter(ctx context.Context, timeout time.Duration) (time.Duration, error) {
	g.mu.Lock()
	if g.admit() {
		g.used++
		g.mu.Unlock()
		return 0, nil
	}
	granted := make(chan struct{})
	place := g.waiters.PushBack(granted)
	g.mu.Unlock()

	start := g.now()
	timer := time.NewTimer(timeout)
	defer timer.Stop()
	for {
		select {
		case <-granted:
			return g.silence(start), nil
		case <-ctx.Done():
			g.withdraw(place, granted)
			return 0, ctx.Err()
		case <-timer.C:
		}
		left := timeout - g.silence(start)
		if left <= 0 {
			g.withdraw(place, granted)
			return 0, cmn.Errorf(cmn.ErrUnavailable, "all connections to the origin are in use (origin_connections is %d), and none has moved for %v", g.config().OriginConnections, timeout)
		}
		timer.Reset(left)
	}
}

func (g *gate) withdraw(place *list.Element, granted chan struct{}) {
	g.mu.Lock()
	defer g.mu.Unlock()
	select {
	case <-granted:
		g.used--
		g.admit()
	default:
		g.waiters.Remove(place)
	}
}

func (g *gate) leave() {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.used--
	g.admit()
}

// admit gives the free slots to waiters, and reports whether one is left. The caller holds mu.
func (g *gate) admit() bool {
	limit := max(1, g.config().OriginConnections)
	for g.used < limit && g.waiters.Len() > 0 {
		g.used++
		if granted, ok := g.waiters.Remove(g.waiters.Front()).(chan struct{}); ok {
			close(granted)
		}
	}
	return g.used < limit
}

func (g *gate) busy() bool {
	g.mu.Lock()
	defer g.mu.Unlock()
	return g.used > 0
}
