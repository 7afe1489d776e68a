package rest_test

import (
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/dfc-cache/dfc/internal/testkit/proc"
	"github.com/dfc-cache/dfc/internal/wire"
	"github.com/dfc-cache/dfc/tests/internal/lab"
	"github.com/dfc-cache/dfc/tests/internal/rig"
)

// shownConfig is a part of what=config.
type shownConfig struct {
	CacheSize string `json:"cache_size"`
	LRU       struct {
		LowWM   int  `json:"lowwm"`
		HighWM  int  `json:"highwm"`
		Enabled bool `json:"lru_enabled"`
	} `json:"lru_config"`
	Checksums struct {
		Checksum     string `json:"checksum"`
		ValidateWarm bool   `json:"validate_checksum_warm_get"`
	} `json:"cksum_config"`
}

func configOf(node *rig.Client) (config shownConfig) {
	node.Do(http.MethodGet, "/v1/daemon?what=config", nil).Decode(&config)
	return config
}

func configFlag(t *testing.T, text string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "dfc.json")
	proc.Check(t, os.WriteFile(path, []byte(text), 0o600))
	return "--config=" + path
}

func wantWords(t *testing.T, text string, words ...string) {
	t.Helper()
	for _, word := range words {
		if !strings.Contains(text, word) {
			t.Errorf("%q is not in %q", word, text)
		}
	}
}

func TestConfigFile(t *testing.T) {
	t.Parallel()
	origin, disk := lab.StartOrigin(t), t.TempDir()
	file := "\ufeff" + strings.ReplaceAll(`{
	"origin": "http://`+origin.Addr+`",
	"cache_size": "1GiB",
	"fspaths": {"`+disk+`": ""},
	"lru_config": {"lowwm": "50", "highwm": 60, "lru_enabled": "false"},
	"cksum_config": {"validate_checksum_warm_get": "true"},
	"auth": {"enabled": false, "secret": "hush-hush"},
	"callstats": {"factor": 2.5}
}
`, "\n", "\r\n")
	dfc := rig.New(t, "up", configFlag(t, file), "--set=highwm=80")
	dfc.Env = []string{"DFC_HIGHWM=70", "DFC_CACHE_SIZE=2GiB"}
	dfc.Start()

	var want shownConfig
	want.CacheSize, want.LRU.LowWM, want.LRU.HighWM = "2GiB", 50, 80
	want.Checksums.Checksum, want.Checksums.ValidateWarm = "xxhash", true
	wantEqual(t, "the settings", configOf(dfc.Client), want)
	wantEqual(t, "warnings about the unused key", strings.Count(dfc.Log(), "callstats"), 1)
	dfc.Get("any", "4k/x").WantBytes(lab.Bytes("4k/x", 1))
	dfc.AwaitCached("any", "4k/x")
	rig.Mountpath(disk).FileOf(t, lab.Bytes("4k/x", 1))

	shown := string(dfc.Do(http.MethodGet, "/v1/daemon?what=config", nil).WantOK().Body)
	if strings.Contains(shown+dfc.Log(), "hush-hush") {
		t.Error("the secret is shown")
	}
	dfc.Stop()
	dfc.Args, dfc.Env = []string{configFlag(t, shown)}, nil
	dfc.Start()
	wantEqual(t, "the settings from what=config as a file", configOf(dfc.Client), want)
}

func TestBadSettingsAreRefusedAtStart(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		arg   string
		words []string
	}{
		{configFlag(t, `{"lru_config": {"hiwm": 90}}`), []string{"hiwm", "highwm"}},
		{configFlag(t, `{"cksum_config": {"checksum": "xxhsh"}}`), []string{"checksum", "xxhsh", "xxhash"}},
		{configFlag(t, "{\n\"relay\": true,\n}"), []string{"dfc.json", "line 3"}},
		{"--set=cache_sise=1GiB", []string{"cache_sise", "cache_size"}},
		{"--set=block_size=60KiB", []string{"block_size", "64KiB"}},
		{"--bucket=data", []string{"NAME=ORIGIN"}},
		{"--targets=0", []string{"--targets"}},
	} {
		dfc := rig.New(t, "up", c.arg)
		wantWords(t, dfc.Refused(), c.words...)
		if _, err := os.Stat(dfc.Dir); err == nil {
			t.Errorf("%s left a folder behind", c.arg)
		}
	}
}

func TestSetConfig(t *testing.T) {
	t.Parallel()
	dfc := rig.Up(t, "--targets=2")
	nodes := []*rig.Client{dfc.Client}
	for _, target := range dfc.Map().Targets {
		nodes = append(nodes, rig.NewClient(t, target.URL))
	}
	dfc.SetConfig("highwm", "80")
	nodes[1].Action(http.MethodPut, "/v1/daemon", wire.ActSetConfig, "highwm", "85").WantOK()
	for i, want := range []int{80, 85, 80} {
		wantEqual(t, "highwm of "+nodes[i].URL, configOf(nodes[i]).LRU.HighWM, want)
	}

	dfc.CreateBucket(local)
	dfc.SetConfig("checksum", "none")
	dfc.Put(local, "x", []byte("x")).WantOK()
	dfc.Get(local, "x").WantBytes([]byte("x")).WantHeader(wire.HeaderChecksumType, "")

	dfc.Kill()
	dfc.Start()
	for _, target := range dfc.Map().Targets {
		wantEqual(t, "highwm after a restart", configOf(rig.NewClient(t, target.URL)).LRU.HighWM, 80)
	}
}
