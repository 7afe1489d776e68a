package transport

import (
	"encoding/base64"
	"encoding/hex"
	"strings"

	"github.com/dfc-cache/dfc/internal/origin"
)

// FindDigest looks for a CRC32C or an MD5 in header values of the form
// "name=BASE64, name=:BASE64:". It returns the zero Digest if there is none.
func FindDigest(values []string, algorithm origin.Algorithm) origin.Digest {
	size := 4
	if algorithm == origin.MD5 {
		size = 16
	}
	for _, value := range values {
		for item := range strings.SplitSeq(value, ",") {
			name, encoded, _ := strings.Cut(strings.TrimSpace(item), "=")
			if !strings.EqualFold(name, string(algorithm)) {
				continue
			}
			if sum, err := base64.StdEncoding.DecodeString(strings.Trim(encoded, ":")); err == nil && len(sum) == size {
				return origin.Digest{Algorithm: algorithm, Hex: hex.EncodeToString(sum)}
			}
		}
	}
	return origin.Digest{}
}
