package api

import (
	"context"
	"slices"
	"time"

	"github.com/dfc-cache/dfc/cmn"
	"github.com/dfc-cache/dfc/internal/wire"
)

const (
	// probeTimeout is a little more than the cluster takes to mark a silent node down.
	probeTimeout = 3 * time.Second
	// An address that has failed is probed again after a time that doubles between these.
	firstRecheck, lastRecheck = 100 * time.Millisecond, 10 * time.Second
	// trustLifetime is how long an address is used before it is probed again.
	trustLifetime = time.Minute
)

// endpoint is what the client knows of one address. Client.mu guards it.
//
// An address from the map is used only once it has answered with the cluster's
// id: from where the client is, it may lead nowhere, or to another cluster.
type endpoint struct {
	clusterID string        // that it answered with; "" if it has not, or has failed since
	checked   time.Time     // zero if it was never tried
	recheck   time.Duration // how long after checked to probe it; 0 while it has not failed
	probing   *probe
}

func (e *endpoint) fail() {
	e.clusterID, e.checked, e.recheck = "", time.Now(), max(e.recheck, firstRecheck)
}

// probe asks a node for its map. All who want to know at one time share it.
type probe struct {
	done       chan struct{} // closed when the rest is set
	clusterMap ClusterMap
	err        error
}

func (p *probe) wait(ctx context.Context, c *Client) error {
	if err := await(ctx, c, p.done); err != nil {
		return err
	}
	return p.err
}

func (c *Client) endpointLocked(address string) *endpoint {
	if c.endpoints[address] == nil {
		c.endpoints[address] = &endpoint{}
	}
	return c.endpoints[address]
}

func (c *Client) probe(address string) *probe {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.probeLocked(address)
}

func (c *Client) probeLocked(address string) *probe {
	e := c.endpointLocked(address)
	if e.probing != nil {
		return e.probing
	}
	p := &probe{done: make(chan struct{})}
	e.probing = p
	c.spawn(func() {
		defer close(p.done)
		ctx, cancel := context.WithTimeoutCause(c.life, probeTimeout, errSilent)
		defer cancel()
		if p.err = fetch(ctx, c, address, wire.WhatMap, &p.clusterMap); p.err == nil && p.clusterMap.ClusterID == "" {
			p.err = cmn.Errorf(ErrUnavailable, "what answers at %s is in no cluster", address)
		}
		c.mu.Lock()
		defer c.mu.Unlock()
		if p.err == nil {
			*e = endpoint{clusterID: p.clusterMap.ClusterID, checked: time.Now()}
			return
		}
		e.probing, e.recheck = nil, min(2*e.recheck, lastRecheck)
		e.fail()
	})
	return p
}

// noteFailure keeps requests away from an address until it has answered a probe.
func (c *Client) noteFailure(address string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.endpointLocked(address).fail()
}

func (c *Client) hasFailed(address string) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.endpointLocked(address).recheck > 0
}

// check reports whether an address is known to lead to v's cluster, and probes
// it if that is due. For one that was never tried it returns the probe.
func (c *Client) check(v *view, address string) (good bool, first *probe) {
	c.mu.Lock()
	defer c.mu.Unlock()
	e := c.endpointLocked(address)
	switch age := time.Since(e.checked); {
	case e.checked.IsZero():
		return false, c.probeLocked(address)
	case e.recheck > 0 && age > e.recheck, age > trustLifetime:
		c.probeLocked(address)
	}
	return e.clusterID == v.ClusterID, nil
}

// reachesTarget waits only for the first probe of a target, and not even for
// that where all targets tried so far were out of reach.
func (c *Client) reachesTarget(ctx context.Context, v *view, address string) bool {
	if c.relay || slices.Contains(v.gateways, address) { // there the gateway is the way
		return false
	}
	good, first := c.check(v, address)
	c.mu.Lock()
	c.reachedTarget = c.reachedTarget || good
	hopeless := c.missedTarget && !c.reachedTarget
	c.mu.Unlock()
	if first == nil || hopeless || await(ctx, c, first.done) != nil {
		return good
	}
	good = first.err == nil && first.clusterMap.ClusterID == v.ClusterID
	c.mu.Lock()
	defer c.mu.Unlock()
	c.reachedTarget, c.missedTarget = c.reachedTarget || good, c.missedTarget || !good
	return good
}

// gatewaysAfter returns all gateways, beginning after the given one; for "", with the one that answered last.
func (c *Client) gatewaysAfter(last string) []string {
	all := slices.Clone(c.given)
	if v := c.view.Load(); v != nil {
		for _, address := range v.gateways {
			if !slices.Contains(c.given, address) {
				all = append(all, address)
			}
		}
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	first := max(0, slices.Index(all, c.preferred))
	if last != "" {
		first = slices.Index(all, last) + 1
	}
	return slices.Concat(all[first:], all[:first])
}

// pickGateway returns the next gateway that is thought to work, or else the next that the caller named.
func (c *Client) pickGateway(ctx context.Context, v *view, last string) string {
	gateways := c.gatewaysAfter(last)
	for _, address := range gateways {
		good, first := c.check(v, address)
		if first != nil {
			good = first.wait(ctx, c) == nil && first.clusterMap.ClusterID == v.ClusterID
		}
		if good {
			return address
		}
	}
	return gateways[slices.IndexFunc(gateways, func(address string) bool { return slices.Contains(c.given, address) })]
}

func (c *Client) prefer(gateway string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.preferred = gateway
}
