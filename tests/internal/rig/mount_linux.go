package rig

import (
	"github.com/dfc-cache/dfc/internal/testkit/proc"
)

// OnFileSystem gives a stopped node a new file system as its mountpath, which it returns.
// That is mounted in a namespace which ends with the process, so each start finds it empty.
func (n *Node) OnFileSystem(kind, options string) string {
	n.t.Helper()
	dir := n.t.TempDir()
	n.Wrapper = []string{
		proc.Require(n.t, "unshare", "util-linux"), "--map-root-user", "--mount",
		"sh", "-c", `mount -t ` + kind + ` -o ` + options + ` none "$0" && exec "$@"`, dir,
	}
	if _, err := proc.Run(proc.Command{Path: n.Wrapper[0], Args: append(n.Wrapper[1:len(n.Wrapper):len(n.Wrapper)], "true")}, proc.Patience); err != nil {
		proc.Skip(n.t, "cannot mount in a user namespace: run as root, or allow unprivileged user namespaces")
	}
	n.Args = append(n.Args, "--mountpath", dir)
	return dir
}
