package membership

import (
	"context"
	"errors"
	"net"
	"slices"
	"sync"
	"time"

	"github.com/hashicorp/go-hclog"
	"github.com/hashicorp/raft"

	"github.com/dfc-cache/dfc/cmn"
)

const (
	pooledStreams = 2 // for each peer: one for heartbeats and one for the log
	rpcTimeout    = 2 * time.Second
)

// transport is Raft's network transport, with two additions. It records what each
// peer has acknowledged, which Raft does not tell. And it rides out a peer's absence
// itself, since Raft would back off for up to ten seconds after the peer is back.
type transport struct {
	*raft.NetworkTransport
	m        *Member
	streams  *streams
	incoming chan raft.RPC
	acked    signal

	mu   sync.Mutex
	term uint64
	acks map[string]ack // by instance, in that term
}

// ack is what a peer has acknowledged to a leader.
type ack struct {
	sent  time.Time // when the latest acknowledged request was sent
	index uint64    // how far the peer's log is known to match
}

func newTransport(m *Member, logger hclog.Logger) *transport {
	streams := &streams{m: m, accepted: make(chan net.Conn)}
	return &transport{
		NetworkTransport: raft.NewNetworkTransportWithConfig(&raft.NetworkTransportConfig{
			Stream: streams, Logger: logger, MaxPool: pooledStreams, Timeout: rpcTimeout,
			MaxRPCsInFlight:         1, // a pipeline would bypass AppendEntries
			MsgpackUseNewTimeFormat: true,
		}),
		m: m, streams: streams, incoming: make(chan raft.RPC), acks: map[string]ack{},
	}
}

func (t *transport) Consumer() <-chan raft.RPC { return t.incoming }

// deliver passes requests to Raft's main loop, and closes the transport when ctx ends.
func (t *transport) deliver(ctx context.Context) {
	for {
		select {
		case rpc := <-t.NetworkTransport.Consumer():
			t.enqueue(rpc)
		case <-ctx.Done():
			_ = t.Close() // it never fails
			return
		}
	}
}

func (t *transport) enqueue(rpc raft.RPC) {
	select {
	case t.incoming <- rpc:
	case <-t.m.tasks.ctx.Done():
		rpc.Respond(nil, raft.ErrTransportShutdown)
	}
}

// SetHeartbeatHandler lets only the known leader's heartbeats overtake a write to
// disk. Any other changes the node's role or term, and would race with the main loop.
func (t *transport) SetHeartbeatHandler(handle func(raft.RPC)) {
	t.NetworkTransport.SetHeartbeatHandler(func(rpc raft.RPC) {
		heartbeat, ok := rpc.Command.(*raft.AppendEntriesRequest)
		if c := t.m.consensus.Load(); ok && c != nil {
			if _, leader := c.raft.LeaderWithID(); string(leader) == string(heartbeat.ID) && c.raft.CurrentTerm() == heartbeat.Term {
				handle(rpc)
				return
			}
		}
		t.enqueue(rpc)
	})
}

func (t *transport) AppendEntries(id raft.ServerID, to raft.ServerAddress, in *raft.AppendEntriesRequest, out *raft.AppendEntriesResponse) error {
	heartbeat := in.PrevLogEntry == 0 && len(in.Entries) == 0
	for {
		latest := ack{sent: time.Now()}
		err := t.NetworkTransport.AppendEntries(id, to, in, out)
		if err == nil && out.Term <= in.Term {
			if out.Success {
				latest.index = in.PrevLogEntry + uint64(len(in.Entries))
			}
			t.record(string(id), in.Term, latest)
		}
		if err == nil || heartbeat || !t.replicatesTo(string(id), in.Term) || t.m.tasks.ctx.Err() != nil {
			return err
		}
		t.acked.until(t.m.tasks.ctx, raftTimeout, func() bool { return t.ackOf(string(id), in.Term).sent.After(latest.sent) })
	}
}

func (t *transport) replicatesTo(instance string, term uint64) bool {
	c := t.m.consensus.Load()
	if c == nil || !c.leads(term) {
		return false
	}
	voters, learners := c.servers()
	return slices.Contains(voters, instance) || slices.Contains(learners, instance)
}

func (t *transport) RequestVote(id raft.ServerID, to raft.ServerAddress, in *raft.RequestVoteRequest, out *raft.RequestVoteResponse) error {
	return pastStaleStreams(func() error { return t.NetworkTransport.RequestVote(id, to, in, out) })
}

func (t *transport) RequestPreVote(id raft.ServerID, to raft.ServerAddress, in *raft.RequestPreVoteRequest, out *raft.RequestPreVoteResponse) error {
	return pastStaleStreams(func() error { return t.NetworkTransport.RequestPreVote(id, to, in, out) })
}

// pastStaleStreams repeats a call until it has had a fresh connection. Pooled ones
// may date from before the peer's restart, and each would cost a round of the election.
func pastStaleStreams(call func() error) (err error) {
	for range pooledStreams + 1 {
		if err = call(); err == nil || errors.Is(err, cmn.ErrUnavailable) {
			break
		}
	}
	return err
}

func (t *transport) record(instance string, term uint64, latest ack) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if term < t.term {
		return
	}
	if term > t.term {
		t.term = term
		clear(t.acks)
	}
	old := t.acks[instance]
	t.acks[instance] = ack{sent: later(old.sent, latest.sent), index: max(old.index, latest.index)}
	t.acked.fire()
}

// ackOf returns the zero ack for a peer that has not answered in that term.
func (t *transport) ackOf(instance string, term uint64) ack {
	t.mu.Lock()
	defer t.mu.Unlock()
	if term != t.term {
		return ack{}
	}
	return t.acks[instance]
}

func later(a, b time.Time) time.Time {
	if a.After(b) {
		return a
	}
	return b
}
