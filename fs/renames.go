package fs

import (
	"encoding/json"

	"github.com/dfc-cache/dfc/cluster"
)

// Rename is the intent to give a local object another name. It is stored
// before the new name is written, so that a crash cannot leave both for good.
type Rename struct {
	Bucket cluster.BucketID `json:"bucket"`
	From   string           `json:"from"`
	To     string           `json:"to"`
	// FromWrite and ToWrite are the objects' write ids.
	FromWrite uint64 `json:"from_write"`
	ToWrite   uint64 `json:"to_write"`
}

func (r Rename) key() []byte { return numberKey(Local, tableRenames, r.ToWrite) }

// BeginRename stores the intent durably.
func (m *Mountpath) BeginRename(r Rename) error {
	value, err := json.Marshal(r)
	if err != nil {
		return err
	}
	b := m.index.batch()
	b.set(r.key(), value)
	return m.writeFailed(m.index.commit(b, synced))
}

// EndRename forgets the intent.
func (m *Mountpath) EndRename(r Rename) error {
	b := m.index.batch()
	b.delete(r.key())
	return m.writeFailed(m.index.commit(b, written))
}

// Renames returns the intents that have not ended.
func (m *Mountpath) Renames() ([]Rename, error) {
	var renames []Rename
	prefix := tableKey(Local, tableRenames)
	err := m.index.scan(prefix, after(prefix), func(_, value []byte) (bool, error) {
		var r Rename
		err := json.Unmarshal(value, &r)
		renames = append(renames, r)
		return true, err
	})
	return renames, m.readFailed(err)
}
