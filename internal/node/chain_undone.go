package node

import (
	"bytes"
	"encoding/binary"
	"fmt"

	"github.com/btcsuite/btcd/chainhash/v2"

	"github.com/spvnode/spvnode/internal/chain"
	"github.com/spvnode/spvnode/internal/store"
)

// undoneHeaders has, by hash, the height and header of each block that a reorg took off
// the best chain. A reader who stopped at one is led back from there.
var undoneHeaders = store.DerivedCollection("undone-headers")

// maxUndoneDepth is the deepest reorg whose headers are kept.
const maxUndoneDepth = 2016

// undoneBlocks writes and reads [undoneHeaders].
type undoneBlocks struct {
	store *store.Store
	chain *chain.Chain
	log   *chain.UndoLog
}

// addTo adds to b the headers that have left the best chain. Those of a chain with too
// little work cost nothing to make, and no reader was told of them.
func (u undoneBlocks) addTo(b *store.Batch) error {
	for _, undone := range u.log.Take(maxUndoneDepth) {
		if u.chain.BelowMinimumWork() {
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

// header returns one that has left the best chain, though it may be back.
func (u undoneBlocks) header(hash chainhash.Hash) (header Header, found bool, err error) {
	const heightSize = 4
	value, err := u.store.Get(undoneHeaders, hash.String())
	if err != nil || value == nil {
		return Header{}, false, err
	}
	parsed := len(value) >= heightSize && header.Deserialize(bytes.NewReader(value[heightSize:])) == nil
	if !parsed || header.BlockHash() != hash {
		return Header{}, false, fmt.Errorf("%w: the undone header %s", store.ErrDamaged, hash)
	}
	header.Hash = hash
	header.Height = int32(binary.BigEndian.Uint32(value))
	return header, true, nil
}

// undoneHeader is [undoneBlocks.header], and gives the state up if that fails.
func (s *State) undoneHeader(hash chainhash.Hash) (header Header, found bool, err error) {
	header, found, err = s.undone.header(hash)
	return header, found, s.fail(err)
}
