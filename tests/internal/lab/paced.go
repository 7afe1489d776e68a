package lab

import (
	"io"
	"time"
)

// Paced is a slow client's view of r: reading size bytes takes as long as over, evenly spread.
func Paced(r io.Reader, size int64, over time.Duration) io.Reader {
	return &paced{reader: r, size: size, over: over}
}

type paced struct {
	reader     io.Reader
	size, done int64
	over       time.Duration
	start      time.Time
}

func (p *paced) Read(buffer []byte) (int, error) {
	if p.start.IsZero() {
		p.start = time.Now()
	}
	time.Sleep(time.Until(p.start.Add(time.Duration(float64(p.over) * float64(p.done) / float64(p.size)))))
	n, err := p.reader.Read(buffer)
	p.done += int64(n)
	return n, err
}
