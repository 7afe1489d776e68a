package membership

import (
	"cmp"
	"slices"

	"github.com/dfc-cache/dfc/cluster"
)

const maxVoters = 5

// seats returns how many of so many gateways and targets vote: an odd number in all, with
// fewer targets than gateways, so that every majority holds a gateway.
func seats(gateways, targets int) (forGateways, forTargets int) {
	forGateways = min(gateways, maxVoters)
	forTargets = max(0, min(targets, forGateways-1, maxVoters-forGateways))
	switch {
	case (forGateways+forTargets)%2 == 1:
	case forTargets > 0:
		forTargets--
	case forGateways > 0:
		forGateways--
	}
	return forGateways, forTargets
}

// chooseVoters returns the nodes that should vote, gateways first, given the instances
// that do. The leader is one of the nodes, and a gateway.
//
// A voter that is down gives its seat to a live node of its role. With none to hand it
// keeps the seat, and so helps to a quorum as soon as it is back, unless the live nodes on
// their own would survive more failures. So outages never leave all to a single voter.
func chooseVoters(nodes []*cluster.Node, voters []string, leader string) []*cluster.Node {
	votes := func(n *cluster.Node) bool { return slices.Contains(voters, n.Instance) }
	rank := func(n *cluster.Node) int {
		return slices.Index([]bool{n.Instance == leader, n.Up() && votes(n), n.Up(), true}, true)
	}
	candidates := slices.DeleteFunc(slices.Clone(nodes), func(n *cluster.Node) bool {
		return n.Leaving || !n.Up() && !votes(n)
	})
	slices.SortFunc(candidates, func(a, b *cluster.Node) int {
		return cmp.Or(cmp.Compare(rank(a), rank(b)), cmp.Compare(a.ID, b.ID))
	})
	kept := fillSeats(candidates)
	live := fillSeats(slices.DeleteFunc(candidates, func(n *cluster.Node) bool { return !n.Up() && n.Instance != leader }))

	unchanged := len(kept) == len(voters) && !slices.ContainsFunc(kept, func(n *cluster.Node) bool { return !votes(n) })
	if spare(live) > max(spare(kept), 0) || spare(kept) < 0 && !unchanged {
		return live
	}
	return kept
}

// fillSeats picks the first candidates of each role.
func fillSeats(candidates []*cluster.Node) []*cluster.Node {
	byRole := map[cluster.Role][]*cluster.Node{}
	for _, node := range candidates {
		byRole[node.Role] = append(byRole[node.Role], node)
	}
	gateways, targets := seats(len(byRole[cluster.Proxy]), len(byRole[cluster.Target]))
	return slices.Concat(byRole[cluster.Proxy][:gateways], byRole[cluster.Target][:targets])
}

// spare returns how many more of these voters may fail; below 0 they have no quorum.
func spare(voters []*cluster.Node) int {
	up := 0
	for _, voter := range voters {
		if voter.Up() {
			up++
		}
	}
	return up - majority(len(voters))
}

func majority(voters int) int { return voters/2 + 1 }

// nextRemoval returns a voter that is not wanted and that the others can do without, or "".
// Those that do not answer go first. The map is no guide here: it is seconds behind a failure.
func nextRemoval(voters []string, wanted, answering func(string) bool) string {
	present, choice := 0, ""
	for _, voter := range voters {
		if answering(voter) {
			present++
		}
		if !wanted(voter) && (choice == "" || !answering(voter)) {
			choice = voter
		}
	}
	if choice != "" && answering(choice) {
		present--
	}
	if present < majority(len(voters)-1) {
		return ""
	}
	return choice
}
