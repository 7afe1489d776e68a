package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"os"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/dfc-cache/dfc/api"
	"github.com/dfc-cache/dfc/internal/testkit/proc"
	"github.com/dfc-cache/dfc/tests/internal/lab"
	"github.com/dfc-cache/dfc/tests/internal/rig"
)

// incidentsPerRound is how often each incident is measured for each of -rounds.
const incidentsPerRound = 3

// incident is something that happens to a warm cluster of three targets, and gives one figure.
type incident struct {
	name        string
	gateways    int
	least, most float64 // the goal for every measurement; 0 for no lower one
	happen      func(context.Context, *processCluster) (float64, error)
}

func failover() workload {
	incidents := []incident{
		{"new primary after kill -9 of 1 of 2 gateways, s", 2, 0, 3, losePrimary(1)},
		{"new primary after kill -9 of 1 of 3 gateways, s", 3, 0, 3, losePrimary(1)},
		{"new primary after kill -9 of 2 of 3 gateways, s", 3, 0, 3, losePrimary(2)},
		{"cloud reads recover after kill -9 of a target, s", 1, 0, 5, loseTarget},
		{"objects that a fourth target takes, %", 1, 20, 30, addTarget},
	}
	w := workload{
		name: "failover", about: "nodes die and join under reads, in clusters of separate processes with 3 targets and 2,000 objects",
		servers: []serverKind{dfc}, once: []serverKind{dfc},
		run: func(ctx context.Context, t *trial) (figures, error) {
			got := figures{}
			for _, in := range incidents {
				values := make([]float64, incidentsPerRound*t.rounds)
				for i := range values {
					var err error
					if values[i], err = in.measure(ctx, t, i); err != nil {
						return nil, fmt.Errorf("%s: %w", in.name, err)
					}
				}
				slices.Sort(values)
				got[in.metric("median")] = (values[(len(values)-1)/2] + values[len(values)/2]) / 2
				got[in.metric("least")], got[in.metric("most")] = values[0], values[len(values)-1]
			}
			return got, nil
		},
	}
	for _, in := range incidents {
		w.metrics = append(w.metrics, in.metric("median"), in.metric("most"))
		w.goals = append(w.goals, goal{in.metric("most"), dfc, "", atMost, in.most})
		if in.least > 0 {
			w.metrics = append(w.metrics, in.metric("least"))
			w.goals = append(w.goals, goal{in.metric("least"), dfc, "", atLeast, in.least})
		}
	}
	return w
}

func (in incident) metric(which string) metric { return metric(in.name + ": " + which) }

func (in incident) measure(ctx context.Context, t *trial, round int) (_ float64, err error) {
	c := &processCluster{
		trial: t, nodes: map[string]*server{}, client: lab.NewClient(4),
		objects: lab.Load{Key: fmt.Sprintf("4k/%d-%%d", round), Objects: 2000 / t.shrink, Clients: 4},
	}
	defer c.close()
	if c.folder, err = os.MkdirTemp(t.dir, ""); err != nil {
		return 0, err
	}
	for i := range in.gateways + 3 {
		role := "proxy"
		if i >= in.gateways {
			role = "target"
		}
		if _, err := c.add(role); err != nil {
			return 0, err
		}
	}
	if err := c.awaitRebalance(); err != nil {
		return 0, err
	}
	if _, err := t.read(ctx, c.nodes[firstGateway], c.objects); err != nil {
		return 0, err
	}
	return in.happen(ctx, c)
}

// losePrimary measures the time until a change is accepted and every node names a new primary.
func losePrimary(killed int) func(context.Context, *processCluster) (float64, error) {
	return func(ctx context.Context, c *processCluster) (float64, error) {
		victims := []string{firstGateway, "proxy2"}[:killed]
		survivor := c.nodes[fmt.Sprint("proxy", killed+1)]
		if m, err := c.mapOf(survivor); err != nil || m.Primary.ID != firstGateway {
			return 0, errors.Join(err, errors.New("the founder is no longer the primary"))
		}
		var elapsed time.Duration
		report, err := c.underReads(ctx, survivor, func() error {
			start := c.kill(victims...)
			defer func() { elapsed = time.Since(start) }()
			return survivor.process.Await(proc.Patience, func() error {
				for id, node := range c.nodes {
					if m, err := c.mapOf(node); err != nil || c.nodes[m.Primary.ID] == nil {
						return errors.Join(err, fmt.Errorf("%s has no live primary", id))
					}
				}
				request, err := http.NewRequest(http.MethodPut, survivor.url+"/v1/cluster", strings.NewReader(`{"action": "setconfig", "name": "lowwm", "value": "70"}`))
				if err != nil {
					return err
				}
				return send(request)
			})
		})
		return elapsed.Seconds(), errors.Join(err, report.Err())
	}
}

// loseTarget measures the time until an object of the dead target, and with it all others, can be read again.
func loseTarget(ctx context.Context, c *processCluster) (float64, error) {
	gateway := c.nodes[firstGateway]
	sample := c.objects
	sample.Objects = 30
	var elapsed time.Duration
	report, err := c.underReads(ctx, gateway, func() error {
		start := c.kill("target3")
		defer func() { elapsed = time.Since(start) }()
		return gateway.process.Await(proc.Patience, func() error {
			_, err := c.read(ctx, gateway, sample)
			return err
		})
	})
	if report.Wrong > 0 {
		return 0, report.Err()
	}
	if err == nil {
		_, err = c.read(ctx, gateway, c.objects)
	}
	return elapsed.Seconds(), err
}

func addTarget(ctx context.Context, c *processCluster) (float64, error) {
	c.origin.Reset()
	var fourth *server
	report, err := c.underReads(ctx, c.nodes[firstGateway], func() (err error) {
		if fourth, err = c.add("target"); err != nil {
			return err
		}
		return c.awaitRebalance()
	})
	if err = errors.Join(err, report.Err()); err != nil {
		return 0, err
	}
	if asked := c.origin.Stats(); asked != (lab.Stats{}) {
		return 0, fmt.Errorf("the origin was asked: %+v", asked)
	}
	var stats api.TargetStats
	err = c.query(fourth, "stats", &stats)
	return 100 * float64(stats.Core.NumRecvFiles) / float64(c.objects.Objects), err
}

const firstGateway = "proxy1"

// processCluster is gateways and targets in processes of their own, in front of the trial's origin.
type processCluster struct {
	*trial
	folder  string
	nodes   map[string]*server // the live ones, by id: the role and the node's number in the cluster
	client  *http.Client
	objects lab.Load
}

func (c *processCluster) add(role string) (*server, error) {
	addr, err := proc.FreeAddr()
	if err != nil {
		return nil, err
	}
	id := fmt.Sprint(role, len(c.nodes)+1)
	args := []string{role, "--id", id, "--listen", addr, "--dir", c.folder + "/" + id}
	if id == firstGateway {
		args = append(args, "--init", "--bucket", lab.Bucket+"="+c.originURL(c.origin.Addr))
	} else {
		args = append(args, "--join", c.nodes[firstGateway].url)
	}
	s := &server{url: "http://" + addr, command: proc.Command{Path: c.dfc, Args: slices.Concat(args, c.settings), Env: rig.CleanEnv(c.folder)}}
	s.objects, s.ready = s.dfcObjects(lab.Bucket), s.healthy
	c.nodes[id] = s
	return s, s.launch()
}

// kill is kill -9 of some nodes together, and returns when that was.
func (c *processCluster) kill(ids ...string) time.Time {
	start := time.Now()
	for _, id := range ids {
		if process := c.nodes[id].process; process != nil {
			_ = process.Signal(syscall.SIGKILL) // one that has ended needs none
			defer process.Kill()
		}
		delete(c.nodes, id)
	}
	return start
}

func (c *processCluster) close() {
	c.kill(slices.Collect(maps.Keys(c.nodes))...)
	c.client.CloseIdleConnections()
	_ = os.RemoveAll(c.folder) // or else it goes with the trial's folder
}

// underReads reads the objects through a gateway, round and round, while something happens.
func (c *processCluster) underReads(ctx context.Context, gateway *server, happen func() error) (lab.Report, error) {
	ctx, cancel := context.WithCancel(ctx)
	load, report := c.objects, make(chan lab.Report)
	load.URL, load.Reads, load.Clients = gateway.objects, 1<<30, 2
	go func() { report <- load.Run(ctx) }()
	err := happen()
	cancel()
	return <-report, err
}

func (c *processCluster) awaitRebalance() error {
	gateway := c.nodes[firstGateway]
	return gateway.process.Await(proc.Patience, func() error {
		m, err := c.mapOf(gateway)
		if err == nil && (len(m.Senders) > 0 || len(m.Proxies)+len(m.Targets) < len(c.nodes)) {
			err = fmt.Errorf("the rebalance has not ended: %+v", m)
		}
		return err
	})
}

func (c *processCluster) mapOf(node *server) (m api.ClusterMap, err error) {
	err = c.query(node, "smap", &m)
	return m, err
}

// query decodes a node's answer into the value that into points at.
func (c *processCluster) query(node *server, what string, into any) error {
	response, err := c.client.Get(node.url + "/v1/daemon?what=" + what)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		return fmt.Errorf("what=%s on %s: %s", what, node.url, response.Status)
	}
	return json.NewDecoder(response.Body).Decode(into)
}
