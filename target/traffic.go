package target

import (
	"context"
	"sync"
	"sync/atomic"
)

// maxAbandoned is how many requests to origins go on after everyone who was
// waiting for them has left. Beyond that they are cut, so clients that give up cannot build a queue.
const maxAbandoned = 32

const errAbandoned = signal("nobody was waiting any more")

// traffic bounds the requests to origins that nobody is waiting for.
type traffic struct {
	abandoned allowance

	mu    sync.Mutex
	ahead map[string]int // runs of read-ahead, by origin
}

// beginAhead reports whether the origin has a connection to spare for read-ahead.
// A quarter of them are kept for reads that a client is waiting for.
func (t *traffic) beginAhead(origin string, connections int) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.ahead[origin] >= connections*3/4 {
		return false
	}
	if t.ahead == nil {
		t.ahead = map[string]int{}
	}
	t.ahead[origin]++
	return true
}

func (t *traffic) endAhead(origin string) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.ahead[origin]--; t.ahead[origin] == 0 {
		delete(t.ahead, origin)
	}
}

// allowance counts the errands that are abandoned.
type allowance struct {
	taken atomic.Int32
}

// errand is background work that requests wait for.
type errand struct {
	cancel context.CancelCauseFunc

	mu        sync.Mutex
	waiters   int
	abandoned bool // it holds a part of the allowance
	finished  bool
}

func (e *errand) enter(a *allowance) {
	e.mu.Lock()
	defer e.mu.Unlock()
	e.waiters++
	e.reclaim(a)
}

func (e *errand) leave(a *allowance) {
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.waiters--; e.waiters > 0 || e.finished {
		return
	}
	e.abandoned = true
	if a.taken.Add(1) > maxAbandoned {
		e.cancel(errAbandoned)
	}
}

// finish ends the time in which the errand can be abandoned.
func (e *errand) finish(a *allowance) {
	e.mu.Lock()
	defer e.mu.Unlock()
	e.finished = true
	e.reclaim(a)
}

func (e *errand) reclaim(a *allowance) {
	if e.abandoned {
		e.abandoned = false
		a.taken.Add(-1)
	}
}

// satisfy is leave for a waiter that got what it came for, and may be back for more.
func (e *errand) satisfy() {
	e.mu.Lock()
	defer e.mu.Unlock()
	e.waiters--
}
