package testnet

import (
	"bytes"
	"context"
	"encoding/binary"
	"fmt"
	"os"

	"github.com/btcsuite/btcd/chaincfg/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/internal/testkit/simnet"
)

// Mainnet returns a read-only chain of Bitcoin's real blocks up to height
// 14,131, for [StartPeer] to serve. It reads them from the test data of btcd's
// Go module, so it needs the go command.
func Mainnet(ctx context.Context) (*Chain, error) {
	path, err := btcdSourceFile(ctx, "blockchain/testdata/blk_0_to_14131.dat")
	if err != nil {
		return nil, fmt.Errorf("find the mainnet blocks in %s: %w", btcdRelease, err)
	}
	data, err := os.ReadFile(path)
	if err != nil {
		return nil, fmt.Errorf("read the mainnet blocks: %w", err)
	}
	params := &chaincfg.MainNetParams
	tree := simnet.NewTree(params)
	// Each block follows the network's magic and its length; zeros pad the file.
	const prefix = 8
	file := bytes.NewBuffer(data)
	for file.Len() > prefix {
		magic := wire.BitcoinNet(binary.LittleEndian.Uint32(file.Next(prefix)))
		if magic != params.Net {
			break
		}
		block := &wire.MsgBlock{}
		err := block.Deserialize(file)
		if err == nil {
			_, err = tree.Add(block)
		}
		if err != nil {
			return nil, fmt.Errorf("read %s after height %d: %w", path, tree.Tip().Height, err)
		}
	}
	return &Chain{params: params, tree: tree}, nil
}
