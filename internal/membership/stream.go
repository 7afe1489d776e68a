package membership

import (
	"context"
	"io"
	"net"
	"net/http"
	"net/http/httptrace"
	"sync"
	"time"

	"github.com/hashicorp/raft"

	"github.com/dfc-cache/dfc/cmn"
	"github.com/dfc-cache/dfc/internal/httpx"
	"github.com/dfc-cache/dfc/internal/peer"
)

const (
	streamRoute    = "member/raft"
	streamProtocol = "dfc-raft/1"
	// headerRaftPeer names the cluster and the instance that the caller means to reach.
	headerRaftPeer = "Dfc-Raft-Peer"
)

// streams carries Raft's connections over the node's HTTP port, as upgraded requests.
type streams struct {
	m        *Member
	accepted chan net.Conn
}

// stream is a connection that does not outlive its node.
type stream struct {
	net.Conn
	reader io.Reader
	closed chan struct{}
	close  func() error
}

func (s *streams) track(conn net.Conn, reader io.Reader) *stream {
	c := &stream{Conn: conn, reader: reader, closed: make(chan struct{})}
	stop := context.AfterFunc(s.m.tasks.ctx, func() { _ = conn.Close() }) // its user sees the error
	c.close = sync.OnceValue(func() error {
		defer close(c.closed)
		stop()
		return conn.Close()
	})
	return c
}

func (c *stream) Read(p []byte) (int, error) { return c.reader.Read(p) }
func (c *stream) Close() error               { return c.close() }

func (m *Member) raftPeer(instance string) string { return m.founding.cluster() + "/" + instance }

// Dial fails with an ErrUnavailable.
func (s *streams) Dial(address raft.ServerAddress, _ time.Duration) (net.Conn, error) {
	node := s.m.book.find(string(address))
	if node == nil {
		return nil, cmn.Errorf(cmn.ErrUnavailable, "the address of voter %s is not known", address)
	}
	ctx, cancel := context.WithTimeout(s.m.tasks.ctx, helloTimeout)
	defer cancel()
	var conn net.Conn // the body of the reply has no deadlines
	ctx = httptrace.WithClientTrace(ctx, &httptrace.ClientTrace{GotConn: func(got httptrace.GotConnInfo) { conn = got.Conn }})
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, node.URL+peer.Path(node.ID, streamRoute), nil)
	if err != nil {
		return nil, cmn.Errorf(cmn.ErrUnavailable, "voter %s: %w", node.ID, err)
	}
	request.Header.Set("Connection", "Upgrade")
	request.Header.Set("Upgrade", streamProtocol)
	request.Header.Set(headerRaftPeer, s.m.raftPeer(node.Instance))
	resp, err := s.m.opts.Peers.RoundTrip(request)
	if err != nil {
		return nil, err
	}
	if resp.StatusCode != http.StatusSwitchingProtocols {
		defer resp.Body.Close()
		return nil, cmn.Errorf(cmn.ErrUnavailable, "voter %s: %w", node.ID, httpx.ReadError(resp))
	}
	return s.track(conn, resp.Body), nil
}

// serveStream hands a connection to Raft, and returns when Raft is done with it.
func (m *Member) serveStream(w http.ResponseWriter, r *http.Request) error {
	c := m.consensus.Load()
	switch {
	case r.Header.Get("Upgrade") != streamProtocol:
		return cmn.Errorf(cmn.ErrInvalid, "this route takes only an upgrade to %s", streamProtocol)
	case c == nil || r.Header.Get(headerRaftPeer) != m.raftPeer(m.self.Instance):
		return cmn.Errorf(cmn.ErrUnavailable, "node %s is not that voter", m.self.ID)
	case !m.tasks.enter():
		return errStopping()
	}
	defer m.tasks.exit()
	conn, buffered, err := http.NewResponseController(w).Hijack()
	if err != nil {
		return err
	}
	c.transport.streams.serve(c.transport.streams.track(conn, buffered))
	return nil
}

func (s *streams) serve(conn *stream) {
	defer func() { _ = conn.Close() }() // the peer dials again
	const switching = "HTTP/1.1 101 Switching Protocols\r\nConnection: Upgrade\r\nUpgrade: " + streamProtocol + "\r\n\r\n"
	if conn.SetDeadline(time.Time{}) != nil {
		return
	}
	if _, err := io.WriteString(conn, switching); err != nil {
		return
	}
	select {
	case s.accepted <- conn:
		<-conn.closed
	case <-s.m.tasks.ctx.Done():
	}
}

func (s *streams) Accept() (net.Conn, error) {
	select {
	case conn := <-s.accepted:
		return conn, nil
	case <-s.m.tasks.ctx.Done():
		return nil, net.ErrClosed
	}
}

// Close has nothing to do: everything here ends with the node's tasks.
func (*streams) Close() error { return nil }

func (s *streams) Addr() net.Addr { return instanceAddr(s.m.self.Instance) }

type instanceAddr string

func (instanceAddr) Network() string  { return streamProtocol }
func (a instanceAddr) String() string { return string(a) }
