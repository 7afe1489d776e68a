package membership

import (
	"context"
	"log/slog"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/dfc-cache/dfc/cmn"
)

// maxFanOut bounds the calls that one round makes at a time.
const maxFanOut = 32

// tasks owns a set of goroutines that share one context.
type tasks struct {
	ctx    context.Context
	cancel context.CancelFunc

	mu      sync.Mutex // orders enter against stop
	running sync.WaitGroup
}

func newTasks(parent context.Context) *tasks {
	ctx, cancel := context.WithCancel(parent)
	return &tasks{ctx: ctx, cancel: cancel}
}

// enter counts the caller as a task until it calls exit, unless the set is stopping.
func (t *tasks) enter() bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.ctx.Err() != nil {
		return false
	}
	t.running.Add(1)
	return true
}

func (t *tasks) exit() { t.running.Done() }

func (t *tasks) spawn(task func(context.Context)) {
	if t.enter() {
		go func() {
			defer t.exit()
			task(t.ctx)
		}()
	}
}

// await runs a call that takes no context, and stops waiting for it when ctx ends.
func (t *tasks) await(ctx context.Context, call func() error) error {
	done := make(chan error, 1)
	t.spawn(func(context.Context) { done <- call() })
	select {
	case err := <-done:
		return err
	case <-ctx.Done():
		return context.Cause(ctx)
	case <-t.ctx.Done():
		return errStopping()
	}
}

func (t *tasks) stop() {
	t.mu.Lock()
	t.cancel()
	t.mu.Unlock()
	t.running.Wait()
}

func errStopping() error { return cmn.Errorf(cmn.ErrUnavailable, "the node is stopping") }

// signal wakes everyone who waits for a change. The zero signal is ready for use.
type signal struct {
	mu sync.Mutex
	ch chan struct{}
}

// next returns a channel that the next fire closes.
func (s *signal) next() <-chan struct{} {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.ch == nil {
		s.ch = make(chan struct{})
	}
	return s.ch
}

func (s *signal) fire() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.ch != nil {
		close(s.ch)
		s.ch = nil
	}
}

// until waits for done to hold, asking again at each fire. It reports whether that came within the limit.
func (s *signal) until(ctx context.Context, limit time.Duration, done func() bool) bool {
	timer := time.NewTimer(limit)
	defer timer.Stop()
	for {
		fired := s.next()
		if done() {
			return true
		}
		select {
		case <-fired:
		case <-timer.C:
			return false
		case <-ctx.Done():
			return false
		}
	}
}

// nudge asks one loop for another round. Requests that pile up count as one.
type nudge chan struct{}

func newNudge() nudge { return make(nudge, 1) }

func (n nudge) send() {
	select {
	case n <- struct{}{}:
	default:
	}
}

// pause waits for d, or for wake, which may be nil. It reports whether ctx is still alive.
func pause(ctx context.Context, d time.Duration, wake <-chan struct{}) bool {
	timer := time.NewTimer(d)
	defer timer.Stop()
	select {
	case <-timer.C:
	case <-wake:
	case <-ctx.Done():
	}
	return ctx.Err() == nil
}

// fanOut calls visit for all items, a bounded number at a time, and waits for them.
func fanOut[T any](items []T, visit func(int, T)) {
	var group errgroup.Group
	group.SetLimit(maxFanOut)
	for i, item := range items {
		group.Go(func() error {
			visit(i, item)
			return nil
		})
	}
	_ = group.Wait() // no visit fails
}

// waitLog says why a loop is waiting: after a second, and then ever less often.
type waitLog struct {
	log      *slog.Logger
	message  string
	due      time.Time // zero while the loop is not waiting
	interval time.Duration
}

func (w *waitLog) waiting(reason error) {
	switch now := time.Now(); {
	case w.due.IsZero():
		w.due, w.interval = now.Add(time.Second), 10*time.Second
	case now.After(w.due):
		w.log.Warn(w.message, "reason", reason)
		w.due, w.interval = now.Add(w.interval), min(2*w.interval, 5*time.Minute)
	}
}

func (w *waitLog) done() { w.due = time.Time{} }
