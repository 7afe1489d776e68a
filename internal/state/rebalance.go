package state

import (
	"slices"

	"github.com/dfc-cache/dfc/cluster"
)

// maxEarlier bounds the placements that are remembered while senders are at work.
const maxEarlier = 16

// Rebalance starts a new round on request.
type Rebalance struct{}

func (*Rebalance) apply(s *State) (bool, error) {
	s.startRound(s.Map.Placement)
	s.Map.Rebalance.Requested = true
	return true, nil
}

// Sent is a target's word that in this round it holds only what it owns.
type Sent struct {
	ID    string `json:"id"`
	Round int64  `json:"round"`
}

func (c *Sent) apply(s *State) (bool, error) {
	if c.Round != s.Map.Rebalance.Round || !slices.Contains(s.Map.Rebalance.Senders, c.ID) {
		return false, nil
	}
	s.dropSender(c.ID)
	if s.Map.Nodes[c.ID].Leaving {
		s.unregister(c.ID)
	}
	return true, nil
}

// place brings the placement into line with the nodes, and starts a round if it changes.
func (s *State) place() {
	var placement cluster.Placement
	for _, node := range s.Map.WithRole(cluster.Target) {
		if !node.Leaving {
			placement = append(placement, cluster.NewShare(node.ID, node.Weight))
		}
	}
	old := s.Map.Placement
	if slices.Equal(old, placement) {
		return
	}
	s.Map.Placement = placement
	s.startRound(old)

	r := &s.Map.Rebalance
	if len(r.Senders) == 0 || slices.ContainsFunc(r.Earlier, func(p cluster.Placement) bool { return slices.Equal(p, old) }) {
		return
	}
	r.Earlier = append(slices.Clone(r.Earlier), old)
	if len(r.Earlier) > maxEarlier {
		r.Earlier, r.Anywhere = r.Earlier[1:], true
	}
}

// startRound makes a sender of every target that owned objects until now.
func (s *State) startRound(owners cluster.Placement) {
	r := &s.Map.Rebalance
	r.Round++
	senders := slices.Clone(r.Senders)
	for _, share := range owners {
		if s.Map.Nodes[share.ID] != nil {
			senders = append(senders, share.ID)
		}
	}
	slices.Sort(senders)
	r.Senders = slices.Compact(senders)
}

func (s *State) dropSender(id string) {
	r := &s.Map.Rebalance
	if r.Senders = without(r.Senders, id); len(r.Senders) == 0 {
		*r = cluster.Rebalance{Round: r.Round}
	}
}
