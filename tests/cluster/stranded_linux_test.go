package cluster_test

import (
	"net/http"
	"testing"
)

func TestLocalObjectsThatDoNotFitTheirNewOwnerStayUsable(t *testing.T) {
	t.Parallel()
	s := startSite(t, 1, 1, "--set=checksum=none", "--set=versioning=none") // tmpfs has xattrs only since Linux 6.6
	keys := numbered("2m/", 6)
	s.fill(local, keys)
	small := s.NewTarget("--weight=1e9")
	small.OnFileSystem("tmpfs", "size=2m")
	small.Start()
	wantEqual(t, "names of the small target", len(s.byOwner(local, keys)[small]), len(keys))

	wantObjects(t, s.gateway, local, keys)
	s.gateway.Head(local, keys[0]).WantOK()
	s.gateway.Delete(local, keys[0]).WantOK()
	s.gateway.Get(local, keys[0]).Want(http.StatusNotFound)
	wantListing(t, s.gateway, local, "", keys[1:])
}
