package cmn_test

import (
	"errors"
	"strings"
	"testing"

	"github.com/dfc-cache/dfc/cmn"
)

func TestNames(t *testing.T) {
	long := func(n int) string { return strings.Repeat("x", n) }
	for _, c := range []struct {
		what           string
		check          func(string) error
		valid, invalid []string
	}{
		{
			"key", func(key string) error { return cmn.Name{Bucket: "b", Key: key}.Check() },
			[]string{"/", "a//b", "../x", "a b&%?#", "é\n", long(cmn.MaxKeyLen)},
			[]string{"", "\xff", long(cmn.MaxKeyLen-1) + "é"},
		},
		{
			"bucket", func(bucket string) error { return cmn.Name{Bucket: bucket, Key: "k"}.Check() },
			[]string{"a", "A.b_c-9", long(cmn.MaxBucketLen)},
			[]string{"", "..", ".a", "a/b", "a:b", "*", "é", long(cmn.MaxBucketLen + 1)},
		},
		{
			"node id", cmn.CheckNodeID,
			[]string{"15205:8081", long(cmn.MaxNodeIDLen)},
			[]string{"", ".a", "a b", long(cmn.MaxNodeIDLen + 1)},
		},
	} {
		for _, name := range c.valid {
			if err := c.check(name); err != nil {
				t.Errorf("%s %q: %v", c.what, name, err)
			}
		}
		for _, name := range c.invalid {
			if err := c.check(name); !errors.Is(err, cmn.ErrInvalid) {
				t.Errorf("%s %q: got %v, want an ErrInvalid", c.what, name, err)
			}
		}
	}
}

func TestNameIsOneLine(t *testing.T) {
	if got := (cmn.Name{Bucket: "b", Key: "x\ny"}).String(); got != `"b/x\ny"` {
		t.Errorf("got %s", got)
	}
}
