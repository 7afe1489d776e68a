package rig

import (
	"bytes"
	"encoding/json"
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/dfc-cache/dfc/internal/wire"
)

// Reply is the outcome of a request. Its Want methods end the test unless they hold.
type Reply struct {
	Status int // 0 if no reply came
	Header http.Header
	Body   []byte
	Err    error // why no reply came, or its body broke off

	t       testing.TB
	request string
}

func (r *Reply) String() string {
	text := fmt.Sprintf("%.200s: status %d with %d bytes", r.request, r.Status, len(r.Body))
	if r.Status >= http.StatusBadRequest {
		text += fmt.Sprintf(" %.600q", r.Body)
	}
	if r.Err != nil {
		text += fmt.Sprintf(", then %v", r.Err)
	}
	return text
}

// Check returns an error unless the reply is complete and has the status.
func (r *Reply) Check(status int) error {
	if r.Err != nil || r.Status != status {
		return fmt.Errorf("%s; want status %d", r, status)
	}
	return nil
}

// CheckBytes returns an error unless the reply is complete and has the status and the body.
func (r *Reply) CheckBytes(status int, want []byte) error {
	if err := r.Check(status); err != nil {
		return err
	}
	if bytes.Equal(r.Body, want) {
		return nil
	}
	at := 0
	for at < min(len(want), len(r.Body)) && want[at] == r.Body[at] {
		at++
	}
	return fmt.Errorf("%s; want %d bytes; from offset %d it has %.24q for %.24q", r, len(want), at, r.Body[at:], want[at:])
}

// Failed reports whether a client could see that the request went wrong.
func (r *Reply) Failed() bool { return r.Err != nil || r.Status >= http.StatusBadRequest }

// Want wants a complete reply with the status.
func (r *Reply) Want(status int) *Reply { r.t.Helper(); return r.must(r.Check(status)) }

// WantOK wants a complete 200.
func (r *Reply) WantOK() *Reply { r.t.Helper(); return r.Want(http.StatusOK) }

// WantBytes wants a 200 with this body.
func (r *Reply) WantBytes(want []byte) *Reply {
	r.t.Helper()
	return r.must(r.CheckBytes(http.StatusOK, want))
}

// WantPart wants a 206 that holds, and says it holds, object[from:to].
func (r *Reply) WantPart(object []byte, from, to int) *Reply {
	r.t.Helper()
	r.must(r.CheckBytes(http.StatusPartialContent, object[from:to]))
	return r.WantHeader("Content-Range", fmt.Sprintf("bytes %d-%d/%d", from, to-1, len(object)))
}

// WantError wants the status, and a message that holds each of words in any case.
func (r *Reply) WantError(status int, words ...string) *Reply {
	r.t.Helper()
	r.Want(status)
	message := string(r.Body)
	if i := strings.LastIndex(message, ": "+strings.Fields(r.request)[0]+" /"); i >= 0 {
		message = message[:i] // the echo of the path names no cause
	}
	for _, word := range words {
		if !strings.Contains(strings.ToLower(message), strings.ToLower(word)) {
			r.t.Fatalf("%s; want a message with %q", r, word)
		}
	}
	return r
}

// WantHeader wants a header's value; "" also stands for no such header.
func (r *Reply) WantHeader(name, want string) *Reply {
	r.t.Helper()
	if got := r.Header.Get(name); got != want {
		r.t.Fatalf("%s; %s is %q, want %q", r, name, got, want)
	}
	return r
}

// WantCache wants the reply to say hit, miss or partial.
func (r *Reply) WantCache(want string) *Reply {
	r.t.Helper()
	return r.WantHeader(wire.HeaderCache, want)
}

// Decode wants a 200 with JSON, and decodes it into the value that into points at.
func (r *Reply) Decode(into any) {
	r.t.Helper()
	r.WantOK().WantHeader("Content-Type", "application/json").must(json.Unmarshal(r.Body, into))
}

func (r *Reply) must(err error) *Reply {
	r.t.Helper()
	if err != nil {
		r.t.Fatal(err)
	}
	return r
}
