package state

import (
	"context"

	"github.com/dfc-cache/dfc/cmn"
)

// Source is a node's link to the state of its cluster.
type Source interface {
	// State returns the latest state that the node has. It is cheap, and never nil.
	State() *State
	// Changed returns a channel that is closed at the next change. Take it before reading State.
	Changed() <-chan struct{}
	// CatchUp returns once State has at least that version, or gives up within seconds.
	CatchUp(ctx context.Context, version int64) error
	// Propose has the primary apply a command, and returns a state that includes it.
	Propose(ctx context.Context, command Command) (*State, error)
}

// WhileUp returns a context for a call to a node, which ends when that node is
// marked down or leaves the map.
func WhileUp(ctx context.Context, source Source, id string) (context.Context, context.CancelFunc) {
	return Until(ctx, source, func(s *State) error {
		if node := s.Map.Nodes[id]; node == nil || !node.Up() {
			return cmn.Errorf(cmn.ErrUnavailable, "node %s is down", id)
		}
		return nil
	})
}

// Until returns a context that ends, with that cause, when check finds fault with a state.
func Until(ctx context.Context, source Source, check func(*State) error) (context.Context, context.CancelFunc) {
	ctx, cancel := context.WithCancelCause(ctx)
	go func() {
		for {
			changed := source.Changed()
			if err := check(source.State()); err != nil {
				cancel(err)
				return
			}
			select {
			case <-changed:
			case <-ctx.Done():
				return
			}
		}
	}()
	return ctx, func() { cancel(nil) }
}
