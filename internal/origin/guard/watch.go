package guard

import (
	"context"
	"sync"
	"sync/atomic"
	"time"
)

// watch cuts one request when the origin keeps it waiting too long. A transfer
// only stores the time; one timer looks at it about once in a timeout.
type watch struct {
	gate    *gate
	timeout time.Duration
	cancel  context.CancelFunc
	since   atomic.Int64 // when the present wait began, by gate.now; 0 while nobody waits
	stalled atomic.Bool

	mu    sync.Mutex
	timer *time.Timer // nil once stopped
}

// startWatch returns the context of a request that begins now.
func startWatch(ctx context.Context, gate *gate, timeout time.Duration) (context.Context, *watch) {
	ctx, cancel := context.WithCancel(ctx)
	w := &watch{gate: gate, timeout: timeout, cancel: cancel}
	w.wait()
	w.mu.Lock()
	defer w.mu.Unlock()
	w.timer = time.AfterFunc(timeout, w.check)
	return ctx, w
}

func (w *watch) wait()  { w.since.Store(int64(w.gate.now())) }
func (w *watch) pause() { w.since.Store(0) }

func (w *watch) moved() {
	w.wait()
	w.gate.progress()
}

func (w *watch) check() {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.timer == nil {
		return
	}
	left := w.timeout
	if since := w.since.Load(); since != 0 {
		left -= w.gate.now() - time.Duration(since)
	}
	if left > 0 {
		w.timer.Reset(left)
		return
	}
	w.stalled.Store(true)
	w.cancel()
}

// stop ends the request and the watch.
func (w *watch) stop() {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.timer != nil {
		w.timer.Stop()
		w.timer = nil
	}
	w.cancel()
}
