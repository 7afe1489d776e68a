package cluster

import (
	"cmp"
	"math"
	"slices"

	"github.com/OneOfOne/xxhash"
)

// Hash stands for one object in placement. It is computed once and then mixed
// with each candidate's digest.
type Hash uint64

// Share is one candidate of a placement: a target, or a mountpath within one.
type Share struct {
	ID     string  `json:"id"`
	Weight float64 `json:"weight"` // above 0
	Digest uint64  `json:"digest"`
}

// NewShare returns the candidate of that id, which wins in proportion to weight.
func NewShare(id string, weight float64) Share {
	return Share{ID: id, Weight: weight, Digest: xxhash.ChecksumString64(id)}
}

// Placement spreads objects over candidates by weighted highest random weight
// (HRW). Adding or removing a candidate moves only the objects that it wins or held.
type Placement []Share

// Winner returns the index of the candidate that owns h, or -1 if there is none.
func (p Placement) Winner(h Hash) int {
	if len(p) < 2 {
		return len(p) - 1
	}
	best := 0
	for i := 1; i < len(p); i++ {
		if compareShares(h, &p[i], &p[best]) > 0 {
			best = i
		}
	}
	return best
}

// Ranked returns the candidates in their order for h, the owner first.
func (p Placement) Ranked(h Hash) Placement {
	ranked := slices.Clone(p)
	slices.SortFunc(ranked, func(a, b Share) int { return compareShares(h, &b, &a) })
	return ranked
}

func compareShares(h Hash, a, b *Share) int {
	drawA, drawB := draw(h, a.Digest), draw(h, b.Digest)
	if a.Weight != b.Weight { // the score grows with the draw, so equal weights need no logarithm
		if order := cmp.Compare(score(drawA, a.Weight), score(drawB, b.Weight)); order != 0 {
			return order
		}
	}
	return cmp.Compare(drawA, drawB)
}

// draw is the SplitMix64 finalizer over the two hashes.
func draw(h Hash, digest uint64) uint64 {
	z := uint64(h) ^ digest
	z = (z ^ z>>30) * 0xbf58476d1ce4e5b9
	z = (z ^ z>>27) * 0x94d049bb133111eb
	return z ^ z>>31
}

// score maps a draw to (0, 1) and weighs it, so that wins are proportional to weight.
func score(draw uint64, weight float64) float64 {
	return -weight / math.Log((float64(draw>>12)+0.5)/(1<<52))
}
