package peer

import (
	"context"
	"errors"
	"io"
	"time"
)

// Watchdog ends a context when a transfer makes no progress.
type Watchdog struct {
	ctx    context.Context
	cancel context.CancelCauseFunc
	timer  *time.Timer
}

// NewWatchdog allows so long for the first progress. The caller must Stop it.
func NewWatchdog(ctx context.Context, limit time.Duration) *Watchdog {
	w := &Watchdog{}
	w.ctx, w.cancel = context.WithCancelCause(ctx)
	w.timer = time.AfterFunc(limit, func() { w.cancel(errors.New("the transfer made no progress")) })
	return w
}

// Context returns the context for the transfer.
func (w *Watchdog) Context() context.Context { return w.ctx }

// Abort ends the context with that cause.
func (w *Watchdog) Abort(cause error) { w.cancel(cause) }

// Stop ends the context and the watch.
func (w *Watchdog) Stop() {
	w.timer.Stop()
	w.cancel(nil)
}

// Reader counts each read of r as progress, after which limit is allowed for the next.
func (w *Watchdog) Reader(r io.Reader, limit time.Duration) io.Reader {
	return &watchedReader{r, w.timer, limit}
}

type watchedReader struct {
	io.Reader
	timer *time.Timer
	limit time.Duration
}

func (r *watchedReader) Read(data []byte) (int, error) {
	r.timer.Reset(r.limit)
	return r.Reader.Read(data)
}
