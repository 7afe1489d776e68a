package httpx

import (
	"net/http"
	"net/http/httptest"
	"net/url"
	"path"
	"strings"
	"testing"

	"github.com/dfc-cache/dfc/cmn"
)

func TestErrorsKeepKindAndMessage(t *testing.T) {
	for _, row := range statuses() {
		request, recorder := httptest.NewRequest(http.MethodGet, "/v1/x", nil), httptest.NewRecorder()
		WriteError(recorder, request, cmn.Errorf(row.kind, "two\nlines: GET /y"))
		response := recorder.Result()
		response.Request = request
		err := ReadError(response)
		if response.Body.Close(); response.StatusCode != row.status || cmn.KindOf(err) != row.kind || err.Error() != "two lines: GET /y" {
			t.Errorf("%q came back as %d, %q, %q", row.kind, response.StatusCode, cmn.KindOf(err), err)
		}
	}
}

func TestObjectPathsSurviveCleaning(t *testing.T) {
	for _, key := range []string{"a/b", "/x", "a//b", "a/", "a/./b", "a/../b", ".", "..", "a+b c", "100%", "a%20b", "q?x#y", "한글", "a\n\x00"} {
		name := cmn.Name{Bucket: "b", Key: key}
		parsed, err := url.Parse("http://host" + ObjectPath(name))
		if err != nil {
			t.Fatal(err)
		}
		if got, err := ParseObjectPath(path.Clean(parsed.EscapedPath())); got != name || err != nil {
			t.Errorf("%q came back as %q, %v", key, got.Key, err)
		}
	}
}

func TestControlBodiesAsPeopleSaveThem(t *testing.T) {
	for body, want := range map[string]string{
		"\ufeff\"é\"\r\n":                "é",
		"\xff\xfe\"\x00\xe9\x00\"\x00":   "é",
		"\"\xe9\"":                       "not UTF-8",
		"\"\x00a\x00\"\x00":              "not UTF-8",
		"":                               "needs a JSON body",
		`"a" "b"`:                        "bad JSON at byte 5",
		`7`:                              "the value cannot be a JSON number",
		strings.Repeat("[", 100*cmn.KiB): "bad JSON",
	} {
		var got string
		if err := ReadJSON(httptest.NewRequest(http.MethodPost, "/", strings.NewReader(body)), &got); err != nil {
			got = err.Error()
		}
		if !strings.Contains(got, want) {
			t.Errorf("%.20q: got %q, want %q", body, got, want)
		}
	}
}
