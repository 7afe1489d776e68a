package config

import (
	"math/big"
	"strconv"
	"strings"
	"unicode"
)

// unitLetters are the prefixes of the powers of 1000 or 1024, from the first.
const unitLetters = "KMGTP"

// parseSize reads a number of bytes with an optional unit. KB, MB, ... are powers of 1000;
// KiB, Ki and K, ... are powers of 1024. Case does not matter. A fraction of a byte is dropped.
func parseSize(text string) (int64, error) {
	number := strings.TrimRightFunc(text, unicode.IsLetter)
	unit, known := unitBytes(strings.ToUpper(text[len(number):]))
	number = strings.TrimSpace(number)
	n, err := parseNumber(number)
	switch {
	case !known || err != nil || n < 0 || strings.ContainsAny(number, "xX_"):
		return 0, invalidf(`%s is no size: write bytes, or a number and a unit as in "64MiB", "1.5GB" or "512k"`, quote(text))
	case n*float64(unit) > largestSize:
		return 0, invalidf("%s is over the limit of %s", quote(text), formatSize(largestSize))
	}
	// In floating point, 4.1MB would come out a byte short.
	exact, _ := new(big.Rat).SetString(strconv.FormatFloat(n, 'f', -1, 64))
	exact.Mul(exact, big.NewRat(unit, 1))
	bytes := new(big.Int).Quo(exact.Num(), exact.Denom()).Int64()
	if n > 0 && (bytes == 0 || unit == 1 && !exact.IsInt()) {
		return 0, invalidf("%s is not a whole number of bytes; is its unit missing?", quote(text))
	}
	return bytes, nil
}

func unitBytes(unit string) (bytes int64, known bool) {
	if unit == "" || unit == "B" {
		return 1, true
	}
	base := int64(1024)
	switch unit[1:] {
	case "B":
		base = 1000
	case "", "I", "IB":
	default:
		return 0, false
	}
	power := strings.IndexByte(unitLetters, unit[0]) + 1
	bytes = 1
	for range power {
		bytes *= base
	}
	return bytes, power > 0
}

// formatSize uses the largest binary unit that is exact.
func formatSize(n int64) string {
	unit := ""
	for i := 0; i < len(unitLetters) && n != 0 && n%1024 == 0; i++ {
		n, unit = n/1024, unitLetters[i:i+1]+"iB"
	}
	return strconv.FormatInt(n, 10) + unit
}
