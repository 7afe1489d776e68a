package httpx

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"strconv"
	"unicode/utf8"

	jsoniter "github.com/json-iterator/go"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"github.com/dfc-cache/dfc/cmn"
)

// MaxControlBody limits a JSON request. It fits about a million names.
const MaxControlBody = 64 * cmn.MiB

// Marshal encodes a REST body.
func Marshal[T any](value T) ([]byte, error) {
	return jsoniter.ConfigCompatibleWithStandardLibrary.Marshal(value)
}

// Unmarshal decodes a REST body, or a part of one. Malformed JSON is an ErrInvalid.
func Unmarshal[T any](data []byte, into *T) error {
	err := jsoniter.ConfigCompatibleWithStandardLibrary.Unmarshal(data, into)
	if err == nil {
		return nil
	}
	// The standard library says better what is wrong.
	var (
		syntax   *json.SyntaxError
		mistyped *json.UnmarshalTypeError
	)
	switch plain := json.Unmarshal(data, new(T)); {
	case errors.As(plain, &syntax):
		return cmn.Errorf(cmn.ErrInvalid, "bad JSON at byte %d: %w", syntax.Offset, syntax)
	case errors.As(plain, &mistyped):
		return cmn.Errorf(cmn.ErrInvalid, "bad JSON: %s cannot be a JSON %s", cmp.Or(mistyped.Field, "the value"), mistyped.Value)
	}
	return cmn.Errorf(cmn.ErrInvalid, "bad JSON: %w", err)
}

// ReadBody returns a request's control body as UTF-8 with no surrounding space.
// A body that was saved with a byte-order mark, or in UTF-16 with one, is converted.
func ReadBody(r *http.Request) ([]byte, error) {
	var body []byte
	if r.ContentLength <= MaxControlBody {
		var err error
		if body, err = io.ReadAll(io.LimitReader(r.Body, MaxControlBody+1)); err != nil {
			return nil, cmn.Errorf(cmn.ErrInvalid, "the request body broke off: %w", err)
		}
	}
	if r.ContentLength > MaxControlBody || len(body) > MaxControlBody {
		return nil, cmn.Errorf(cmn.ErrTooLarge, "the request body is over the limit of %d MiB", MaxControlBody/cmn.MiB)
	}
	body, _, err := transform.Bytes(unicode.BOMOverride(transform.Nop), body)
	if err != nil || !utf8.Valid(body) || bytes.IndexByte(body, 0) >= 0 {
		return nil, cmn.Errorf(cmn.ErrInvalid, "the request body is not UTF-8 text")
	}
	return bytes.TrimSpace(body), nil
}

// ReadJSON decodes a request's control body.
func ReadJSON[T any](r *http.Request, into *T) error {
	body, err := ReadBody(r)
	if err != nil {
		return err
	}
	if len(body) == 0 {
		return cmn.Errorf(cmn.ErrInvalid, "the request needs a JSON body")
	}
	return Unmarshal(body, into)
}

// WriteJSON answers 200 with value.
func WriteJSON[T any](w http.ResponseWriter, value T) error {
	body, err := Marshal(value)
	if err != nil {
		return err
	}
	w.Header().Set("Content-Type", "application/json")
	w.Header().Set("Content-Length", strconv.Itoa(len(body)+1))
	_, _ = w.Write(append(body, '\n')) // a client that has gone needs no answer
	return nil
}
