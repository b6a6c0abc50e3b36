// Bare is the limit for a BIP37 client on regtest. It is given the wallet's final
// filter, downloads headers and merkle blocks, and checks and stores nothing.
// It asks for each batch of merkle blocks as soon as it has their headers, so
// the peer never waits for it. It prints what arrived as JSON.
//
//	bare HOST:PORT FILTERLOAD-PAYLOAD-FILE
package main

import (
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"slices"

	"github.com/spvnode/spvnode/bench/sync/internal/rawpeer"
)

const (
	maxGetData    = 500 // btcd gives ban points for more than 505
	filteredBlock = 3
)

type report struct {
	Height       int      `json:"height"`
	Hash         string   `json:"hash"`
	Received     int64    `json:"bytes_received"`
	MerkleBlocks int      `json:"merkle_blocks"`
	TxIDs        []string `json:"txids"`
}

func main() {
	if err := run(os.Args[1:]); err != nil {
		fmt.Fprintln(os.Stderr, "bare:", err)
		os.Exit(1)
	}
}

func run(args []string) error {
	if len(args) != 2 {
		return errors.New("usage: bare HOST:PORT FILTERLOAD-PAYLOAD-FILE")
	}
	filter, err := os.ReadFile(args[1])
	if err != nil {
		return err
	}
	peer, err := rawpeer.Dial(args[0])
	if err != nil {
		return err
	}
	peer.AskHeaders(rawpeer.Genesis())
	peer.Send("filterload", filter)
	var found report
	for {
		command, payload, err := peer.Next()
		if err != nil {
			return err
		}
		switch string(command) {
		case "headers":
			hashes, more := peer.TakeHeaders(payload)
			for batch := range slices.Chunk(hashes, maxGetData) {
				peer.Send("getdata", askMerkleBlocks(batch))
				found.Height = found.Height + len(batch)
				found.Hash = batch[len(batch)-1].String()
			}
			if !more {
				peer.Send("ping", make([]byte, 8)) // answered after all the blocks
			}
		case "merkleblock":
			found.MerkleBlocks++
		case "tx":
			found.TxIDs = append(found.TxIDs, rawpeer.Sum(payload).String())
		case "pong":
			found.Received = peer.Received()
			return json.NewEncoder(os.Stdout).Encode(found)
		}
	}
}

func askMerkleBlocks(hashes []rawpeer.Hash) []byte {
	const twoByteCount = 0xfd
	payload := []byte{byte(len(hashes))}
	if len(hashes) >= twoByteCount {
		payload = binary.LittleEndian.AppendUint16([]byte{twoByteCount}, uint16(len(hashes)))
	}
	for _, hash := range hashes {
		payload = append(binary.LittleEndian.AppendUint32(payload, filteredBlock), hash[:]...)
	}
	return payload
}
