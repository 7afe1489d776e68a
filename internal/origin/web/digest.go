package web

import (
	"encoding/base64"
	"encoding/hex"
	"net/http"
	"strings"

	"github.com/dfc-cache/dfc/internal/origin"
	"github.com/dfc-cache/dfc/internal/origin/transport"
)

// digestOf returns a checksum of the whole file. Repr-Digest (RFC 9530) and
// Digest (RFC 3230) are that also on a ranged reply; Content-MD5 is not.
func digestOf(reply *http.Response) origin.Digest {
	header := reply.Header
	if encoding := header.Get("Content-Encoding"); encoding != "" && encoding != "identity" {
		return origin.Digest{} // it may have been taken before or after the encoding
	}
	for _, algorithm := range [...]origin.Algorithm{origin.CRC32C, origin.MD5} {
		if digest := transport.FindDigest(header.Values("Repr-Digest"), algorithm); digest.Hex != "" {
			return digest
		}
	}
	if digest := transport.FindDigest(header.Values("Digest"), origin.MD5); digest.Hex != "" {
		return digest
	}
	if reply.StatusCode == http.StatusOK && header.Get("Content-Range") == "" {
		if sum, err := base64.StdEncoding.DecodeString(strings.TrimSpace(header.Get("Content-Md5"))); err == nil && len(sum) == 16 {
			return origin.Digest{Algorithm: origin.MD5, Hex: hex.EncodeToString(sum)}
		}
	}
	return origin.Digest{}
}
