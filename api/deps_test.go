package api_test

import (
	"os/exec"
	"slices"
	"strings"
	"testing"
)

func TestImportsAreLight(t *testing.T) {
	output, err := exec.Command("go", "list", "-deps", "-f", "{{with .Module}}{{.Path}}{{end}}", ".").Output()
	if err != nil {
		t.Fatal(err)
	}
	modules := slices.Compact(slices.Sorted(strings.FieldsSeq(string(output))))
	allowed := []string{
		"github.com/OneOfOne/xxhash", "github.com/dfc-cache/dfc", "github.com/json-iterator/go",
		"github.com/modern-go/concurrent", "github.com/modern-go/reflect2", "golang.org/x/text",
	}
	if !slices.Equal(modules, allowed) {
		t.Errorf("api brings the modules %q, want %q", modules, allowed)
	}
}
