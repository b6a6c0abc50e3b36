//go:build !amd64 || purego

package rice

func (r *Reader) fillShort(values []uint64, limit uint64) int { return r.fillShortGo(values, limit) }
