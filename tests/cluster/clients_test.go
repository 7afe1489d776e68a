package cluster_test

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"net/http"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/dfc-cache/dfc/api"
	"github.com/dfc-cache/dfc/internal/testkit/proc"
	"github.com/dfc-cache/dfc/internal/wire"
	"github.com/dfc-cache/dfc/tests/internal/lab"
	"github.com/dfc-cache/dfc/tests/internal/rig"
)

// thinkTime separates a client's requests, so that the load leaves the machine to the cluster.
const thinkTime = 25 * time.Millisecond

// tolerance says which failures a client expects. None accepts a wrong answer.
type tolerance bool

const (
	noFailures tolerance = false
	outages    tolerance = true // 503, and connections that are refused or break
)

func (tol tolerance) excuses(reply *rig.Reply) bool {
	return tol == outages && (reply.Err != nil || reply.Status == http.StatusServiceUnavailable)
}

// clients work in the background, until they are stopped or one finds a fault.
type clients struct {
	t       *testing.T
	ctx     context.Context
	cancel  context.CancelFunc
	running sync.WaitGroup
	steps   []*atomic.Int64
	faults  chan error // holds the first
}

func newClients(t *testing.T) *clients {
	c := &clients{t: t, faults: make(chan error, 1)}
	c.ctx, c.cancel = context.WithCancel(t.Context())
	t.Cleanup(func() { // for a test that ends early, perhaps because of this fault
		if len(c.faults) > 0 {
			t.Error(<-c.faults)
		}
	})
	return c
}

// repeat adds a client.
func (c *clients) repeat(step func() error) {
	steps := new(atomic.Int64)
	c.steps = append(c.steps, steps)
	c.running.Go(func() {
		for ; c.ctx.Err() == nil; time.Sleep(thinkTime) {
			if err := step(); err != nil && c.t.Context().Err() == nil { // or else the nodes are being killed
				select {
				case c.faults <- err:
				default:
				}
				c.cancel()
				return
			}
			steps.Add(1)
		}
	})
}

// await waits until each client has made n more steps.
func (c *clients) await(n int64) {
	c.t.Helper()
	var goals []int64
	for _, steps := range c.steps {
		goals = append(goals, steps.Load()+n)
	}
	for i, steps := range c.steps {
		await(c.t, "the clients go on", func() bool { return steps.Load() >= goals[i] || c.ctx.Err() != nil })
	}
	c.wantNoFault()
}

func (c *clients) wantNoFault() {
	c.t.Helper()
	select {
	case err := <-c.faults:
		c.t.Fatal(err)
	default:
	}
}

// stop lets the clients make some last steps, and wants none to have found a fault.
func (c *clients) stop() {
	c.t.Helper()
	c.await(5)
	c.cancel()
	c.running.Wait()
	c.wantNoFault()
}

// read adds a client that reads the first versions of lab objects.
func (c *clients) read(via *rig.Node, bucket string, keys []string, tol tolerance) *clients {
	random := rand.New(rand.NewPCG(1, uint64(len(c.steps))))
	c.repeat(func() error {
		key := keys[random.IntN(len(keys))]
		if reply := via.Get(bucket, key); !tol.excuses(reply) {
			return reply.CheckBytes(http.StatusOK, lab.Bytes(key, 1))
		}
		return nil
	})
	return c
}

// list adds a client that wants the bucket local to have just these keys, which are sorted, under a prefix.
func (c *clients) list(via *rig.Node, prefix string, keys []string, tol tolerance) *clients {
	c.repeat(func() error {
		entries, failed := listPages(via, prefix)
		switch {
		case failed != nil && !tol.excuses(failed):
			return errors.New(failed.String())
		case failed == nil && !slices.Equal(rig.Names(entries), keys):
			return fmt.Errorf("a listing has %d of %d names, and lacks %q", len(entries), len(keys), without(keys, rig.Names(entries)...))
		}
		time.Sleep(5 * thinkTime)
		return nil
	})
	return c
}

// listPages lists the bucket local in small pages, or returns the reply that failed.
func listPages(via *rig.Node, prefix string) (entries []api.ListEntry, failed *rig.Reply) {
	for request := (api.ListRequest{Prefix: prefix, PageSize: 50, Props: "version"}); ; {
		var page api.ListPage
		reply := via.Action(http.MethodPost, rig.BucketPath(local), wire.ActList, "", request)
		if reply.Failed() || json.Unmarshal(reply.Body, &page) != nil {
			return nil, reply
		}
		if entries, request.PageMarker = append(entries, page.Entries...), page.PageMarker; page.PageMarker == "" {
			return entries, nil
		}
	}
}

// writer is the only client of some keys in the bucket local, and so knows what every answer about them must be.
type writer struct {
	via    *rig.Node
	prefix string
	keys   []string
	tol    tolerance
	random *rand.Rand

	writes int
	model  map[string]written // the keys that exist
}

type written struct {
	content int // the lab object's version
	version int // that the cluster gave it
}

// writers are writers with keys apart.
type writers []*writer

// write adds clients that put, delete, read and list keys of their own. Each key exists before they begin.
func (c *clients) write(via *rig.Node, n int, tol tolerance) (all writers) {
	c.t.Helper()
	for i := range n {
		prefix := fmt.Sprintf("writer%d/2k/", i)
		w := &writer{via: via, prefix: prefix, keys: numbered(prefix, 16), tol: tol, random: rand.New(rand.NewPCG(2, uint64(i))), model: map[string]written{}}
		for _, key := range w.keys {
			proc.Check(c.t, w.put(key))
		}
		all = append(all, w)
	}
	for _, w := range all {
		c.repeat(func() error {
			steps := []func(string) error{w.put, w.put, w.put, w.delete, w.delete, w.get, w.get, w.get, w.list}
			return steps[w.random.IntN(len(steps))](w.keys[w.random.IntN(len(w.keys))])
		})
	}
	return all
}

// check compares every key of the stopped writers with their models, and returns those that exist.
func (all writers) check(t *testing.T) (keys []string) {
	t.Helper()
	for _, w := range all {
		each(t, w.keys, w.get)
		proc.Check(t, w.list(""))
		keys = slices.AppendSeq(keys, maps.Keys(w.model))
	}
	return keys
}

// insist repeats a request through an outage. Each lost try may have taken effect.
func (w *writer) insist(send func() *rig.Reply) (reply *rig.Reply, lost int) {
	deadline := time.Now().Add(proc.Patience)
	for reply = send(); w.tol.excuses(reply) && time.Now().Before(deadline); reply = send() {
		lost++
		time.Sleep(4 * thinkTime)
	}
	return reply, lost
}

func (w *writer) put(key string) error {
	w.writes++
	reply, lost := w.insist(func() *rig.Reply { return w.via.Put(local, key, lab.Bytes(key, w.writes)) })
	if err := reply.Check(http.StatusOK); err != nil {
		return err
	}
	before := w.model[key].version
	version, _ := strconv.Atoi(reply.Header.Get(wire.HeaderObjectVersion)) // 0 is out of range
	if version <= before || version > before+1+lost {
		return fmt.Errorf("%s: version %d follows %d, with %d tries lost", reply, version, before, lost)
	}
	w.model[key] = written{w.writes, version}
	return nil
}

func (w *writer) delete(key string) error {
	reply, lost := w.insist(func() *rig.Reply { return w.via.Delete(local, key) })
	_, existed := w.model[key]
	delete(w.model, key)
	if !existed || lost > 0 && reply.Status == http.StatusNotFound {
		return reply.Check(http.StatusNotFound)
	}
	return reply.Check(http.StatusOK)
}

func (w *writer) get(key string) error {
	reply, _ := w.insist(func() *rig.Reply { return w.via.Get(local, key) })
	want, exists := w.model[key]
	if !exists {
		return reply.Check(http.StatusNotFound)
	}
	if got := reply.Header.Get(wire.HeaderObjectVersion); !reply.Failed() && got != strconv.Itoa(want.version) {
		return fmt.Errorf("%s: version %q, want %d", reply, got, want.version)
	}
	return reply.CheckBytes(http.StatusOK, lab.Bytes(key, want.content))
}

func (w *writer) list(string) error {
	entries, failed := listPages(w.via, w.prefix)
	if failed != nil {
		if w.tol.excuses(failed) {
			return nil
		}
		return errors.New(failed.String())
	}
	got, want := map[string]string{}, map[string]string{}
	for _, entry := range entries {
		got[entry.Name] += entry.Version
	}
	for key, object := range w.model {
		want[key] = strconv.Itoa(object.version)
	}
	if !maps.Equal(got, want) {
		return fmt.Errorf("the listed versions are\n%v, want\n%v", got, want)
	}
	return nil
}
