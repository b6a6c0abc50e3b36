package node

import (
	"bytes"
	"encoding/binary"
	"fmt"

	"github.com/btcsuite/btcd/chainhash/v2"

	"github.com/spvnode/spvnode/internal/store"
)

// undoneHeaders has, by hash, the height and header of each block that a reorg took off
// the best chain. A reader who stopped at one is led back from there.
var undoneHeaders = store.DerivedCollection("undone-headers")

// maxUndoneDepth is the deepest reorg whose headers are kept.
const maxUndoneDepth = 2016

// addUndone adds to b the headers that have left the best chain. Those of a chain with too
// little work cost nothing to make, and no reader was told of them.
func (s *State) addUndone(b *store.Batch) error {
	for _, undone := range s.undoLog.Take(maxUndoneDepth) {
		if s.Chain.BelowMinimumWork() {
			return nil
		}
		value := bytes.NewBuffer(binary.BigEndian.AppendUint32(nil, uint32(undone.Height)))
		if err := undone.Header.Serialize(value); err != nil {
			return err
		}
		b.Put(undoneHeaders, undone.Hash.String(), value.Bytes())
	}
	return nil
}

// undoneHeader returns a header that has left the best chain, though it may be back.
func (s *State) undoneHeader(hash chainhash.Hash) (header Header, found bool, err error) {
	const heightSize = 4
	value, err := s.Store.Get(undoneHeaders, hash.String())
	if err != nil || value == nil {
		return Header{}, false, s.fail(err)
	}
	parsed := len(value) >= heightSize && header.Deserialize(bytes.NewReader(value[heightSize:])) == nil
	if !parsed || header.BlockHash() != hash {
		return Header{}, false, s.fail(fmt.Errorf("%w: the undone header %s", store.ErrDamaged, hash))
	}
	header.Hash = hash
	header.Height = int32(binary.BigEndian.Uint32(value))
	return header, true, nil
}
