package lab

import (
	"context"
	"net/http"
	"strconv"
	"sync"
	"sync/atomic"
)

// Fault says how the origin misbehaves on one request. The zero value is a healthy reply.
type Fault struct {
	Hold        *Gate       // the request waits here before it is looked at
	Status      int         // answer with this error
	IgnoreRange bool        // send the whole object
	NoValidator bool        // send neither ETag nor Last-Modified
	Header      http.Header // send these too; an "Etag" here is the one that conditions are checked against
	Chunked     bool        // send no Content-Length
	HoldHalfway *Gate       // the body waits here when half of it is sent
	CutHalfway  bool        // drop the connection when half of the body is sent
}

// Faults picks the fault of a request. Calls never overlap, and must not call the origin.
type Faults func(Request) Fault

// Always gives every request the fault.
func Always(fault Fault) Faults { return func(Request) Fault { return fault } }

// FirstGets gives the fault to the next n GETs.
func FirstGets(n int, fault Fault) Faults {
	return func(r Request) Fault {
		if r.Method != http.MethodGet || n == 0 {
			return Fault{}
		}
		n--
		return fault
	}
}

// Gate holds replies until it is opened. One that is never opened is a silent server.
type Gate struct {
	opened  chan struct{}
	once    sync.Once
	waiting atomic.Int64
}

// NewGate returns a shut gate.
func NewGate() *Gate { return &Gate{opened: make(chan struct{})} }

// Open lets all replies through, now and later.
func (g *Gate) Open() { g.once.Do(func() { close(g.opened) }) }

// Waiting counts the replies that are held, and whose clients are still there.
func (g *Gate) Waiting() int { return int(g.waiting.Load()) }

// wait waits for the gate, if there is one, and reports whether that came before the end of ctx.
func (g *Gate) wait(ctx context.Context) bool {
	if g == nil {
		return true
	}
	g.waiting.Add(1)
	defer g.waiting.Add(-1)
	select {
	case <-g.opened:
		return true
	case <-ctx.Done():
		return false
	}
}

// pass is wait for a handler, which it aborts if the client leaves.
func (g *Gate) pass(ctx context.Context) {
	if !g.wait(ctx) {
		panic(http.ErrAbortHandler)
	}
}

// faultyWriter counts the bytes of a body, and applies the faults that act on it.
type faultyWriter struct {
	http.ResponseWriter
	ctx   context.Context
	fault Fault
	sent  *atomic.Int64

	isObject     bool
	untilHalfway int64 // negative once it is passed, or if nothing happens there
}

func (w *faultyWriter) WriteHeader(status int) {
	w.isObject = status == http.StatusOK || status == http.StatusPartialContent
	w.untilHalfway = -1
	if w.isObject && (w.fault.CutHalfway || w.fault.HoldHalfway != nil) {
		length, _ := strconv.ParseInt(w.Header().Get("Content-Length"), 10, 64) // ServeContent has set it
		w.untilHalfway = length / 2
	}
	if w.fault.Chunked {
		w.Header().Del("Content-Length")
	}
	w.ResponseWriter.WriteHeader(status)
	if w.fault.Chunked {
		w.flush() // or a short body would get a length after all
	}
}

func (w *faultyWriter) Write(p []byte) (int, error) {
	half := w.untilHalfway
	w.untilHalfway -= int64(len(p))
	if half < 0 || w.untilHalfway >= 0 {
		return w.send(p)
	}
	n, err := w.send(p[:half])
	if err != nil {
		return n, err
	}
	w.flush()
	w.fault.HoldHalfway.pass(w.ctx)
	if w.fault.CutHalfway {
		panic(http.ErrAbortHandler)
	}
	m, err := w.send(p[half:])
	return n + m, err
}

// send counts first, so that whoever has received a byte finds it counted.
func (w *faultyWriter) send(p []byte) (int, error) {
	if w.isObject {
		w.sent.Add(int64(len(p)))
	}
	return w.ResponseWriter.Write(p)
}

func (w *faultyWriter) flush() {
	_ = http.NewResponseController(w.ResponseWriter).Flush() // the next write reports a client that has gone
}
