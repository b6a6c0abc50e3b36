package main

import (
	"bufio"
	"bytes"
	"compress/bzip2"
	"context"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"time"

	"github.com/btcsuite/btcd/chaincfg/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/internal/testkit/headerpeer"
	"github.com/spvnode/spvnode/internal/text/units"
	"github.com/spvnode/spvnode/testnet"
)

// unpaidAddress is BIP173's example, of a type that the first blocks never pay.
const unpaidAddress = "bc1qw508d6qejxtdg4y5r3zarvary0c5xw7kv8f3t4"

// realHeaders returns a world of Bitcoin's first 100,000 headers, without blocks.
func (l *lab) realHeaders(ctx context.Context) (*world, error) {
	p := plan{Shape: testnet.Shape{Blocks: min(l.scaled(100_000, 12_000), 100_000) - 1}, mainnet: true}
	if w := l.worlds[p]; w != nil {
		return w, nil
	}
	headers, err := l.readRealHeaders(ctx, p.Blocks)
	if err != nil {
		return nil, fmt.Errorf("read the mainnet headers in neutrino's test data: %w", err)
	}
	peer, err := headerpeer.Start(&chaincfg.MainNetParams, headers)
	if err != nil {
		return nil, err
	}
	l.closers = append(l.closers, peer)
	truth := testnet.Truth{Height: int32(len(headers)), Tip: headers[len(headers)-1].BlockHash()}
	l.worlds[p] = &world{plan: p, truth: truth, peers: []string{peer.Addr()}}
	return l.worlds[p], nil
}

// readRealHeaders returns count headers from height 1.
func (l *lab) readRealHeaders(ctx context.Context, count int) ([]*wire.BlockHeader, error) {
	root, err := sourceRoot(ctx)
	if err != nil {
		return nil, err
	}
	download := exec.CommandContext(ctx, "go", "mod", "download", "-json", "github.com/lightninglabs/neutrino")
	download.Dir = filepath.Join(root, neutrinoProgram.module)
	printed, err := output(download)
	if err != nil {
		return nil, err
	}
	var module struct{ Dir string }
	if err := json.Unmarshal(printed, &module); err != nil {
		return nil, err
	}
	packed, err := os.ReadFile(filepath.Join(module.Dir, "testdata", "block-headers-mainnet-1-100_000.bz2"))
	if err != nil {
		return nil, err
	}
	// The network's magic, a version, a kind and a height come before the genesis block's header.
	const prefix = 4 + 1 + 1 + 4 + wire.MaxBlockHeaderPayload
	file := bufio.NewReader(bzip2.NewReader(bytes.NewReader(packed)))
	if _, err := file.Discard(prefix); err != nil {
		return nil, err
	}
	headers := make([]*wire.BlockHeader, count)
	for i := range headers {
		headers[i] = new(wire.BlockHeader)
		if err := headers[i].Deserialize(file); err != nil {
			return nil, err
		}
	}
	return headers, nil
}

// allHeaders is a sync with nothing watched.
func (l *lab) allHeaders(name string, w *world, peer string) side {
	return l.firstSync(name, w, nil, syncCommand([]string{peer}))
}

func bornAtTheTip(ctx context.Context, l *lab) (contest, error) {
	w, err := l.realHeaders(ctx)
	if err != nil {
		return contest{}, err
	}
	watch := []string{"watch", "add", "--birthday", fmt.Sprint(w.truth.Height + 1), unpaidAddress}
	return contest{
		work: fmt.Sprintf("A wallet born at the tip of Bitcoin's first %s headers, against taking them all",
			units.Count(w.truth.Height+1)),
		sides: [2]side{
			l.firstSync("new wallet", w, watch, syncCommand(w.peers)),
			l.allHeaders("all headers", w, w.peers[0]),
		},
	}, nil
}

func headersFromAfar(ctx context.Context, l *lab) (contest, error) {
	const roundTrip = 300 * time.Millisecond
	w, err := l.realHeaders(ctx)
	if err != nil {
		return contest{}, err
	}
	proxy, err := l.proxy(w, roundTrip)
	if err != nil {
		return contest{}, err
	}
	far := l.allHeaders("300 ms away", w, proxy.Addr())
	run := far.run
	far.run = func(ctx context.Context) (sample, error) {
		s, err := run(ctx)
		s[roundTrips] = s[elapsed] / float64(roundTrip)
		return s, err
	}
	return contest{
		work: fmt.Sprintf("Bitcoin's first %s headers from one peer: the whole run's time over the round trip's",
			units.Count(w.truth.Height+1)),
		sides: [2]side{far, l.allHeaders("on loopback", w, w.peers[0])},
	}, nil
}
