// Package origintest is the suite that every origin must pass, and what the origins' own tests share.
package origintest

import (
	"bytes"
	"errors"
	"io"
	"log/slog"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/dfc-cache/dfc/cmn"
	"github.com/dfc-cache/dfc/internal/origin"
	"github.com/dfc-cache/dfc/internal/origin/pool"
)

// Whole asks for all of an object.
func Whole() origin.Want { return origin.Want{Length: origin.ToEnd} }

// Open returns the guarded origin at url, with a timeout that no loaded machine reaches, unless adjust changes it.
func Open(t testing.TB, url string, adjust ...func(*cmn.Config)) origin.Origin {
	t.Helper()
	config := cmn.DefaultConfig()
	config.OriginTimeout = time.Minute
	for _, change := range adjust {
		change(&config)
	}
	origins := pool.New(func() *cmn.Config { return &config }, slog.New(slog.DiscardHandler))
	t.Cleanup(origins.Close)
	opened, err := origins.Get(url)
	Must(t, err)
	return opened
}

// Serve starts a server that ends with the test, and returns its URL.
func Serve(t testing.TB, handler http.HandlerFunc) string {
	server := httptest.NewServer(handler)
	t.Cleanup(server.Close)
	return server.URL
}

// Setenv sets variables, given as KEY=VALUE, for the rest of the test.
func Setenv(t testing.TB, variables ...string) {
	for _, variable := range variables {
		key, value, _ := strings.Cut(variable, "=")
		t.Setenv(key, value)
	}
}

// Random returns bytes that follow from the seed.
func Random(seed byte, size int) []byte {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{seed}).Read(data) // never fails
	return data
}

// Fetch reads a stream to its end or its first error.
func Fetch(t testing.TB, from origin.Origin, key string, want origin.Want) (*origin.Stream, []byte, error) {
	stream, err := from.Read(t.Context(), key, want)
	if err != nil {
		return nil, nil, err
	}
	defer stream.Body.Close()
	data, err := io.ReadAll(stream.Body)
	return stream, data, err
}

// Expect reads, and fails the test unless exactly those bytes come.
func Expect(t testing.TB, from origin.Origin, key string, want origin.Want, expected []byte) *origin.Stream {
	t.Helper()
	stream, data, err := Fetch(t, from, key, want)
	if err != nil || !bytes.Equal(data, expected) {
		t.Fatalf("reading %q with %+v gave %d bytes and %v; want the %d that are stored", key, want, len(data), err, len(expected))
	}
	return stream
}

// Put writes an object of known size.
func Put(t testing.TB, to origin.Origin, key string, data []byte) origin.Info {
	t.Helper()
	info, err := to.Write(t.Context(), key, bytes.NewReader(data), origin.Upload{Size: int64(len(data))})
	if err != nil {
		t.Fatalf("writing %q: %v", key, err)
	}
	return info
}

// Keys pages through a listing.
func Keys(t testing.TB, from origin.Origin, query origin.Query) []string {
	t.Helper()
	var keys []string
	for range 1000 {
		page, err := from.List(t.Context(), query)
		Must(t, err)
		if len(page.Entries) > query.Limit || page.More && len(page.Entries) == 0 {
			t.Fatalf("%+v gave %+v", query, page)
		}
		for _, entry := range page.Entries {
			keys, query.After = append(keys, entry.Key), entry.Key
		}
		if !page.More {
			return keys
		}
	}
	t.Fatal("the listing does not end")
	return nil
}

// Must fails the test on an error.
func Must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// Fails fails the test unless err is target and its text holds each of the words.
func Fails(t testing.TB, err, target error, words ...string) {
	t.Helper()
	if !errors.Is(err, target) {
		t.Fatalf("got the error %v (kind %q), want %q", err, cmn.KindOf(err), target)
	}
	for _, word := range words {
		if !strings.Contains(err.Error(), word) {
			t.Fatalf("the error %q does not say %q", err, word)
		}
	}
}
