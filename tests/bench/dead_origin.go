package main

import (
	"context"
	"errors"
	"slices"
	"sync"

	"github.com/dfc-cache/dfc/internal/testkit/proc"
	"github.com/dfc-cache/dfc/tests/internal/lab"
)

func deadOrigin() workload {
	const (
		slowestHit  metric = "slowest hit, ms"
		slowestMiss metric = "slowest miss, ms"
	)
	return workload{
		name: "dead-origin", about: "100 misses and 100 hits on a healthy origin, while 200 reads wait for one that never answers",
		servers: []serverKind{dfc},
		metrics: []metric{slowestHit, slowestMiss},
		goals:   []goal{{slowestHit, dfc, "", atMost, 1000}, {slowestMiss, dfc, "", atMost, 1000}},
		run: func(ctx context.Context, t *trial) (figures, error) {
			dead, err := lab.NewOrigin()
			if err != nil {
				return nil, err
			}
			t.cleanUp(dead.Stop)
			silence := lab.NewGate()
			dead.Inject(lab.Always(lab.Fault{Hold: silence}))
			s, err := t.start(setup{dfcArgs: []string{"--bucket=dead=" + t.originURL(dead.Addr), "--set=origin_connections=64"}})
			if err != nil {
				return nil, err
			}

			var stuck sync.WaitGroup
			defer stuck.Wait()
			defer silence.Open()
			stuck.Go(func() { lab.Load{URL: s.dfcObjects("dead"), Key: "4k/%d", Objects: 200, Clients: 200}.Run(ctx) })
			if err := s.process.Await(proc.Patience, func() error {
				if silence.Waiting() < 64 {
					return errors.New("its connections to the dead origin are not all in use")
				}
				return nil
			}); err != nil {
				return nil, err
			}

			got := figures{}
			for _, m := range []metric{slowestMiss, slowestHit} {
				report, err := t.read(ctx, s, lab.Load{Key: "4k/%d", Objects: 100})
				if err != nil {
					return nil, err
				}
				got[m] = milliseconds(slices.Max(report.Latencies))
			}
			return got, nil
		},
	}
}
