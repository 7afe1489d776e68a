//go:build !linux

package proc

import "syscall"

func attributes(syscall.Signal) *syscall.SysProcAttr { return &syscall.SysProcAttr{Setpgid: true} }

func loopbackHost() string { return "127.0.0.1" }
