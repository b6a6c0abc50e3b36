package p2p

import (
	"encoding/binary"
	"time"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"
)

// decodeFullHeaders reads a well-formed headers message of the greatest size,
// of which a first sync takes hundreds, several times faster than wire does.
// For any other payload it returns nil, and wire decides.
func decodeFullHeaders(payload []byte) *wire.MsgHeaders {
	const (
		count     = wire.MaxBlockHeadersPerMsg
		countSize = 3
		itemSize  = wire.MaxBlockHeaderPayload + 1
	)
	le := binary.LittleEndian
	if len(payload) != countSize+count*itemSize || payload[0] != 0xfd || le.Uint16(payload[1:]) != count {
		return nil
	}
	headers := make([]wire.BlockHeader, count)
	msg := &wire.MsgHeaders{Headers: make([]*wire.BlockHeader, count)}
	for i := range headers {
		item := (*[itemSize]byte)(payload[countSize+i*itemSize:])
		if item[itemSize-1] != 0 { // its count of transactions
			return nil
		}
		headers[i] = wire.BlockHeader{
			Version:    int32(le.Uint32(item[:])),
			PrevBlock:  chainhash.Hash(item[4:]),
			MerkleRoot: chainhash.Hash(item[36:]),
			Timestamp:  time.Unix(int64(le.Uint32(item[68:])), 0),
			Bits:       le.Uint32(item[72:]),
			Nonce:      le.Uint32(item[76:]),
		}
		msg.Headers[i] = &headers[i]
	}
	return msg
}
