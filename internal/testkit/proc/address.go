package proc

import (
	"net"
	"time"
)

// FreeAddr returns a loopback HOST:PORT that nothing listens on. On Linux the
// host is one of millions in 127.0.0.0/8, so no parallel test takes the port,
// even while its server is stopped.
func FreeAddr() (string, error) {
	listener, err := net.Listen("tcp", net.JoinHostPort(loopbackHost(), "0"))
	if err != nil {
		return "", err
	}
	return listener.Addr().String(), listener.Close()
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
