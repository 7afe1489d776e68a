package main

import (
	"context"
	"time"

	"github.com/dfc-cache/dfc/tests/internal/lab"
)

func restart() workload {
	const (
		untilServing metric = "from start to the first object, s"
		lost         metric = "of the oldest tenth, fetched again"
	)
	return workload{
		name: "restart", about: "kill -9 with 200,000 cached objects of 1 KiB, and a new start",
		servers: []serverKind{dfc}, once: []serverKind{dfc},
		metrics: []metric{untilServing, lost},
		goals:   []goal{{untilServing, dfc, "", atMost, 5}, {lost, dfc, "", atMost, 0}},
		run: func(ctx context.Context, t *trial) (figures, error) {
			s, err := t.start(setup{})
			if err != nil {
				return nil, err
			}
			load := lab.Load{Key: "1k/%d", Objects: 200_000 / t.shrink, Clients: 16}
			if _, err := t.read(ctx, s, load); err != nil {
				return nil, err
			}
			s.process.Kill()
			t.origin.Reset()

			start := time.Now()
			if err := s.launch(); err != nil {
				return nil, err
			}
			if _, err := t.read(ctx, s, lab.Load{Key: load.Key}); err != nil {
				return nil, err
			}
			elapsed := time.Since(start)

			load.Objects /= 10
			_, err = t.read(ctx, s, load)
			return figures{untilServing: elapsed.Seconds(), lost: float64(t.origin.Stats().Gets)}, err
		},
	}
}
