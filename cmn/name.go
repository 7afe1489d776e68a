package cmn

import (
	"strconv"
	"unicode/utf8"
)

// Limits on names, in bytes.
const (
	MaxBucketLen = 222  // the longest that GCS allows; S3 stops at 63
	MaxKeyLen    = 1024 // as in S3 and GCS
	MaxNodeIDLen = 128
)

// Name identifies an object. The key is literal: slashes and dots in it mean nothing.
type Name struct {
	Bucket, Key string
}

// String quotes the name, so that it is safe in a log line or an error.
func (n Name) String() string { return strconv.Quote(n.Bucket + "/" + n.Key) }

// Check returns an ErrInvalid unless both parts are valid.
func (n Name) Check() error {
	if err := CheckBucket(n.Bucket); err != nil {
		return err
	}
	return CheckKey(n.Key)
}

// CheckKey accepts every key that S3 does: 1 to 1,024 bytes of UTF-8.
func CheckKey(key string) error {
	switch {
	case key == "":
		return Errorf(ErrInvalid, "the object name is empty")
	case len(key) > MaxKeyLen:
		return Errorf(ErrInvalid, "the object name has %d bytes; the limit is %d", len(key), MaxKeyLen)
	case !utf8.ValidString(key):
		return Errorf(ErrInvalid, "the object name %q is not UTF-8", key)
	}
	return nil
}

// CheckBucket accepts letters, digits, '.', '_' and '-', but no leading dot.
func CheckBucket(bucket string) error { return checkWord("bucket name", bucket, MaxBucketLen, false) }

// CheckNodeID accepts what CheckBucket does, and ':'.
func CheckNodeID(id string) error { return checkWord("node id", id, MaxNodeIDLen, true) }

func checkWord(what, word string, limit int, colon bool) error {
	switch {
	case word == "":
		return Errorf(ErrInvalid, "the %s is empty", what)
	case len(word) > limit:
		return Errorf(ErrInvalid, "the %s has %d bytes; the limit is %d", what, len(word), limit)
	case word[0] == '.':
		return Errorf(ErrInvalid, "the %s %q begins with a dot", what, word)
	}
	for _, c := range word {
		switch {
		case 'a' <= c && c <= 'z', 'A' <= c && c <= 'Z', '0' <= c && c <= '9':
		case c == '.', c == '_', c == '-', c == ':' && colon:
		default:
			return Errorf(ErrInvalid, "the %s %q holds %q; use letters, digits, '.', '_' and '-'", what, word, c)
		}
	}
	return nil
}
