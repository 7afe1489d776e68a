package config

import (
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/agnivade/levenshtein"

	"github.com/dfc-cache/dfc/cmn"
)

// maxQuoted is how much of a user's text is repeated in an error, or compared for a suggestion.
const maxQuoted = 200

func invalidf(format string, args ...any) error { return cmn.Errorf(cmn.ErrInvalid, format, args...) }

func quote(text string) string {
	if len(text) > maxQuoted {
		return strconv.Quote(text[:maxQuoted]) + "..."
	}
	return strconv.Quote(text)
}

// nearest returns the first of the candidates that has a spelling closest to word.
func nearest[T any](word string, candidates []T, spellings func(T) []string) T {
	var best T
	least := math.MaxInt
	for _, candidate := range candidates {
		for _, spelling := range spellings(candidate) {
			if d := distance(word, spelling); spelling != "" && d < least {
				best, least = candidate, d
			}
		}
	}
	return best
}

// distance counts half edits. A word that was cut short is off by little more than one edit.
func distance(word, spelling string) int {
	word = strings.ToLower(word[:min(len(word), maxQuoted)])
	d := 2 * levenshtein.ComputeDistance(word, spelling)
	if len(word) > 3 && strings.HasPrefix(spelling, word) {
		return min(d, 3)
	}
	return d
}

// resembles reports whether word is within two edits of a spelling.
func resembles(word string, spellings []string) bool {
	return slices.ContainsFunc(spellings, func(spelling string) bool { return distance(word, spelling) <= 4 })
}

func nearestWord(word string, valid []string) string {
	return nearest(word, valid, func(v string) []string { return []string{v} })
}
