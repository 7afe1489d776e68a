package cmn

// Sizes in bytes.
const (
	KiB = 1 << 10
	MiB = 1 << 20
	GiB = 1 << 30
	TiB = 1 << 40
)

// MaxObjectSize is the size of the largest object that can be written, as in S3.
const MaxObjectSize = 5 * TiB
