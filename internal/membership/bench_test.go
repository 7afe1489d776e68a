package membership

import (
	"fmt"
	"slices"
	"testing"
	"time"
)

// measure reports the median and the worst of what round returns.
func measure(b *testing.B, round func(l *lab) time.Duration) {
	b.Helper()
	var times []time.Duration
	for b.Loop() {
		l := newLab(b)
		times = append(times, round(l))
		kill(l.nodes...)
	}
	slices.Sort(times)
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(times[len(times)/2].Seconds()*1000, "median-ms")
	b.ReportMetric(times[len(times)-1].Seconds()*1000, "worst-ms")
}

func timed(work func()) time.Duration {
	began := time.Now()
	work()
	return time.Since(began)
}

func BenchmarkFailover(b *testing.B) {
	for _, c := range []struct{ gateways, killed int }{{2, 1}, {3, 1}, {3, 2}} {
		b.Run(fmt.Sprint(c.killed, "of", c.gateways), func(b *testing.B) {
			measure(b, func(l *lab) time.Duration {
				g, _ := l.cluster(c.gateways, 3)
				return timed(func() {
					kill(g[:c.killed]...)
					l.primary(except(l.nodes, g[:c.killed]...)...)
				})
			})
		})
	}
	b.Run("cut-off", func(b *testing.B) {
		measure(b, func(l *lab) time.Duration {
			g, _ := l.cluster(3, 3)
			return timed(func() {
				l.partition(g[0])
				l.primary(except(l.nodes, g[0])...)
			})
		})
	})
}

func BenchmarkMarkDown(b *testing.B) {
	measure(b, func(l *lab) time.Duration {
		g, targets := l.cluster(1, 1)
		return timed(func() { g[0].sees(targets[0].kill().name, "down") })
	})
}

func BenchmarkStart(b *testing.B) {
	b.Run("first", func(b *testing.B) {
		measure(b, func(l *lab) time.Duration { return timed(func() { l.cluster(1, 1) }) })
	})
	b.Run("again", func(b *testing.B) {
		measure(b, func(l *lab) time.Duration {
			g, targets := l.cluster(1, 1)
			kill(l.nodes...)
			return timed(func() {
				g[0].move().start()
				targets[0].move().joins(g[0]).start().ready()
				g[0].ready()
			})
		})
	})
}

func BenchmarkStop(b *testing.B) {
	for _, gateways := range []int{1, 3} {
		b.Run(fmt.Sprint(gateways, "gateways"), func(b *testing.B) {
			measure(b, func(l *lab) time.Duration {
				l.cluster(gateways, 3)
				return timed(func() {
					fanOut(l.nodes, func(_ int, n *node) {
						n.Leave(n.ctx())
						n.kill()
					})
				})
			})
		})
	}
}

// BenchmarkPropose includes the wait until every node has the change.
func BenchmarkPropose(b *testing.B) {
	for _, targets := range []int{3, 100} {
		b.Run(fmt.Sprint(targets, "targets"), func(b *testing.B) {
			g, _ := newLab(b).cluster(3, targets)
			for i := 0; b.Loop(); i++ {
				g[1].must(create(fmt.Sprint("b", i)))
			}
		})
	}
}

func BenchmarkHitPath(b *testing.B) {
	g, _ := newLab(b).cluster(1, 0)
	for b.Loop() {
		if g[0].State() == nil || !g[0].OutOfTouchSince().IsZero() || g[0].Silent("t1") {
			b.Fatal("the gateway is out of touch")
		}
	}
}
