package gcs

import (
	"bytes"
	"context"
	"io"
	"net/http"

	"google.golang.org/api/googleapi"

	"github.com/dfc-cache/dfc/cmn"
	"github.com/dfc-cache/dfc/internal/origin"
	"github.com/dfc-cache/dfc/internal/origin/transport"
)

// A context's values under these keys change what roundTripper does.
type (
	replyKey  struct{} // a **http.Response: the request is for an object's bytes, and its reply is left there
	uploadKey struct{} // anything: each request is a piece for origin.Send
	limitKey  struct{} // an *int, the requests that may still be sent
)

// withRequestLimit bounds a listing, since the SDK's iterators follow empty pages for ever.
func withRequestLimit(ctx context.Context) context.Context {
	left := origin.MaxRequests
	return context.WithValue(ctx, limitKey{}, &left)
}

// roundTripper carries all of the SDK's requests.
type roundTripper struct {
	connections *transport.Transport
	login       *login // nil if anonymous
}

func (t *roundTripper) RoundTrip(request *http.Request) (*http.Response, error) {
	ctx := request.Context()
	if ctx.Value(uploadKey{}) != nil {
		return t.sendPiece(request)
	}
	if left, ok := ctx.Value(limitKey{}).(*int); ok {
		if *left--; *left < 0 {
			return nil, origin.EndlessListing()
		}
	}
	reply, err := t.send(ctx, request, request.Body)
	if kept, ok := ctx.Value(replyKey{}).(**http.Response); ok {
		*kept = reply
	}
	return reply, err
}

func (t *roundTripper) send(ctx context.Context, request *http.Request, body io.ReadCloser) (*http.Response, error) {
	request = request.Clone(ctx)
	request.Body = body
	if ctx.Value(replyKey{}) != nil {
		// Otherwise GCS unpacks an object that is stored as gzip, and ignores the
		// range. The SDK's ReadCompressed does this too, but fails on the JSON API.
		request.Header.Set("Accept-Encoding", "gzip")
	}
	if t.login != nil {
		if err := t.login.authorize(ctx, request.Header); err != nil {
			if body != nil {
				_ = body.Close()
			}
			return nil, err
		}
	}
	return t.connections.RoundTrip(request)
}

// sendPiece sends one request of an upload. The SDK holds its whole body, and GCS accepts a chunk twice.
func (t *roundTripper) sendPiece(request *http.Request) (*http.Response, error) {
	if request.Body != nil {
		defer func() { _ = request.Body.Close() }()
	}
	newBody, err := repeatable(request)
	if err != nil {
		return nil, err
	}
	var answer *http.Response
	err = origin.Send(request.Context(), func(ctx context.Context) error {
		body, err := newBody()
		if err != nil {
			return err
		}
		reply, err := t.send(ctx, request, body) //nolint:bodyclose // Discard closes it
		if err != nil {
			return err
		}
		defer transport.Discard(reply)
		if transport.KindOfStatus(reply.StatusCode) == cmn.ErrUnavailable {
			return translate(ctx, googleapi.CheckResponse(reply))
		}
		// ctx ends before the SDK reads the reply.
		text, err := io.ReadAll(reply.Body)
		if err != nil {
			return transport.Cause(ctx, err)
		}
		kept := *reply
		kept.Body, answer = io.NopCloser(bytes.NewReader(text)), &kept
		return nil
	})
	return answer, err
}

// repeatable returns a source of copies of the request's body. Only short JSON bodies lack one of their own.
func repeatable(request *http.Request) (func() (io.ReadCloser, error), error) {
	switch {
	case request.GetBody != nil:
		return request.GetBody, nil
	case request.Body == nil || request.Body == http.NoBody:
		return func() (io.ReadCloser, error) { return http.NoBody, nil }, nil
	}
	text, err := io.ReadAll(request.Body)
	return func() (io.ReadCloser, error) { return io.NopCloser(bytes.NewReader(text)), nil }, err
}
