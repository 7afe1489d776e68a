package membership

import (
	"context"
	"net"
	"net/http/httptrace"
	"sync"
)

// gate stands in front of a node's server. It drops connections while nothing runs
// at its address, and stalls those that cross a partition, as a cut cable would.
type gate struct {
	net.Listener
	node *node
}

func (g *gate) Accept() (net.Conn, error) {
	for {
		conn, err := g.Listener.Accept()
		if err != nil {
			return nil, err
		}
		n := g.node
		gated := &gatedConn{Conn: conn, node: n, closed: make(chan struct{})}
		n.mu.Lock()
		open := n.routes.Load() != nil && n.server.Listener == g
		if open {
			n.conns[gated] = true
		}
		n.mu.Unlock()
		if open {
			return gated, nil
		}
		_ = conn.Close()
	}
}

type gatedConn struct {
	net.Conn
	node   *node
	closed chan struct{}
	once   sync.Once
}

// sign makes the gates know that calls with the returned context come from n.
func (n *node) sign(ctx context.Context) context.Context {
	return httptrace.WithClientTrace(ctx, &httptrace.ClientTrace{GotConn: func(got httptrace.GotConnInfo) {
		n.lab.mu.Lock()
		defer n.lab.mu.Unlock()
		n.lab.callers[[2]string{got.Conn.LocalAddr().String(), got.Conn.RemoteAddr().String()}] = n.name
	}})
}

func (n *node) ctx() context.Context { return n.sign(n.lab.t.Context()) }

// pass waits until the connection crosses no partition, and reports whether it is still open.
func (c *gatedConn) pass() bool {
	l := c.node.lab
	for {
		moved := l.moved.next()
		l.mu.Lock()
		caller := l.callers[[2]string{c.RemoteAddr().String(), c.LocalAddr().String()}]
		crosses := l.cut[caller] != l.cut[c.node.name]
		l.mu.Unlock()
		if !crosses {
			return true
		}
		select {
		case <-moved:
		case <-c.closed:
			return false
		}
	}
}

func (c *gatedConn) Read(p []byte) (int, error) {
	n, err := c.Conn.Read(p)
	if n > 0 && !c.pass() {
		return 0, net.ErrClosed
	}
	return n, err
}

func (c *gatedConn) Write(p []byte) (int, error) {
	if !c.pass() {
		return 0, net.ErrClosed
	}
	return c.Conn.Write(p)
}

func (c *gatedConn) Close() error {
	c.once.Do(func() { close(c.closed) })
	return c.Conn.Close()
}
