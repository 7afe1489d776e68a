package membership

import (
	"context"
	"fmt"
	"io"
	"log/slog"
	"strings"
	"sync"
	"time"

	"github.com/hashicorp/go-hclog"
)

// raftSink passes Raft's log to slog. Only faults of this node are warnings, each
// at most once a minute: elections and dead peers are reported in the cluster's own terms.
type raftSink struct {
	log *slog.Logger

	mu     sync.Mutex
	warned map[string]time.Time // by message, of which Raft has a fixed set
}

func newRaftLogger(log *slog.Logger) hclog.Logger {
	logger := hclog.NewInterceptLogger(&hclog.LoggerOptions{Output: io.Discard, Level: hclog.Off})
	logger.RegisterSink(&raftSink{log: log, warned: map[string]time.Time{}})
	return logger
}

func (s *raftSink) Accept(_ string, raftLevel hclog.Level, message string, args ...any) {
	level := slog.LevelDebug
	if raftLevel >= hclog.Error && !aboutPeer(message) && s.due(message) {
		level = slog.LevelWarn
	}
	if raftLevel < hclog.Info || !s.log.Enabled(context.Background(), level) {
		return
	}
	var attrs []slog.Attr
	for i := 0; i+1 < len(args); i += 2 {
		attrs = append(attrs, slog.String(fmt.Sprint(args[i]), fmt.Sprint(args[i+1])))
	}
	s.log.LogAttrs(context.Background(), level, "raft: "+message, attrs...)
}

func (s *raftSink) due(message string) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if last, ok := s.warned[message]; ok && time.Since(last) < time.Minute {
		return false
	}
	s.warned[message] = time.Now()
	return true
}

func aboutPeer(message string) bool {
	for _, mark := range []string{
		"heartbeat to", "appendEntries to", "requestVote RPC", "newer term", "send snapshot", "install snapshot",
		"decode incoming command", "flush response", "accept connection",
		"failed to get log", // the leader then sends a snapshot
	} {
		if strings.Contains(message, mark) {
			return true
		}
	}
	return false
}
