package rest

import (
	"net/http"
	"time"

	"github.com/dfc-cache/dfc/cmn"
	"github.com/dfc-cache/dfc/internal/object"
)

// conditions holds the conditional headers of a read.
type conditions struct {
	match, noneMatch, modifiedSince, unmodifiedSince, ifRange string
}

// evaluate applies them in the order of RFC 9110, section 13.2.2.
func (c *conditions) evaluate(info *object.Info) (notModified bool, _ error) {
	modified := info.ModTime.Truncate(time.Second)
	if c.match != "" {
		if err := (object.Condition{IfMatch: c.match}).Check(info.ETag); err != nil {
			return false, err
		}
	} else if since, ok := parseDate(c.unmodifiedSince); ok && modified.After(since) {
		return false, cmn.Errorf(cmn.ErrPrecondition, "the object was modified after If-Unmodified-Since")
	}
	if c.noneMatch != "" {
		return object.Matches(c.noneMatch, info.ETag, object.Weak), nil
	}
	since, ok := parseDate(c.modifiedSince)
	return ok && !modified.IsZero() && !modified.After(since), nil
}

// allowsRange reports whether the client's other parts are of this version.
func (c *conditions) allowsRange(info *object.Info) bool {
	if date, ok := parseDate(c.ifRange); ok {
		return info.ModTime.Truncate(time.Second).Equal(date)
	}
	return c.ifRange == "" || c.ifRange != "*" && object.Matches(c.ifRange, info.ETag, object.Strong)
}

func parseDate(text string) (time.Time, bool) {
	if text == "" {
		return time.Time{}, false
	}
	date, err := http.ParseTime(text)
	return date, err == nil
}
