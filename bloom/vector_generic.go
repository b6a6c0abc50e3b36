//go:build !amd64 || purego

package bloom

func (f *BIP37) add(key []byte)           { f.addGo(key) }
func (f *BIP37) contains(key []byte) bool { return f.containsGo(key) }

func (f *Blocked) add(key []byte)           { f.addGo(hashKey(key)) }
func (f *Blocked) contains(key []byte) bool { return f.containsGo(hashKey(key)) }

func (f *Blocked) addBatch(keys [][]byte)                    { f.addBatchGo(keys) }
func (f *Blocked) containsBatch(keys [][]byte, found []bool) { f.containsBatchGo(keys, found) }

func (r *riceReader) fillShort(values []uint64, limit uint64) int {
	return r.fillShortGo(values, limit)
}

func sipHashRows(key sipKey, rows []sipRow, width int, out []sipRow) {
	sipHashRowsGo(key, rows, width, out)
}
