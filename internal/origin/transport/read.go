package transport

import (
	"context"
	"errors"
	"io"
	"math"
	"net/http"
	"strconv"
	"strings"

	"github.com/dfc-cache/dfc/cmn"
	"github.com/dfc-cache/dfc/internal/origin"
)

// Range returns the Range header that asks for want, or "" for the whole object.
func Range(want origin.Want) string {
	first := "bytes=" + strconv.FormatInt(want.Offset, 10)
	switch {
	case want.Offset < 0:
		return first
	case Bounded(want):
		return first + "-" + strconv.FormatInt(want.Offset+want.Length-1, 10)
	case want.Offset > 0:
		return first + "-"
	}
	return ""
}

// Bounded reports whether want names its last byte.
func Bounded(want origin.Want) bool {
	return want.Offset >= 0 && want.Length > 0 && want.Length <= math.MaxInt64-want.Offset
}

// InfoOf reads what every protocol says alike in the headers of a 200 reply.
func InfoOf(reply *http.Response) origin.Info {
	info := origin.Info{Size: reply.ContentLength, ContentType: reply.Header.Get("Content-Type")}
	if modified, err := http.ParseTime(reply.Header.Get("Last-Modified")); err == nil {
		info.ModTime = modified.UTC()
	}
	return info
}

// ParseETag returns a well-formed ETag, and the same as the validator if it is strong.
func ParseETag(text string) (etag, validator string) {
	quoted, weak := strings.CutPrefix(text, "W/")
	switch {
	case len(quoted) < 3 || quoted[0] != '"' || strings.IndexByte(quoted[1:], '"') != len(quoted)-2:
		return "", ""
	case weak:
		return text, ""
	}
	return text, text
}

// StreamOf makes a Stream of the reply to a GET, which info describes as if it
// were whole. If it fails, it closes the reply.
func StreamOf(ctx context.Context, reply *http.Response, info origin.Info) (*origin.Stream, error) {
	stream := &origin.Stream{Info: info, Length: info.Size, Body: &objectBody{ReadCloser: reply.Body, ended: ctx.Err}}
	switch reply.StatusCode {
	case http.StatusOK, http.StatusNonAuthoritativeInfo:
		// Some servers answer a range with 200, and only the header tells.
		if reply.Header.Get("Content-Range") == "" {
			return stream, nil
		}
	case http.StatusPartialContent:
	default:
		_ = reply.Body.Close()
		return nil, StatusError(cmn.ErrOrigin, reply.StatusCode, "")
	}
	header := reply.Header.Get("Content-Range")
	var ok bool
	stream.Offset, stream.Length, stream.Info.Size, ok = parseContentRange(header)
	if !ok || reply.ContentLength >= 0 && reply.ContentLength != stream.Length {
		_ = reply.Body.Close()
		return nil, cmn.Errorf(cmn.ErrOrigin, "the origin sent the bad Content-Range %.100q with a length of %d", header, reply.ContentLength)
	}
	return stream, nil
}

func parseContentRange(header string) (offset, length, size int64, ok bool) {
	span, total, _ := strings.Cut(strings.TrimPrefix(header, "bytes "), "/")
	if total == "0" { // no span is right for an empty object, so servers differ
		return 0, 0, 0, true
	}
	from, to, _ := strings.Cut(span, "-")
	first, firstErr := strconv.ParseInt(from, 10, 64)
	last, lastErr := strconv.ParseInt(to, 10, 64)
	if firstErr != nil || lastErr != nil || last < first || last == math.MaxInt64 {
		return 0, 0, 0, false
	}
	if total == "*" {
		return first, last - first + 1, -1, true
	}
	size, err := strconv.ParseInt(total, 10, 64)
	return first, last - first + 1, size, err == nil && last < size
}

type objectBody struct {
	io.ReadCloser
	ended func() error // the context's Err
}

func (b *objectBody) Read(p []byte) (int, error) {
	n, err := b.ReadCloser.Read(p)
	if err == nil || err == io.EOF {
		return n, err
	}
	if ended := b.ended(); ended != nil {
		return n, ended
	}
	return n, brokenReply(err)
}

// Getter is the two requests that a Read is made of.
type Getter interface {
	Stat(ctx context.Context, key string) (origin.Info, error)
	// Get sends one GET. A range that the origin refuses is ErrRange.
	Get(ctx context.Context, key string, want origin.Want) (*origin.Stream, error)
}

// Read implements origin.Origin's Read: it gives a refused range its meaning,
// and checks the version, since an origin may ignore a condition.
func Read(ctx context.Context, from Getter, key string, want origin.Want) (*origin.Stream, error) {
	stream, err := from.Get(ctx, key, want)
	if errors.Is(err, cmn.ErrRange) {
		stream, err = readRefused(ctx, from, key, want)
	}
	switch {
	case errors.Is(err, cmn.ErrRange):
		return nil, cmn.Errorf(cmn.ErrOrigin, "no range was asked for, but %w", err)
	case errors.Is(err, cmn.ErrChanged):
		return nil, cmn.Errorf(cmn.ErrChanged, "the object is no longer version %s: %w", want.Validator, err)
	case err != nil:
		return nil, err
	case want.Validator != "" && stream.Info.Validator != want.Validator:
		_ = stream.Body.Close()
		return nil, cmn.Errorf(cmn.ErrChanged, "the object has changed at the origin: its ETag is %.100q, not %s", stream.Info.ETag, want.Validator)
	}
	return stream, nil
}

// readRefused asks for the object's description, which a 416 lacks.
func readRefused(ctx context.Context, from Getter, key string, want origin.Want) (*origin.Stream, error) {
	info, err := from.Stat(ctx, key)
	if err != nil {
		return nil, err
	}
	if info.Size >= 0 && info.Size <= max(want.Offset, 0) {
		return &origin.Stream{Info: info, Offset: info.Size, Body: http.NoBody}, nil
	}
	// The object has just grown, or the origin refuses ranges that it could serve.
	want.Offset, want.Length = 0, origin.ToEnd
	return from.Get(ctx, key, want)
}
