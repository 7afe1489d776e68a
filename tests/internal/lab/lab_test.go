package lab

import (
	"bytes"
	"errors"
	"io"
	"testing"
	"testing/iotest"
	"time"
)

// The other tests are only as good as the checker.
func TestCheckerTellsWrongFromFailed(t *testing.T) {
	const key = "1000b/x"
	v1, v2 := Bytes(key, 1), Bytes(key, 2)
	broken := errors.New("broken")
	for name, c := range map[string]struct {
		body io.Reader
		want error
	}{
		"first version":   {bytes.NewReader(v1[3:]), nil},
		"second version":  {iotest.OneByteReader(bytes.NewReader(v2[3:])), nil},
		"third version":   {bytes.NewReader(Bytes(key, 3)[3:]), ErrWrongBytes},
		"a mix":           {io.MultiReader(bytes.NewReader(v1[3:500]), bytes.NewReader(v2[500:])), ErrWrongBytes},
		"shifted":         {bytes.NewReader(v1[:997]), ErrWrongBytes},
		"clean but short": {bytes.NewReader(v1[3:999]), ErrWrongBytes},
		"visibly short":   {io.MultiReader(bytes.NewReader(v1[3:500]), iotest.ErrReader(broken)), broken},
	} {
		if _, err := NewChecker().Check(c.body, Span{Key: key, Offset: 3, Length: 997, Versions: 2}); !errors.Is(err, c.want) {
			t.Errorf("%s: got %v, want %v", name, err, c.want)
		}
	}
}

func TestOriginCountsAndCuts(t *testing.T) {
	origin := StartOrigin(t)
	for _, chunked := range []bool{false, true} {
		origin.Reset()
		origin.Inject(FirstGets(1, Fault{CutHalfway: true, Chunked: chunked}))
		report := Load{URL: origin.HTTP(), Key: "100k/%d", Objects: 3}.Run(t.Context())
		if report.Reads != 3 || report.Failed != 1 || report.Wrong != 0 {
			t.Errorf("chunked=%v: %d reads, %v", chunked, report.Reads, report.Err())
		}
		if got, want := origin.Stats(), (Stats{Gets: 3, Bytes: 250 << 10}); got != want {
			t.Errorf("chunked=%v: counted %+v, want %+v", chunked, got, want)
		}
	}
}

func TestLinkSlowsWithoutDamage(t *testing.T) {
	link, err := NewLink(StartOrigin(t).Addr, Shape{RTT: 20 * time.Millisecond, BytesPerSecond: 10e6})
	if err != nil {
		t.Fatal(err)
	}
	defer link.Close()
	report := Load{URL: "http://" + link.Addr + "/" + Bucket, Key: "4m/x", Length: 1e6}.Run(t.Context())
	if err := report.Err(); err != nil || report.Elapsed < 140*time.Millisecond {
		t.Errorf("a handshake, a round trip and 1 MB at 10 MB/s took %v: %v", report.Elapsed, err)
	}
}
