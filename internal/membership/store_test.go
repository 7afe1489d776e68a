package membership

import (
	"errors"
	"math"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/dfc-cache/dfc/cluster"
	"github.com/dfc-cache/dfc/cmn"
)

func openFails(t *testing.T, opts Options, kind cmn.Kind, words string) {
	t.Helper()
	m, err := Open(opts)
	if err == nil {
		err = m.Close()
	}
	if !errors.Is(err, kind) || !strings.Contains(err.Error(), words) {
		t.Errorf("got %v; want %s, saying %q", err, kind, words)
	}
}

func write(t *testing.T, path, content string) {
	t.Helper()
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
}

func TestOpenChecksItsOptions(t *testing.T) {
	for words, edit := range map[string]func(*Options){
		"role":      func(o *Options) { o.Role = "" },
		"gateway":   func(o *Options) { o.Init = true },
		"above 0":   func(o *Options) { o.Weight = math.NaN() },
		"finite":    func(o *Options) { o.Weight = math.Inf(1) },
		"reserved":  func(o *Options) { o.ID = "-" },
		"node id":   func(o *Options) { o.ID = "a/b" },
		"HOST:PORT": func(o *Options) { o.Join = []string{"localhost:8080"} },
		"limit":     func(o *Options) { o.URL += strings.Repeat("/", maxURL) },
	} {
		opts := Options{Dir: t.TempDir(), Role: cluster.Target, Weight: 1, URL: "http://127.0.0.1:1"}
		edit(&opts)
		openFails(t, opts, cmn.ErrInvalid, words)
	}
}

func TestIdentityIsKeptAndTheFolderLocked(t *testing.T) {
	opts := Options{Dir: filepath.Join(t.TempDir(), "new"), Role: cluster.Proxy, URL: "http://127.0.0.1:1"}
	var ids []string
	for range 2 {
		m, err := Open(opts)
		if err != nil {
			t.Fatal(err)
		}
		ids = append(ids, m.ID())
		openFails(t, opts, cmn.ErrConflict, "another process")
		if err := errors.Join(cmn.CheckNodeID(m.ID()), m.Close(), m.Close()); err != nil {
			t.Fatal(err)
		}
	}
	if ids[0] != ids[1] {
		t.Errorf("the ids were %s", ids)
	}
	opts.ID = "other"
	openFails(t, opts, cmn.ErrConflict, "belongs to node "+ids[0])
	opts.ID, opts.Role, opts.Weight = "", cluster.Target, 1
	openFails(t, opts, cmn.ErrConflict, "belongs to a proxy")
}

func TestFolderThatCannotBeUsedIsLeftUntouched(t *testing.T) {
	l := newLab(t)
	g := l.founder("g1").start().ready()
	g.must(create("b"))
	g.kill()
	for _, c := range []struct {
		file, content string
		kind          cmn.Kind
		words         string
	}{
		{identityFile, `{"format": 2, "id": {}}`, cmn.ErrUnsupported, "format 2"},
		{stateFile, `{"format": 2, "state": []}`, cmn.ErrUnsupported, "format 2"},
		{identityFile, `{"format": 1}`, cmn.ErrCorrupt, "damaged"},
		{identityFile, `{"format": 1, "id": "g1", "instance": "i", "role": "proxy"}`, cmn.ErrCorrupt, "restore that file"},
	} {
		path := filepath.Join(g.opts.Dir, c.file)
		good, err := os.ReadFile(path)
		if err != nil {
			t.Fatal(err)
		}
		write(t, path, c.content)
		openFails(t, g.opts, c.kind, c.words)
		if after, err := os.ReadFile(path); err != nil || string(after) != c.content {
			t.Errorf("%s became %q: %v", c.file, after, err)
		}
		write(t, path, string(good))
	}

	write(t, filepath.Join(g.opts.Dir, stateFile), "only a copy")
	if !g.start().ready().has("b") {
		t.Fatal("the bucket is gone")
	}
	if info, err := os.Stat(filepath.Join(g.opts.Dir, raftFile)); err != nil || info.Size() < raftReserve {
		t.Fatalf("the log has lost its reserve: %v, %v", info, err)
	}
}

func TestLostLogMeansANewRaftIDAndNoFounding(t *testing.T) {
	l := newLab(t)
	g := l.founder("g1").start().ready()
	before := g.self.Instance
	if err := os.Remove(filepath.Join(g.kill().opts.Dir, raftFile)); err != nil {
		t.Fatal(err)
	}
	if g.start().ready(); g.self.Instance == before || g.inTouch() {
		t.Fatalf("instance %s, in touch: %v", g.self.Instance, g.inTouch())
	}
}
