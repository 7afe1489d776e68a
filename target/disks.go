package target

import (
	"fmt"
	"sync"
	"time"

	"golang.org/x/time/rate"

	"github.com/dfc-cache/dfc/cluster"
	"github.com/dfc-cache/dfc/fs"
	"github.com/dfc-cache/dfc/ios"
	"github.com/dfc-cache/dfc/lru"
)

// warnEvery limits how often one mountpath repeats one warning.
const warnEvery = time.Minute

// disk is a mountpath with its accounts.
type disk struct {
	*fs.Mountpath
	ledger *lru.Ledger
	share  float64       // of the target's capacity
	full   chan struct{} // wakes the eviction

	damageLog, roomLog rate.Sometimes

	mu sync.Mutex
	// writing counts the writers of each file. The index may not know such a file yet, so eviction leaves it alone.
	writing map[fs.FileID]int
}

type disks struct {
	all       []*disk
	placement cluster.Placement // in the same order
}

func newDisks(mountpaths []*fs.Mountpath) (disks, error) {
	var (
		set   disks
		total float64
	)
	for _, m := range mountpaths {
		usage, err := ios.UsageOf(m.Path())
		if err != nil {
			return set, err
		}
		for _, other := range set.all {
			if other.ID() == m.ID() {
				return set, fmt.Errorf("mountpath %s is a copy of %s: empty one of them", m.Path(), other.Path())
			}
		}
		weight := float64(max(usage.Total, 1))
		total += weight
		set.placement = append(set.placement, cluster.NewShare(m.ID(), weight))
		set.all = append(set.all, &disk{
			Mountpath: m, ledger: lru.NewLedger(usage), share: weight, full: make(chan struct{}, 1),
			damageLog: rate.Sometimes{Interval: warnEvery}, roomLog: rate.Sometimes{Interval: warnEvery},
			writing: map[fs.FileID]int{},
		})
	}
	for _, d := range set.all {
		d.share /= total
	}
	return set, nil
}

// home returns the mountpath that a new object goes to.
func (s *disks) home(hash cluster.Hash) *disk { return s.all[s.placement.Winner(hash)] }

// protect keeps a file from eviction until the returned function is called.
func (d *disk) protect(id fs.FileID) (done func()) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.writing[id]++
	return func() {
		d.mu.Lock()
		defer d.mu.Unlock()
		if d.writing[id]--; d.writing[id] == 0 {
			delete(d.writing, id)
		}
	}
}

func (d *disk) protected(id fs.FileID) bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.writing[id] > 0
}

// release gives back the space of blocks that a cached file does not have after all.
func (d *disk) release(id fs.FileID, bytes int64) { d.ledger.Release(lru.ID(id), fs.Footprint(bytes)) }

// measure reads the file system's use anew. If that fails, the last reading stands.
func (d *disk) measure() {
	if usage, err := ios.UsageOf(d.Path()); err == nil {
		d.ledger.SetDisk(usage)
	}
}
