package main

import (
	"bytes"
	"context"
	"crypto/subtle"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/filterload"
)

// falsePositiveRate is spvnode's default.
const falsePositiveRate = 0.00001

func (l *lab) bareClient(w *world, peer string) side {
	return side{name: "bare client", run: func(ctx context.Context) (sample, error) {
		filter := filepath.Join(l.dir, "filterload")
		if err := writeFinalFilter(filter, w); err != nil {
			return sample{}, err
		}
		found, s, err := timed[struct {
			tip
			MerkleBlocks int32    `json:"merkle_blocks"`
			TxIDs        []string `json:"txids"`
		}](ctx, l, bareProgram, peer, filter)
		if err != nil {
			return s, err
		}
		if found.MerkleBlocks != w.truth.Height {
			return s, fmt.Errorf("got %d merkle blocks of %d", found.MerkleBlocks, w.truth.Height)
		}
		s[received] = float64(found.Received)
		return s, errors.Join(found.check(w.truth), checkMatches(found.TxIDs, w.truth))
	}}
}

// writeFinalFilter saves a filter of the addresses that spvnode watches and of
// all the coins that they will get, so the peer need add nothing. It is sized
// as spvnode's are: one filled to the brim would cost the rival more false
// positives, and the peer more hashing, than spvnode's headroom does.
func writeFinalFilter(path string, w *world) error {
	var scripts [][]byte
	for index := range uint32(lookAhead) {
		scripts = append(scripts, w.wallet.Script(0, index), w.wallet.Script(1, index))
	}
	var coins []wire.OutPoint
	for _, e := range w.truth.History {
		if e.Net > 0 {
			coins = append(coins, wire.OutPoint{Hash: e.TxID}) // a payment is output 0
		}
	}
	filterPlan := filterload.Plan{Tweak: rand.Uint32()}
	set, err := filterload.NewSet(filterPlan, falsePositiveRate, slices.Values(scripts), slices.Values(coins))
	if err != nil {
		return err
	}
	load, _, ok := set.Load(0)
	if !ok || set.Plan().Filters != 1 {
		return errors.New("the wallet does not fit one filter")
	}
	load.Flags = wire.BloomUpdateNone
	var payload bytes.Buffer
	if err := load.BtcEncode(&payload, wire.ProtocolVersion, wire.BaseEncoding); err != nil {
		return err
	}
	return os.WriteFile(path, payload.Bytes(), 0o600)
}

func (l *lab) headerClient(w *world) side {
	var digest chainhash.Hash
	for height := int32(1); height <= w.truth.Height; height++ {
		hash := w.chain.Block(height).BlockHash()
		subtle.XORBytes(digest[:], digest[:], hash[:])
	}
	return side{name: "header client", run: func(ctx context.Context) (sample, error) {
		found, s, err := timed[struct {
			tip
			Digest string `json:"digest"`
		}](ctx, l, headersProgram, w.peers[0])
		if err != nil {
			return s, err
		}
		if found.Digest != digest.String() {
			return s, errors.New("its hashes are not those of the chain")
		}
		s[received] = float64(found.Received)
		return s, found.check(w.truth)
	}}
}

func (l *lab) neutrino(w *world, addressFile string, peers []string) side {
	return side{name: "neutrino", run: func(ctx context.Context) (sample, error) {
		dir, err := os.MkdirTemp(l.dir, "neutrino-")
		if err != nil {
			return sample{}, err
		}
		defer os.RemoveAll(dir)
		if _, _, err := timed[struct{}](ctx, l, neutrinoProgram, dir); err != nil {
			return sample{}, fmt.Errorf("create its database: %w", err)
		}
		found, s, err := timed[struct {
			tip
			balance
			History []entry `json:"history"`
		}](ctx, l, neutrinoProgram, dir, strings.Join(peers, ","), addressFile)
		if err != nil {
			return s, err
		}
		s[received] = float64(found.Received)
		s[disk], err = sizeOf(dir)
		return s, errors.Join(err, found.tip.check(w.truth), found.balance.check(w.truth),
			checkHistory(found.History, w.truth))
	}}
}
