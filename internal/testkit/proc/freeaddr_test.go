package proc

import (
	"net"
	"os/exec"
	"sync"
	"testing"
)

func TestAFreeAddressIsFreeWhileChildrenStart(t *testing.T) {
	var starters sync.WaitGroup
	defer starters.Wait()
	for range 3 {
		starters.Go(func() {
			for range 150 {
				if err := exec.Command("true").Run(); err != nil {
					t.Error(err)
				}
			}
		})
	}
	for range 5000 {
		addr, err := FreeAddr()
		Check(t, err)
		listener, err := net.Listen("tcp", addr)
		Check(t, err)
		Check(t, listener.Close())
	}
}
