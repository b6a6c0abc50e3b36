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
	const count, countSize, itemSize = wire.MaxBlockHeadersPerMsg, 3, wire.MaxBlockHeaderPayload + 1
	le := binary.LittleEndian
	if len(payload) != countSize+count*itemSize || payload[0] != 0xfd || le.Uint16(payload[1:]) != count {
		return nil
	}
	headers, msg := make([]wire.BlockHeader, count), &wire.MsgHeaders{Headers: make([]*wire.BlockHeader, count)}
	for i := range headers {
		item := (*[itemSize]byte)(payload[countSize+i*itemSize:])
		if item[itemSize-1] != 0 { // its count of transactions
			return nil
		}
		h := &headers[i]
		h.Version, h.PrevBlock, h.MerkleRoot = int32(le.Uint32(item[:])), chainhash.Hash(item[4:]), chainhash.Hash(item[36:])
		h.Timestamp, h.Bits, h.Nonce = time.Unix(int64(le.Uint32(item[68:])), 0), le.Uint32(item[72:]), le.Uint32(item[76:])
		msg.Headers[i] = h
	}
	return msg
}
