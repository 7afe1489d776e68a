package cmn

import (
	"math"
	"time"
)

// Never is the lifetime of something that does not expire.
const Never = time.Duration(math.MaxInt64)

// Freshness says how long a cached copy is served without asking its origin.
// Each field is a setting and a bucket property.
type Freshness struct {
	TTL                  time.Duration // ttl; Never declares the objects immutable
	StaleWhileRevalidate time.Duration // stale_while_revalidate
	StaleIfError         time.Duration // stale_if_error
	NegativeTTL          time.Duration // negative_ttl
	IgnoreETag           bool          // ignore_etag
}

// ParseLifetime reads "never", "0" or a Go duration such as "90s" or "1h30m".
func ParseLifetime(text string) (time.Duration, error) {
	if text == "never" {
		return Never, nil
	}
	d, err := time.ParseDuration(text)
	if err != nil || d < 0 {
		return 0, Errorf(ErrInvalid, `%q is no lifetime: write "0", "never" or a duration such as "90s" or "1h"`, text)
	}
	return d, nil
}
