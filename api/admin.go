package api

import (
	"context"
	"encoding/json"
	"errors"
	"net/http"
	"net/url"
	"slices"
	"strconv"

	"github.com/dfc-cache/dfc/cmn"
	"github.com/dfc-cache/dfc/internal/httpx"
	"github.com/dfc-cache/dfc/internal/wire"
)

// ClusterMap returns the map as a gateway has it now.
func (c *Client) ClusterMap(ctx context.Context) (ClusterMap, error) {
	m, err := c.clusterMap(ctx)
	return m, failed("get the cluster map", err)
}

func (c *Client) clusterMap(ctx context.Context) (ClusterMap, error) {
	m, err := ask[ClusterMap](ctx, c, what(daemonPath, wire.WhatMap))
	if err == nil && m.StateVersion != c.view.Load().StateVersion {
		c.refresh()
	}
	return m, err
}

// Stats returns the figures of one gateway, and of every target that is up.
func (c *Client) Stats(ctx context.Context) (ClusterStats, error) {
	stats, err := ask[ClusterStats](ctx, c, what(clusterPath, wire.WhatStats))
	return stats, failed("get stats", err)
}

// SetConfig changes a setting on all nodes, for good, and on those that join later.
func (c *Client) SetConfig(ctx context.Context, name, value string) error {
	_, err := c.call(ctx, message(http.MethodPut, clusterPath, wire.ActSetConfig, name, &value))
	return failed("set "+strconv.Quote(name), err)
}

// SetPrimary makes a gateway the primary.
func (c *Client) SetPrimary(ctx context.Context, id string) error {
	err := cmn.CheckNodeID(id)
	if err == nil {
		err = c.change(ctx, &request{method: http.MethodPut, path: clusterPath + "/proxy/" + id})
	}
	return failedOnNode("promote", id, err)
}

// Register has the running node at nodeURL, as the gateways reach it, join the
// cluster again after [Client.Unregister]. A node that starts joins by itself.
func (c *Client) Register(ctx context.Context, id, nodeURL string) error {
	body, err := httpx.Marshal(Node{ID: id, URL: nodeURL})
	if err == nil {
		err = c.change(ctx, &request{method: http.MethodPost, path: clusterPath + "/register", body: body})
	}
	return failedOnNode("register", id, err)
}

// Unregister takes a node out of the cluster, and returns when it is out. A target
// that is up first hands over its objects; one that is down takes them with it,
// those of local buckets too. So the request is never sent a second time: after an
// error, look at the map before calling again.
func (c *Client) Unregister(ctx context.Context, id string) error {
	m, _, err := c.findNode(ctx, id)
	if err != nil {
		return failedOnNode("unregister", id, err)
	}
	r := &request{method: http.MethodDelete, path: clusterPath + "/daemon/" + id, once: true, endless: true}
	if _, gateway := m.Proxies[id]; gateway {
		r.path = clusterPath + "/daemon/proxy/" + id
	}
	r.took = func(ctx context.Context) (bool, error) {
		m, _, err := c.findNode(ctx, id)
		if err == nil && m.Targets[id].Status == NodeLeaving {
			if _, err := c.waitRebalance(ctx, 0); err != nil {
				return false, err
			}
			_, _, err = c.findNode(ctx, id)
		}
		if errors.Is(err, ErrNotFound) {
			return true, nil
		}
		return false, err
	}
	return failedOnNode("unregister", id, c.change(ctx, r))
}

// Shutdown stops all nodes. They finish their open requests first, which it does not wait for.
func (c *Client) Shutdown(ctx context.Context) error {
	m, err := c.clusterMap(ctx)
	if err != nil {
		return failed("shut down the cluster", err)
	}
	c.prefer(m.Primary.URL) // a gateway that was unregistered still answers, but would refuse this
	r := message(http.MethodPut, clusterPath, wire.ActShutdown, "", "")
	r.took = func(ctx context.Context) (bool, error) {
		v, addresses := c.view.Load(), c.gatewaysAfter("")
		for _, target := range v.Targets {
			addresses = append(addresses, target.URL)
		}
		return !c.anyAnswers(ctx, v.ClusterID, addresses...), c.ended(ctx)
	}
	_, err = c.call(ctx, r)
	return failed("shut down the cluster", err)
}

// ShutdownNode stops one node, which stays in the map as down. The primary
// refuses unless force is set. Like the other calls on one node, it needs that
// node to be within the client's reach.
func (c *Client) ShutdownNode(ctx context.Context, id string, force bool) error {
	r := message(http.MethodPut, daemonPath, wire.ActShutdown, "", "")
	r.query, r.once = url.Values{wire.ParamForce: {strconv.FormatBool(force)}}, true
	r.took = func(ctx context.Context) (bool, error) {
		return !c.anyAnswers(ctx, c.view.Load().ClusterID, r.address), c.ended(ctx)
	}
	_, err := c.callNode(ctx, id, r)
	return failedOnNode("shut down", id, err)
}

// NodeConfig returns one node's settings, in the form of a configuration file and without secrets.
func (c *Client) NodeConfig(ctx context.Context, id string) (json.RawMessage, error) {
	answer, err := c.callNode(ctx, id, what(daemonPath, wire.WhatConfig))
	if err != nil {
		return nil, failedOnNode("get the settings of", id, err)
	}
	return answer.data, nil
}

// SetNodeConfig changes a setting on one node, until it restarts or the setting is changed on all.
func (c *Client) SetNodeConfig(ctx context.Context, id, name, value string) error {
	_, err := c.callNode(ctx, id, message(http.MethodPut, daemonPath, wire.ActSetConfig, name, &value))
	return failedOnNode("set "+strconv.Quote(name)+" on", id, err)
}

// Health returns an error unless a node is serving. Of a gateway it tells no more than that.
func (c *Client) Health(ctx context.Context, id string) (health Health, _ error) {
	answer, err := c.callNode(ctx, id, &request{method: http.MethodGet, path: "/v1/health"})
	if err == nil {
		err = decode(answer, &health)
	}
	return health, failedOnNode("check", id, err)
}

func failedOnNode(verb, id string, cause error) error {
	return failed(verb+" node "+strconv.Quote(id), cause)
}

func (c *Client) findNode(ctx context.Context, id string) (ClusterMap, Node, error) {
	m, err := c.clusterMap(ctx)
	if err != nil {
		return m, Node{}, err
	}
	for _, nodes := range []map[string]Node{m.Targets, m.Proxies} {
		if node, ok := nodes[id]; ok {
			return m, node, nil
		}
	}
	return m, Node{}, cmn.Errorf(ErrNotFound, "it is not in the cluster map")
}

// callNode makes a call on one node, and fails at once if that does not answer.
func (c *Client) callNode(ctx context.Context, id string, r *request) (*reply, error) {
	m, node, err := c.findNode(ctx, id)
	if err != nil {
		return nil, err
	}
	r.address = node.URL
	if len(m.Proxies) == 1 && node.URL == m.Primary.URL { // the only gateway may be known by another address
		r.address = c.pickGateway(ctx, c.view.Load(), "")
	}
	p := c.probe(r.address)
	if err := p.wait(ctx, c); err != nil {
		return nil, err
	}
	if p.clusterMap.ClusterID != m.ClusterID {
		return nil, cmn.Errorf(ErrUnavailable, "from here, %s leads to another cluster", r.address)
	}
	return c.call(ctx, r)
}

func (c *Client) anyAnswers(ctx context.Context, clusterID string, addresses ...string) bool {
	var probes []*probe
	for _, address := range addresses {
		probes = append(probes, c.probe(address))
	}
	return slices.ContainsFunc(probes, func(p *probe) bool { return p.wait(ctx, c) == nil && p.clusterMap.ClusterID == clusterID })
}
