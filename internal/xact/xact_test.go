package xact

import (
	"context"
	"errors"
	"io"
	"testing"

	"github.com/dfc-cache/dfc/api"
)

func TestHistoryAndErrorsAreBounded(t *testing.T) {
	var registry Registry
	running, ctx := registry.Start(t.Context(), 1, api.XactionLRU, "")
	other, _ := registry.Start(t.Context(), 2, api.XactionEvict, "b")
	for range 3 * maxErrors {
		other.Fail("x", io.EOF)
	}
	other.Finish(nil)
	for id := range api.XactionID(3 * historyPerKind) {
		run, _ := registry.Start(t.Context(), 100+id, api.XactionLRU, "")
		run.Finish(nil)
	}
	kept := registry.List(Filter{Kind: api.XactionLRU})
	if len(kept) != historyPerKind+1 || kept[0].ID != 1 || kept[1].ID != 100+2*historyPerKind {
		t.Fatalf("kept %d runs, from %d and %d", len(kept), kept[0].ID, kept[1].ID)
	}
	if got := registry.List(Filter{ID: 2})[0]; got.NumErrors != 3*maxErrors || len(got.Errors) != maxErrors || got.Status != api.XactionCompleted {
		t.Fatalf("%d errors, %d kept, %s", got.NumErrors, len(got.Errors), got.Status)
	}

	if known := registry.Abort(Filter{ID: 1}); known != 1 || !errors.Is(context.Cause(ctx), ErrAborted) {
		t.Fatalf("abort reached %d runs, with %v", known, context.Cause(ctx))
	}
	running.Finish(context.Cause(ctx))
	running.Finish(nil)
	if got := registry.List(Filter{ID: 1})[0]; got.Status != api.XactionAborted || got.EndTime.IsZero() {
		t.Fatalf("after the abort: %+v", got)
	}
}
