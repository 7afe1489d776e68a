package rest

import (
	"errors"
	"math"
	"net/url"
	"strconv"
	"strings"

	"github.com/dfc-cache/dfc/cmn"
	"github.com/dfc-cache/dfc/internal/httpx"
	"github.com/dfc-cache/dfc/internal/object"
	"github.com/dfc-cache/dfc/internal/wire"
)

// maxRanges limits the ranges of one request.
const maxRanges = 1024

// request is what every object request has.
type request struct {
	ref   object.Ref
	query url.Values // nil if there is none
}

func parseRequest(escapedPath, rawQuery string) (r request, err error) {
	if r.ref.Name, err = httpx.ParseObjectPath(escapedPath); err != nil || rawQuery == "" {
		return r, err
	}
	if r.query, err = url.ParseQuery(rawQuery); err != nil {
		return r, cmn.Errorf(cmn.ErrInvalid, "bad query: %w", err)
	}
	if r.query.Has(wire.ParamVersion) {
		if r.ref.Version, err = r.number(wire.ParamVersion); err != nil {
			return r, err
		}
	}
	r.ref.StandIn, err = r.flag(wire.ParamStandIn)
	return r, err
}

func (r *request) number(name string) (int64, error) {
	n, ok := parseCount(r.query.Get(name))
	if !ok {
		return 0, cmn.Errorf(cmn.ErrInvalid, "%s is %q; it takes a whole number, 0 or above", name, r.query.Get(name))
	}
	return n, nil
}

func (r *request) flag(name string) (bool, error) { return httpx.Flag(r.query, name) }

// parseCount reads digits. A number too large to hold is as good as any beyond the end of an object.
func parseCount(text string) (int64, bool) {
	n, err := strconv.ParseUint(text, 10, 62)
	return int64(n), err == nil || errors.Is(err, strconv.ErrRange)
}

// read is what a GET or HEAD asks for.
type read struct {
	options object.ReadOptions
	// slice says that the range came as offset and length, and is answered with 200.
	slice      bool
	conditions conditions
}

// parseRead takes the request's headers through header, whichever server parsed them.
func (r *request) parseRead(header func(name string) string) (read read, err error) {
	read.conditions = conditions{
		match: header("If-Match"), noneMatch: header("If-None-Match"), ifRange: header("If-Range"),
		modifiedSince: header("If-Modified-Since"), unmodifiedSince: header("If-Unmodified-Since"),
	}
	read.options.Revalidate = forbidsCache(header("Cache-Control")) || forbidsCache(header("Pragma"))
	ranges := header("Range")
	if read.slice = r.query.Has(wire.ParamOffset) || r.query.Has(wire.ParamLength); !read.slice {
		read.options.Ranges, err = parseRanges(ranges)
		return read, err
	}
	if ranges != "" {
		return read, cmn.Errorf(cmn.ErrInvalid, "use either offset and length or the Range header, not both")
	}
	offset, err := r.number(wire.ParamOffset)
	if err != nil {
		return read, err
	}
	length, ok := parseCount(r.query.Get(wire.ParamLength))
	if !ok || length == 0 {
		return read, cmn.Errorf(cmn.ErrInvalid, "length is %q; it takes a whole number above 0", r.query.Get(wire.ParamLength))
	}
	read.options.Ranges = []object.Range{{Offset: offset, Length: length}}
	return read, nil
}

func forbidsCache(directives string) bool {
	if directives == "" {
		return false
	}
	for directive := range strings.SplitSeq(strings.ToLower(directives), ",") {
		if directive = strings.TrimSpace(directive); directive == "no-cache" || directive == "max-age=0" {
			return true
		}
	}
	return false
}

// parseRanges reads a Range header. One in another unit than bytes is ignored, as HTTP requires.
func parseRanges(header string) ([]object.Range, error) {
	if header == "" {
		return nil, nil
	}
	unit, list, ok := strings.Cut(header, "=")
	if ok && !strings.EqualFold(strings.TrimSpace(unit), "bytes") {
		return nil, nil
	}
	var ranges []object.Range
	for text := range strings.SplitSeq(list, ",") {
		if text = strings.TrimSpace(text); text == "" {
			continue
		}
		parsed, ok := parseRange(text)
		if !ok {
			return nil, cmn.Errorf(cmn.ErrInvalid, "bad range %q: write FIRST-LAST, FIRST- or -COUNT, with FIRST not above LAST", text)
		}
		if ranges = append(ranges, parsed); len(ranges) > maxRanges {
			return nil, cmn.Errorf(cmn.ErrInvalid, "the Range header has more than %d ranges", maxRanges)
		}
	}
	if len(ranges) == 0 {
		return nil, cmn.Errorf(cmn.ErrInvalid, "the Range header %q names no range: write it as in bytes=0-99", header)
	}
	return ranges, nil
}

func parseRange(text string) (object.Range, bool) {
	firstText, lastText, dash := strings.Cut(text, "-")
	first, hasFirst := parseCount(firstText)
	last, hasLast := parseCount(lastText)
	switch {
	case dash && hasFirst && lastText == "":
		return object.Range{Offset: first, Length: object.ToEnd}, true
	case firstText == "" && hasLast && last == 0: // well formed, and selects nothing
		return object.Range{Offset: math.MaxInt64 / 2, Length: 1}, true
	case firstText == "" && hasLast:
		return object.Range{Offset: -last, Length: object.ToEnd}, true
	default:
		return object.Range{Offset: first, Length: last - first + 1}, hasFirst && hasLast && first <= last
	}
}
