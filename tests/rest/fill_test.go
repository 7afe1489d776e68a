package rest_test

import (
	"bytes"
	"fmt"
	"io"
	"net/http"
	"testing"
	"time"

	"github.com/dfc-cache/dfc/cmn"
	"github.com/dfc-cache/dfc/internal/testkit/proc"
	"github.com/dfc-cache/dfc/internal/wire"
	"github.com/dfc-cache/dfc/tests/internal/lab"
	"github.com/dfc-cache/dfc/tests/internal/rig"
)

// wantNext reads as many bytes as want has, and compares them.
func wantNext(t *testing.T, body io.Reader, want []byte) {
	t.Helper()
	got := make([]byte, len(want))
	if n, err := io.ReadFull(body, got); err != nil || !bytes.Equal(got, want) {
		t.Fatalf("read %d bytes (%v), which are not the %d expected", n, err, len(want))
	}
}

func TestBytesAreSentAsTheyLand(t *testing.T) {
	t.Parallel()
	dfc, origin := upWithOrigin(t, "--set=origin_timeout=1h")
	dfc.HTTP.Timeout = proc.Patience / 3
	gate := lab.NewGate()
	origin.Inject(lab.Always(lab.Fault{HoldHalfway: gate}))
	const key = "1m/x"
	data := lab.Bytes(key, 1)
	half := len(data) / 2

	var bodies []io.Reader
	for range 2 { // the second client comes when the half is there
		body := dfc.Open(cloud, key)
		wantNext(t, body, data[:half])
		bodies = append(bodies, body)
	}
	gate.Open()
	for _, body := range bodies {
		wantNext(t, body, data[half:])
	}
}

func TestR11FirstClientLeaves(t *testing.T) {
	eachLayout(t, func(t *testing.T, targets string) {
		dfc, origin := upWithOrigin(t, targets, "--set=origin_timeout=1h")
		for key, fault := range map[string]func(*lab.Gate) lab.Fault{
			"64k/no-reply-yet": func(gate *lab.Gate) lab.Fault { return lab.Fault{Hold: gate} },
			"64k/half-a-block": func(gate *lab.Gate) lab.Fault { return lab.Fault{HoldHalfway: gate} },
			"1m/half-of-many":  func(gate *lab.Gate) lab.Fault { return lab.Fault{HoldHalfway: gate} },
		} {
			gate := lab.NewGate()
			origin.Inject(lab.Always(fault(gate)))
			origin.Reset()
			first := startRead(t, dfc.Client, key)
			awaitHeld(t, gate, 1)
			second := startRead(t, dfc.Client, key)
			first.leave()
			time.Sleep(100 * time.Millisecond) // a chance to do the wrong thing
			gate.Open()

			data := lab.Bytes(key, 1)
			second.wait()[0].WantBytes(data)
			dfc.AwaitCached(cloud, key)
			dfc.Get(cloud, key).WantBytes(data).WantCache("hit")
			wantEqual(t, "the origin's work for "+key, origin.Stats(), lab.Stats{Gets: 1, Bytes: int64(len(data))})
		}
	})
}

func TestR11FinishedBlocksOutliveTheirReader(t *testing.T) {
	t.Parallel()
	dfc, origin := upWithOrigin(t)
	gate := lab.NewGate()
	origin.Inject(lab.Always(lab.Fault{HoldHalfway: gate}))
	const key = "1m/x"
	data := lab.Bytes(key, 1)
	reader := startRead(t, dfc.Client, key)
	awaitHeld(t, gate, 1)
	dfc.GetRange(cloud, key, 4*block-1, 4*block).WantPart(data, 4*block-1, 4*block) // so these blocks have landed
	reader.leave()
	origin.Stop()
	dfc.GetRange(cloud, key, 0, 4*block).WantPart(data, 0, 4*block)
	dfc.CheckCached(cloud, key).Want(http.StatusNotFound)
}

func TestR12OverwrittenWhilePartlyCached(t *testing.T) {
	eachProtocol(t, nil, func(t *testing.T, dfc *rig.Node, origin *lab.Origin) {
		for _, key := range []string{"2m/x", "6m/x"} {
			dfc.GetRange(cloud, key, 0, block).WantPart(lab.Bytes(key, 1), 0, block)
			origin.Bump(key)
			wantBytesOrFailure(t, dfc.Get(cloud, key), lab.Bytes(key, 2))
			dfc.Get(cloud, key).WantBytes(lab.Bytes(key, 2))
		}

		// A reply that has sent nothing yet starts again.
		const key = "4m/y"
		dfc.GetRange(cloud, key, 0, block).WantPart(lab.Bytes(key, 1), 0, block)
		origin.Bump(key)
		dfc.GetRange(cloud, key, 3*cmn.MiB, 3*cmn.MiB+10).WantPart(lab.Bytes(key, 2), 3*cmn.MiB, 3*cmn.MiB+10)
		dfc.GetRange(cloud, key, 0, block).WantPart(lab.Bytes(key, 2), 0, block)
	})
}

func TestOverwrittenAgainAndAgainUnderReaders(t *testing.T) {
	t.Parallel()
	dfc, origin := upWithOrigin(t, "--set=ttl=0")
	const key, versions = "1536k/x", 12
	done := make(chan lab.Report, 2*versions)
	for range versions - 1 {
		for _, length := range []int64{0, 100_000} {
			go func() {
				done <- lab.Load{URL: dfc.ObjectsURL(cloud), Key: key, Reads: 4, Clients: 2, Length: length, Versions: versions}.Run(t.Context())
			}()
		}
		first := <-done
		origin.Bump(key) // while the other load runs
		for _, report := range []lab.Report{first, <-done} {
			if report.Wrong > 0 {
				t.Fatal(report.Err())
			}
		}
	}
	dfc.Get(cloud, key).WantBytes(lab.Bytes(key, versions))
}

func TestR14HerdAndPrefetchShareOneFill(t *testing.T) {
	t.Parallel()
	const key, blocks = "1280k/x", "--set=block_size=256KiB"
	herd := func(t *testing.T, origin *lab.Origin, gateways ...*rig.Node) {
		gate := lab.NewGate()
		origin.Inject(lab.Always(lab.Fault{Hold: gate}))
		gateways[0].Attach(cloud, origin.S3())
		gateways[0].Action(http.MethodPost, rig.BucketPath(cloud), wire.ActPrefetch, "", map[string][]string{"objnames": {key}}).WantOK()
		awaitHeld(t, gate, 1)
		var crowds []*crowd
		for _, gateway := range gateways {
			rig.Eventually(t, "the gateway knows the bucket", func() error {
				return gateway.Do(http.MethodHead, rig.BucketPath(cloud), nil).Check(http.StatusOK)
			})
			crowds = append(crowds, startCrowd(t, gateway.Client, cloud, 100/len(gateways), func(int) string { return key }))
		}
		gate.Open()
		data := lab.Bytes(key, 1)
		for _, c := range crowds {
			for _, reply := range c.wait() {
				reply.WantBytes(data)
			}
		}
		wantEqual(t, "bytes from the origin", origin.Stats().Bytes, int64(len(data)))
	}
	t.Run("one process", func(t *testing.T) {
		herd(t, lab.StartOrigin(t), rig.Up(t, blocks, "--set=origin_timeout=1h"))
	})
	t.Run("two gateways", func(t *testing.T) {
		herd(t, lab.StartOrigin(t), rig.StartCluster(t, 2, 2, blocks, "--set=origin_timeout=1h").Proxies...)
	})
}

func TestR15SmallReadOfHugeObject(t *testing.T) {
	eachProtocol(t, nil, func(t *testing.T, dfc *rig.Node, origin *lab.Origin) {
		const key, offset = "10g/x", 5*cmn.GiB + 1000
		want := make([]byte, cmn.KiB)
		_, err := lab.Open(key, 1).ReadAt(want, offset)
		proc.Check(t, err)
		for _, state := range []string{"miss", "hit"} {
			reply := dfc.GetRange(cloud, key, offset, offset+cmn.KiB)
			proc.Check(t, reply.CheckBytes(http.StatusPartialContent, want))
			reply.WantCache(state).WantHeader("Content-Range", fmt.Sprintf("bytes %d-%d/%d", offset, offset+cmn.KiB-1, 10*cmn.GiB))
		}
		dfc.Stop() // so that nothing more can be fetched behind the count
		wantEqual(t, "the origin's work", origin.Stats(), lab.Stats{Gets: 1, Bytes: block})
	})
}

func TestPartlyCachedObject(t *testing.T) {
	t.Parallel()
	dfc, origin := upWithOrigin(t)
	const key = "8m/x"
	data := lab.Bytes(key, 1)
	dfc.GetRange(cloud, key, 50*block+1, 51*block+1).WantPart(data, 50*block+1, 51*block+1).WantCache("miss")
	dfc.GetRange(cloud, key, 50*block, 52*block).WantPart(data, 50*block, 52*block).WantCache("hit")
	dfc.CheckCached(cloud, key).Want(http.StatusNotFound)

	dfc.Restart()
	dfc.GetRange(cloud, key, 49*block, 51*block).WantPart(data, 49*block, 51*block).WantCache("partial")
	dfc.Get(cloud, key).WantBytes(data).WantCache("partial")
	dfc.AwaitCached(cloud, key)
	wantEqual(t, "bytes from the origin", origin.Stats().Bytes, int64(len(data)))
}

func TestReadAheadIsParallelAndPinned(t *testing.T) {
	eachProtocol(t, nil, func(t *testing.T, dfc *rig.Node, origin *lab.Origin) {
		gate, requests := lab.NewGate(), 0
		origin.Inject(func(lab.Request) lab.Fault {
			if requests++; requests == 1 {
				return lab.Fault{}
			}
			return lab.Fault{Hold: gate}
		})
		const key = "24m/x"
		data := lab.Bytes(key, 1)
		reader := startRead(t, dfc.Client, key)
		awaitHeld(t, gate, 4)
		gate.Open()
		reader.wait()[0].WantBytes(data)

		wantEqual(t, "bytes from the origin", origin.Stats().Bytes, int64(len(data)))
		for i, request := range origin.Requests() {
			if request.Method != http.MethodGet || (i > 0 && request.Header.Get("If-Match") == "") {
				t.Errorf("request %d is %+v; want a GET that names the version, after the first", i, request)
			}
		}
	})
}

func TestReadAheadFollowsTheReads(t *testing.T) {
	t.Parallel()
	dfc, origin := upWithOrigin(t)

	const scattered = 20
	proc.Check(t, lab.Load{URL: dfc.ObjectsURL(cloud), Key: "256m/random", Reads: scattered, Length: block, Seed: 1}.Run(t.Context()).Err())
	if fetched := origin.Stats().Bytes; fetched > 2*scattered*block {
		t.Errorf("%d random reads of %d bytes fetched %d", scattered, block, fetched)
	}

	origin.Reset()
	const key, steps = "8m/sequential", 128
	data := lab.Bytes(key, 1)
	for i := range steps {
		dfc.GetRange(cloud, key, i*block, (i+1)*block).WantPart(data, i*block, (i+1)*block)
	}
	if stats := origin.Stats(); stats.Gets > steps/4 || stats.Bytes != int64(len(data)) {
		t.Errorf("%d consecutive reads cost the origin %+v", steps, stats)
	}

	origin.Reset()
	body := dfc.Open(cloud, "10g/abandoned")
	_, err := io.CopyN(io.Discard, body, cmn.MiB)
	proc.Check(t, err)
	body.Close()
	dfc.Stop()
	if fetched := origin.Stats().Bytes; fetched > 256*cmn.MiB {
		t.Errorf("a reader that left after 1 MiB caused a fetch of %d MiB", fetched/cmn.MiB)
	}
}

func TestAbortedReadsLeakNothing(t *testing.T) {
	t.Parallel()
	dfc, origin := upWithOrigin(t, "--set=origin_connections=4")
	process := func() (goroutines, descriptors int) {
		for _, target := range dfc.Stats().Targets {
			return target.Process.Goroutines, target.Process.Descriptors
		}
		return 0, 0
	}
	warm(dfc.Client, "2m/first")
	goroutines, descriptors := process()

	const reads = 100
	for i := range reads {
		gate := lab.NewGate()
		origin.Inject(lab.Always(lab.Fault{HoldHalfway: gate}))
		reader := startRead(t, dfc.Client, numbered("512k/", i))
		awaitHeld(t, gate, 1)
		reader.leave()
		gate.Open()
	}
	for i := range reads {
		dfc.Evict(cloud, numbered("512k/", i)).WantOK() // a cached object may keep its file open
	}
	rig.Eventually(t, "the counts return", func() error {
		if g, d := process(); g > goroutines+reads/4 || d > descriptors+reads/4 || g == 0 || d == 0 {
			return fmt.Errorf("%d goroutines and %d descriptors; before, %d and %d", g, d, goroutines, descriptors)
		}
		return nil
	})
}
