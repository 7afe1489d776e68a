package origin

import "context"

// Request is one exchange with an origin that is safe to repeat.
type Request func(ctx context.Context) error

type (
	senderKey   struct{}
	progressKey struct{}
)

// WithSender returns a context in which Send hands its requests to send.
func WithSender(ctx context.Context, send func(context.Context, Request) error) context.Context {
	return context.WithValue(ctx, senderKey{}, send)
}

// Send runs one request of a Write under the caller's limits and retries. A
// Write as a whole can be neither repeated nor timed, since its body comes once
// and at the client's pace. So it sends each piece this way when it holds all of it.
func Send(ctx context.Context, request Request) error {
	if send, ok := ctx.Value(senderKey{}).(func(context.Context, Request) error); ok {
		return send(ctx, request)
	}
	return request(ctx)
}

// WithProgress returns a context whose requests call moved, from any goroutine, whenever bytes move.
func WithProgress(ctx context.Context, moved func()) context.Context {
	return context.WithValue(ctx, progressKey{}, moved)
}

// ProgressOf returns the function given to WithProgress, or nil.
func ProgressOf(ctx context.Context) func() {
	moved, _ := ctx.Value(progressKey{}).(func())
	return moved
}
