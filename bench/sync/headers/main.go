// Headers downloads and hashes a regtest peer's block headers, and does nothing
// else. It prints the tip as JSON, with the XOR of all hashes as proof of the work.
//
//	headers HOST:PORT
package main

import (
	"crypto/subtle"
	"errors"
	"fmt"
	"os"

	"github.com/spvnode/spvnode/bench/sync/internal/rawpeer"
)

func main() {
	if err := run(os.Args[1:]); err != nil {
		fmt.Fprintln(os.Stderr, "headers:", err)
		os.Exit(1)
	}
}

func run(args []string) error {
	if len(args) != 1 {
		return errors.New("usage: headers HOST:PORT")
	}
	peer, err := rawpeer.Dial(args[0])
	if err != nil {
		return err
	}
	tip := rawpeer.Genesis()
	height := 0
	peer.AskHeaders(tip)
	var digest rawpeer.Hash
	for more := true; more; {
		payload, err := peer.Await("headers")
		if err != nil {
			return err
		}
		var hashes []rawpeer.Hash
		hashes, more = peer.TakeHeaders(payload)
		for _, tip = range hashes {
			subtle.XORBytes(digest[:], digest[:], tip[:])
		}
		height += len(hashes)
	}
	_, err = fmt.Printf(`{"height":%d,"hash":"%v","bytes_received":%d,"digest":"%v"}`+"\n",
		height, tip, peer.Received(), digest)
	return err
}
