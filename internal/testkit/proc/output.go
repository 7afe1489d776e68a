package proc

import (
	"fmt"
	"sync"
)

const keptOutput = 4 << 20 // of the beginning, and at least as much of the end

// output keeps the beginning and the end of what is written to it.
type output struct {
	mu         sync.Mutex
	head, tail []byte
	dropped    int
}

func (o *output) Write(p []byte) (int, error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	n := min(len(p), keptOutput-len(o.head))
	o.head = append(o.head, p[:n]...)
	o.tail = append(o.tail, p[n:]...)
	if excess := len(o.tail) - keptOutput; excess > keptOutput {
		o.tail = append(o.tail[:0], o.tail[excess:]...)
		o.dropped += excess
	}
	return len(p), nil
}

func (o *output) String() string {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.dropped > 0 {
		return fmt.Sprintf("%s\n[%d bytes left out]\n%s", o.head, o.dropped, o.tail)
	}
	return string(o.head) + string(o.tail)
}
