package cluster_test

import (
	"fmt"
	"net/http"
	"slices"
	"testing"

	"github.com/dfc-cache/dfc/api"
	"github.com/dfc-cache/dfc/internal/wire"
	"github.com/dfc-cache/dfc/tests/internal/lab"
	"github.com/dfc-cache/dfc/tests/internal/rig"
)

func rename(via *rig.Node, bucket, from, to string) *rig.Reply {
	return via.Action(http.MethodPost, rig.ObjectPath(bucket, from), wire.ActRename, to, nil)
}

func renameBucket(via *rig.Node, from, to string) *rig.Reply {
	return via.Action(http.MethodPost, rig.BucketPath(from), wire.ActRenameLB, to, nil)
}

func TestCopyBetweenTargets(t *testing.T) {
	t.Parallel()
	s, keys := withVoters(t, 1, 2)
	t1, t2 := s.Targets[0], s.Targets[1]
	copyVia := func(via *rig.Node, bucket, key, from, to string) *rig.Reply {
		return via.Do(http.MethodPut, rig.ObjectPath(bucket, key)+"?from_id="+from+"&to_id="+to, nil)
	}
	for _, bucket := range []string{local, cloud} {
		own := s.byOwner(bucket, keys)[t1]
		s.origin.Reset()
		for i, via := range []*rig.Node{t1, t2, s.gateway} {
			copyVia(via, bucket, own[i], "t1", "t2").WantOK()
			for _, holder := range s.Targets {
				holder.NoRedirects().Get(bucket, own[i]).WantBytes(lab.Bytes(own[i], 1))
			}
		}
		wantEqual(t, "bytes from the origin", s.origin.Stats().Bytes, 0)

		// A copy never outlives its original.
		if bucket == local {
			s.gateway.Put(local, own[0], lab.Bytes(own[0], 2)).WantOK()
			s.gateway.Delete(local, own[1]).WantOK()
			wantListing(t, s.gateway, local, "", without(keys, own[1]))
		} else {
			s.origin.Bump(own[0])
			s.origin.Remove(own[1])
		}
		t2.Get(bucket, own[0]).WantBytes(lab.Bytes(own[0], 2))
		t2.Get(bucket, own[1]).Want(http.StatusNotFound)

		copyVia(t1, bucket, "1k/missing", "t1", "t2").WantError(http.StatusNotFound, "t1")
		copyVia(t1, bucket, own[2], "t1", "nobody").WantError(http.StatusBadRequest, "nobody")
		copyVia(t1, bucket, own[2], "p1", "t2").WantError(http.StatusBadRequest, "p1")
	}
}

func TestRenameObject(t *testing.T) {
	t.Parallel()
	s := startSite(t, 1, 2)
	owned := s.byOwner(local, numbered("a&b <ü>/", 20))
	here, there, data := owned[s.Targets[0]], owned[s.Targets[1]], lab.Bytes("700k/x", 1)
	from := here[0]
	s.gateway.Put(local, from, data).WantOK()
	s.gateway.Put(local, there[1], []byte("overwritten")).WantOK()
	for _, to := range []string{here[1], there[0], there[1], here[0]} {
		rename(s.gateway, local, from, to).WantOK()
		s.gateway.Get(local, to).WantBytes(data)
		s.gateway.Get(local, from).Want(http.StatusNotFound)
		from = to
	}
	rename(s.gateway, local, from, from).WantOK()
	rename(s.gateway, local, "missing", from).Want(http.StatusNotFound)
	rename(s.gateway, local, from, "").Want(http.StatusBadRequest)
	rename(s.gateway, cloud, "1k/a", "1k/b").WantError(http.StatusBadRequest, "local")
	s.gateway.Get(local, from).WantBytes(data)
	wantListing(t, s.gateway, local, "", []string{from})
	s.wantOnOwners(local, []string{from})
}

// awaitOneName waits until the bucket local has just one object, which must hold data, and returns its name.
func awaitOneName(t *testing.T, via *rig.Node, data []byte) string {
	t.Helper()
	var names []string
	rig.Eventually(t, "one name is left", func() error {
		if names = rig.Names(via.ListAll(local, api.ListRequest{})); len(names) != 1 {
			return fmt.Errorf("there are %q", names)
		}
		return nil
	})
	via.Get(local, names[0]).WantBytes(data)
	return names[0]
}

func TestCrashInTheMiddleOfARename(t *testing.T) {
	t.Parallel()
	s := newSite(t, 1, 2)
	source, destination := s.Targets[0], s.Targets[1]
	valve := behindValves(t, destination)[destination]
	s.start()
	owned, data := s.byOwner(local, numbered("name", 60)), lab.Bytes("1m/x", 1)
	i := 0
	for _, written := range []bool{false, true} {
		for _, victims := range [][]*rig.Node{{source}, {destination}, {source, destination}} {
			from, to, gate := owned[source][i], owned[destination][i], lab.NewGate()
			i++
			s.gateway.Put(local, from, data).WantOK()
			want, hold := from, valve.HoldLarge
			if written {
				want, hold = to, valve.HoldRepliesToLarge
			}
			hold(gate)
			reply := inBackground(func() *rig.Reply { return rename(s.gateway, local, from, to) })
			await(t, "the rename is stuck", func() bool { return gate.Waiting() > 0 })
			killTogether(victims...)
			gate.Open()
			acknowledged := !reply().Failed()
			s.Start()

			// Both names may be seen until the source has finished the rename, but never neither.
			first, second := s.gateway.Get(local, from), s.gateway.Get(local, to)
			if first.Failed() && second.Failed() {
				t.Fatalf("after killing %v: %s; and %s", victims, first, second)
			}
			left := awaitOneName(t, s.gateway, data)
			// Bytes that were on their way when the source died may still arrive.
			if left != want && (written || slices.Contains(victims, destination)) || acknowledged && left != to {
				t.Fatalf("after killing %v, %s is left of %s and %s", victims, left, from, to)
			}
			s.gateway.Delete(local, left).WantOK()
		}
	}
	s.wantOnOwners(local, nil)
}

func TestRenameBucket(t *testing.T) {
	t.Parallel()
	s, keys := withVoters(t, 2, 2)
	p2 := s.Proxies[1]
	p2.CreateBucket("taken")
	renameBucket(p2, local, "taken").WantError(http.StatusConflict, "exists")
	renameBucket(p2, local, "").Want(http.StatusBadRequest)
	renameBucket(p2, "missing", "other").Want(http.StatusNotFound)
	renameBucket(p2, cloud, "other").WantError(http.StatusBadRequest, "not local")
	p2.Action(http.MethodDelete, rig.BucketPath("taken"), wire.ActDestroy, "", nil).WantOK()

	// Renames follow each other without a pause, so the crash meets one.
	name := func(i int) string { return fmt.Sprint("name", i) }
	renameBucket(p2, local, name(0)).WantOK()
	acknowledged := 0
	ended := inBackground(func() *rig.Reply {
		for ; ; acknowledged++ {
			if reply := renameBucket(p2, name(acknowledged), name(acknowledged+1)); reply.Failed() || acknowledged == 100_000 {
				return reply
			}
		}
	})
	await(t, "some renames are done", func() bool { return localBuckets(p2)[0] >= name(5) })
	killTogether(s.Nodes()...)
	ended()
	s.Start()
	p2.CreateBucket(local) // also makes sure that p2 has every earlier change

	names := without(localBuckets(p2), local)
	if len(names) != 1 || names[0] != name(acknowledged) && names[0] != name(acknowledged+1) {
		t.Fatalf("the last name that was acknowledged is %s, and there are %q", name(acknowledged), names)
	}
	wantObjects(t, p2, names[0], keys)
	wantListing(t, p2, local, "", nil)
	s.NewTarget()
	s.Start()
	s.wantOnOwners(names[0], keys)
	wantObjects(t, p2, names[0], keys)
}
