package proxy

import (
	"encoding/json"
	"fmt"
	"math"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/dfc-cache/dfc/cmn"
	"github.com/dfc-cache/dfc/internal/httpx"
)

const maxRegexLen = 4096

// selection is the objects that a job is for: the names, or else those that match.
type selection struct {
	names   []string
	listed  bool
	matcher matcher

	deadline time.Duration // 0 for none
	wait     bool
}

type matcher struct {
	prefix   string
	regex    *regexp.Regexp
	min, max int64
}

// parseSelection checks all of a list or range message before anything is touched.
func parseSelection(value json.RawMessage) (s selection, err error) {
	var message struct {
		Names    *[]string       `json:"objnames"`
		Prefix   *string         `json:"prefix"`
		Regex    *string         `json:"regex"`
		Range    *string         `json:"range"`
		Deadline json.RawMessage `json:"deadline"`
		Wait     bool            `json:"wait"`
	}
	if len(value) > 0 {
		if err := httpx.Unmarshal(value, &message); err != nil {
			return s, err
		}
	}
	s.wait = message.Wait
	if s.deadline, err = parseDeadline(message.Deadline); err != nil {
		return s, err
	}
	switch {
	case message.Names != nil:
		s.names, s.listed = *message.Names, true
		for i, name := range s.names {
			if err := cmn.CheckKey(name); err != nil {
				return s, fmt.Errorf("objnames[%d]: %w", i, err)
			}
		}
	case message.Prefix == nil && message.Regex == nil:
		err = cmn.Errorf(cmn.ErrInvalid, `the value needs "objnames", or "prefix", "regex" and "range"; {"prefix": ""} selects the whole bucket`)
	default:
		s.matcher, err = newMatcher(orEmpty(message.Prefix), orEmpty(message.Regex), orEmpty(message.Range))
	}
	return s, err
}

func orEmpty(text *string) string {
	if text == nil {
		return ""
	}
	return *text
}

// parseDeadline takes a duration as text, or as nanoseconds.
func parseDeadline(raw json.RawMessage) (deadline time.Duration, err error) {
	var text string
	switch {
	case len(raw) == 0 || string(raw) == "null" || string(raw) == `""`:
	case httpx.Unmarshal(raw, &text) == nil:
		deadline, err = time.ParseDuration(text)
	default:
		err = httpx.Unmarshal(raw, &deadline)
	}
	if err != nil || deadline < 0 {
		return 0, cmn.Errorf(cmn.ErrInvalid, `the deadline must be a duration such as "10s", or nanoseconds, and not negative`)
	}
	return deadline, nil
}

func newMatcher(prefix, regex, bounds string) (m matcher, err error) {
	m = matcher{prefix: prefix, min: math.MinInt64, max: math.MaxInt64}
	if len(prefix) > cmn.MaxKeyLen || len(regex) > maxRegexLen {
		return m, cmn.Errorf(cmn.ErrInvalid, "the prefix may have at most %d bytes, and the regex %d", cmn.MaxKeyLen, maxRegexLen)
	}
	if m.regex, err = regexp.Compile(regex); err != nil {
		return m, cmn.Errorf(cmn.ErrInvalid, "bad regex: %w", err)
	}
	if bounds == "" {
		return m, nil
	}
	low, high, ok := strings.Cut(bounds, ":")
	if !ok {
		return m, cmn.Errorf(cmn.ErrInvalid, "bad range %.64q: write MIN:MAX; either may be left out", bounds)
	}
	for bound, text := range map[*int64]string{&m.min: low, &m.max: high} {
		if text = strings.TrimSpace(text); text == "" {
			continue
		}
		if *bound, err = strconv.ParseInt(text, 10, 64); err != nil {
			return m, cmn.Errorf(cmn.ErrInvalid, "bad range %.64q: the bound %.64q is no whole number", bounds, text)
		}
	}
	if m.min > m.max {
		return m, cmn.Errorf(cmn.ErrInvalid, "bad range %.64q: MIN is above MAX", bounds)
	}
	return m, nil
}

// matches looks at the leftmost match of the regex behind the prefix and one
// slash. An empty match selects the name; any other must be a number in range.
func (m *matcher) matches(name string) bool {
	rest, ok := strings.CutPrefix(name, m.prefix)
	if !ok {
		return false
	}
	rest = strings.TrimPrefix(rest, "/")
	at := m.regex.FindStringIndex(rest)
	if at == nil || at[0] == at[1] {
		return at != nil
	}
	number, err := strconv.ParseInt(rest[at[0]:at[1]], 10, 64)
	return err == nil && m.min <= number && number <= m.max
}
