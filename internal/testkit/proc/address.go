package proc

import (
	"errors"
	"net"
	"net/netip"
	"syscall"
	"time"
)

// FreeAddr returns a loopback HOST:PORT that nothing listens on. On Linux the
// host is one of millions in 127.0.0.0/8, so no parallel test takes the port,
// even while its server is stopped.
func FreeAddr() (string, error) {
	// A child that is being started holds a copy of this socket for a moment. So
	// it is reusable and never listens, and the copy keeps nobody from the port.
	probe, err := syscall.Socket(syscall.AF_INET, syscall.SOCK_STREAM, 0)
	if err != nil {
		return "", err
	}
	syscall.CloseOnExec(probe)
	host := netip.MustParseAddr(loopbackHost())
	err = errors.Join(
		syscall.SetsockoptInt(probe, syscall.SOL_SOCKET, syscall.SO_REUSEADDR, 1),
		syscall.Bind(probe, &syscall.SockaddrInet4{Addr: host.As4()}),
	)
	bound, nameErr := syscall.Getsockname(probe)
	if err := errors.Join(err, nameErr, syscall.Close(probe)); err != nil {
		return "", err
	}
	return netip.AddrPortFrom(host, uint16(bound.(*syscall.SockaddrInet4).Port)).String(), nil
}

// Accepts returns a check, for Await, that addr takes connections.
func Accepts(addr string) func() error {
	return func() error {
		conn, err := net.DialTimeout("tcp", addr, time.Second)
		if err != nil {
			return err
		}
		return conn.Close()
	}
}
