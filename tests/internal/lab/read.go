package lab

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"
)

// ErrWrongBytes marks a read that delivered what is not the object, or ended cleanly too soon.
var ErrWrongBytes = errors.New("wrong bytes")

const checkBufferSize = 256 << 10

// Load is a run of reads whose every byte is checked.
type Load struct {
	URL      string // that "/" and the key are appended to
	Key      string // names a size; "%d" stands for the object's number
	Objects  int    // how many numbers there are; default 1
	Reads    int    // in all; default one for each object
	Clients  int    // at once; default 1
	Length   int64  // read ranges of this length at random offsets; default whole objects
	Seed     uint64 // of the offsets
	Versions int    // accept any one of the first so many versions, but never a mix; default 1
	// Client replaces the default, which follows redirects and keeps to loopback.
	Client *http.Client
}

// Report is the outcome of a Load.
type Report struct {
	Reads      int // that ended, well or badly
	Failed     int // ended in an error that the client could see
	Wrong      int // see ErrWrongBytes
	FirstError error
	Bytes      int64
	Elapsed    time.Duration
	// FirstBytes and Latencies are the good reads' times to the first and the last byte, sorted.
	FirstBytes, Latencies []time.Duration
}

// Err is nil if every read was good.
func (r Report) Err() error {
	if r.FirstError == nil {
		return nil
	}
	return fmt.Errorf("of %d reads %d failed and %d were wrong; the first: %w", r.Reads, r.Failed, r.Wrong, r.FirstError)
}

// Run reads until the load is done or ctx ends. Reads that ctx cuts off are not counted.
func (l Load) Run(ctx context.Context) Report {
	l.Objects, l.Clients, l.Versions = max(l.Objects, 1), max(l.Clients, 1), max(l.Versions, 1)
	if l.Client == nil {
		l.Client = NewClient(l.Clients)
		defer l.Client.CloseIdleConnections()
	}
	var (
		report  Report
		mu      sync.Mutex
		next    atomic.Int64
		clients sync.WaitGroup
	)
	reads := int64(cmp.Or(l.Reads, l.Objects))
	start := time.Now()
	for range l.Clients {
		clients.Go(func() {
			checker := NewChecker()
			for i := next.Add(1) - 1; i < reads; i = next.Add(1) - 1 {
				result, err := l.read(ctx, i, checker)
				if ctx.Err() != nil && !errors.Is(err, ErrWrongBytes) {
					return
				}
				mu.Lock()
				report.count(result, err)
				mu.Unlock()
			}
		})
	}
	clients.Wait()
	report.Elapsed = time.Since(start)
	slices.Sort(report.FirstBytes)
	slices.Sort(report.Latencies)
	return report
}

type readResult struct {
	key                string
	length             int64
	firstByte, latency time.Duration
}

func (r *Report) count(result readResult, err error) {
	r.Reads++
	switch {
	case err == nil:
		r.Bytes += result.length
		r.FirstBytes = append(r.FirstBytes, result.firstByte)
		r.Latencies = append(r.Latencies, result.latency)
		return
	case errors.Is(err, ErrWrongBytes):
		r.Wrong++
	default:
		r.Failed++
	}
	if r.FirstError == nil {
		r.FirstError = fmt.Errorf("%s: %w", result.key, err)
	}
}

func (l Load) read(ctx context.Context, i int64, checker *Checker) (readResult, error) {
	key := strings.ReplaceAll(l.Key, "%d", strconv.FormatInt(i%int64(l.Objects), 10))
	size := Open(key, 1).Size()
	result := readResult{key: key, length: cmp.Or(l.Length, size)}
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, l.URL+"/"+key, nil)
	if err != nil {
		return result, err
	}
	offset, status := int64(0), http.StatusOK
	if l.Length > 0 {
		offset, status = rand.New(rand.NewPCG(l.Seed, uint64(i))).Int64N(size-l.Length+1), http.StatusPartialContent
		request.Header.Set("Range", fmt.Sprintf("bytes=%d-%d", offset, offset+l.Length-1))
	}
	start := time.Now()
	response, err := l.Client.Do(request)
	if err != nil {
		return result, err
	}
	defer response.Body.Close()
	if response.StatusCode != status {
		text, _ := io.ReadAll(io.LimitReader(response.Body, 500)) // the status is the finding
		return result, fmt.Errorf("status %d: %q", response.StatusCode, text)
	}
	firstByte, err := checker.Check(response.Body, Span{Key: key, Offset: offset, Length: result.length, Versions: l.Versions})
	result.firstByte, result.latency = firstByte.Sub(start), time.Since(start)
	return result, err
}

// Span is a part of any one of an object's first Versions versions.
type Span struct {
	Key            string
	Offset, Length int64
	Versions       int
}

// Checker compares streams with generated objects, one at a time and in bounded memory.
type Checker struct{ got, want []byte }

// NewChecker returns a Checker.
func NewChecker() *Checker {
	return &Checker{make([]byte, checkBufferSize), make([]byte, checkBufferSize)}
}

// Check reads body to its end and returns when the first byte came. Its error is body's, or ErrWrongBytes.
func (c *Checker) Check(body io.Reader, span Span) (firstByte time.Time, err error) {
	var candidates []content
	for version := range max(span.Versions, 1) {
		candidates = append(candidates, contentOf(span.Key, version+1))
	}
	for at := span.Offset; ; {
		n, err := body.Read(c.got)
		if firstByte.IsZero() {
			firstByte = time.Now()
		}
		candidates = slices.DeleteFunc(candidates, func(candidate content) bool {
			candidate.fill(c.want[:n], at)
			return !bytes.Equal(c.got[:n], c.want[:n])
		})
		if len(candidates) == 0 {
			return firstByte, fmt.Errorf("%w within %d of offset %d", ErrWrongBytes, n, at)
		}
		at += int64(n)
		switch {
		case err == io.EOF && at == span.Offset+span.Length:
			return firstByte, nil
		case err == io.EOF:
			return firstByte, fmt.Errorf("%w: a clean end after %d of %d", ErrWrongBytes, at-span.Offset, span.Length)
		case err != nil:
			return firstByte, err
		}
	}
}

// NewClient returns a client that keeps so many idle connections to each host,
// reaches loopback only, decompresses nothing, and gives a request 20 minutes.
func NewClient(connections int) *http.Client {
	return &http.Client{Timeout: 20 * time.Minute, Transport: &http.Transport{
		MaxIdleConnsPerHost: connections,
		DisableCompression:  true,
		DialContext: func(ctx context.Context, network, addr string) (net.Conn, error) {
			if err := requireLoopback(addr); err != nil {
				return nil, err
			}
			return new(net.Dialer).DialContext(ctx, network, addr)
		},
	}}
}
