package main

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"strconv"
	"strings"
)

const ticksPerSecond = 100 // USER_HZ

// procField returns the value of a line such as "VmHWM: 12 kB".
func procField(path, name string) (string, error) {
	text, err := os.ReadFile(path)
	if err != nil {
		return "", err
	}
	for line := range strings.Lines(string(text)) {
		if key, value, _ := strings.Cut(line, ":"); strings.TrimSpace(key) == name {
			return strings.TrimSpace(value), nil
		}
	}
	return "", fmt.Errorf("%s has no %s", path, name)
}

func describeMachine() string {
	model, err := procField("/proc/cpuinfo", "model name")
	if err != nil {
		model = runtime.GOARCH
	}
	return fmt.Sprintf("%d cores of %s", runtime.NumCPU(), model)
}

// twoCPUs returns the first and the last CPU that this process may use.
func twoCPUs() (first, last string, err error) {
	list, err := procField("/proc/self/status", "Cpus_allowed_list")
	if err != nil {
		return "", "", err
	}
	cpus := strings.FieldsFunc(list, func(c rune) bool { return c == ',' || c == '-' })
	if len(cpus) < 2 {
		return "", "", errors.New("the server and wrk need a core each")
	}
	return cpus[0], cpus[len(cpus)-1], nil
}

// memoryMiB returns the server's VmRSS, its resident memory, or VmHWM, the peak of that.
func (s *server) memoryMiB(field string) (float64, error) {
	value, err := procField(fmt.Sprintf("/proc/%d/status", s.process.PID()), field)
	if err != nil {
		return 0, err
	}
	kib, err := strconv.ParseFloat(strings.TrimSuffix(value, " kB"), 64)
	return kib / 1024, err
}

// cpuSeconds sums the user and system time of the server and its workers.
func (s *server) cpuSeconds() float64 {
	const parent, userTime, systemTime = 1, 11, 12 // fields after the name
	pid := strconv.Itoa(s.process.PID())
	paths, _ := filepath.Glob("/proc/[0-9]*/stat") // the pattern is valid
	var ticks float64
	for _, path := range paths {
		text, _ := os.ReadFile(path) // a process that has just ended has no fields
		fields := strings.Fields(string(text[strings.LastIndexByte(string(text), ')')+1:]))
		if len(fields) > systemTime && (path == "/proc/"+pid+"/stat" || fields[parent] == pid) {
			for _, field := range fields[userTime : systemTime+1] {
				n, _ := strconv.ParseFloat(field, 64) // the kernel writes numbers
				ticks += n
			}
		}
	}
	return ticks / ticksPerSecond
}
