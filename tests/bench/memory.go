package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/dfc-cache/dfc/tests/internal/lab"
)

const peakMemory metric = "peak memory, MiB"

func streamMemory() workload {
	const (
		ramMiB        = 256
		beyond metric = "peak beyond ram_size, MiB"
	)
	return workload{
		name: "stream-memory", about: "an uncached object of 10 GiB streams through, with the RAM tier of 256 MiB full",
		servers: []serverKind{dfc}, once: []serverKind{dfc},
		metrics: []metric{peakMemory, beyond, throughput},
		goals:   []goal{{beyond, dfc, "", atMost, 256}},
		run: func(ctx context.Context, t *trial) (figures, error) {
			s, err := t.start(setup{dfcArgs: []string{fmt.Sprintf("--set=ram_size=%dMiB", ramMiB)}})
			if err != nil {
				return nil, err
			}
			const small = 10 * ramMiB // of 128 KiB: a quarter more than fit
			if _, err := t.read(ctx, s, lab.Load{Key: "128k/%d", Objects: small, Reads: 3 * small, Clients: 4}); err != nil {
				return nil, err
			}
			report, err := t.read(ctx, s, lab.Load{Key: t.key(10 << 10)})
			if err != nil {
				return nil, err
			}
			memory, err := s.memoryMiB("VmHWM")
			return figures{peakMemory: memory, beyond: memory - ramMiB, throughput: float64(report.Bytes) / 1e9 / report.Elapsed.Seconds()}, err
		},
	}
}

func relayMemory() workload {
	const (
		down metric = "growth in a download, MiB"
		up   metric = "growth in an upload, MiB"
	)
	return workload{
		name: "relay-memory", about: "a client takes 60 s to move 512 MiB through a relaying gateway; the memory of its two targets counts too",
		servers: []serverKind{dfc}, once: []serverKind{dfc},
		metrics: []metric{down, up, peakMemory},
		goals:   []goal{{down, dfc, "", atMost, 64}, {up, dfc, "", atMost, 64}},
		run: func(ctx context.Context, t *trial) (figures, error) {
			var (
				before, peak [2]float64
				both         errgroup.Group // each direction has its own process, and they mostly wait
			)
			for i, move := range []func(context.Context, *server, string, time.Duration) error{slowDownload, slowUpload} {
				s, err := t.start(setup{dfcArgs: []string{"--targets=2", "--set=relay=true"}})
				if err != nil {
					return nil, errors.Join(err, both.Wait())
				}
				both.Go(func() (err error) {
					if before[i], err = s.memoryMiB("VmRSS"); err != nil {
						return err
					}
					if err := move(ctx, s, t.key(512), time.Minute/time.Duration(t.shrink)); err != nil {
						return err
					}
					peak[i], err = s.memoryMiB("VmHWM")
					return err
				})
			}
			err := both.Wait()
			return figures{down: peak[0] - before[0], up: peak[1] - before[1], peakMemory: max(peak[0], peak[1])}, err
		},
	}
}

func slowDownload(ctx context.Context, s *server, key string, over time.Duration) error {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, s.objects+"/"+key, nil)
	if err != nil {
		return err
	}
	request.Close = true
	response, err := lab.NewClient(1).Do(request)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	size := lab.Open(key, 1).Size()
	_, err = lab.NewChecker().Check(lab.Paced(response.Body, size, over), lab.Span{Key: key, Length: size})
	return err
}

func slowUpload(ctx context.Context, s *server, key string, over time.Duration) error {
	call := func(method, url string, body io.Reader, size int64) error {
		request, err := http.NewRequestWithContext(ctx, method, url, body)
		if err != nil {
			return err
		}
		request.ContentLength = size
		return send(request)
	}
	create := strings.NewReader(`{"action": "createlb"}`)
	if err := call(http.MethodPost, s.url+"/v1/buckets/local", create, create.Size()); err != nil {
		return err
	}
	object := lab.Open(key, 1)
	if err := call(http.MethodPut, s.dfcObjects("local")+"/"+key, lab.Paced(object, object.Size(), over), object.Size()); err != nil {
		return err
	}
	return lab.Load{URL: s.dfcObjects("local"), Key: key}.Run(ctx).Err()
}
