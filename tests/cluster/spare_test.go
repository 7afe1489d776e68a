package cluster_test

import (
	"net/http"
	"testing"

	"github.com/dfc-cache/dfc/tests/internal/rig"
)

// A spare that has once been the owner's copy must move on like any other, or it misses the next write.
func TestASpareCopyDoesNotComeBackStale(t *testing.T) {
	t.Parallel()
	s := startSite(t, 1, 2)
	s.gateway.Attach("store", startStore(t).origin)
	owner := s.Targets[0]
	key := s.byOwner("store", numbered("k", 40))[owner][0]
	s.gateway.Put("store", key, []byte("old")).WantOK()
	owner.Do(http.MethodPut, rig.ObjectPath("store", key)+"?from_id=t1&to_id=t2", nil).WantOK()

	unregister(s.gateway, owner).WantOK()
	s.gateway.Get("store", key).WantBytes([]byte("old"))
	owner.Do(http.MethodPost, "/v1/daemon/register", nil).WantOK()
	await(t, "the rebalance ends", func() bool {
		m := s.gateway.Map()
		return len(m.Targets) == 2 && len(m.Senders) == 0
	})
	s.gateway.Put("store", key, []byte("new")).WantOK()
	unregister(s.gateway, owner).WantOK()
	s.gateway.Get("store", key).WantBytes([]byte("new"))
}
