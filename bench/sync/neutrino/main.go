// Neutrino syncs a list of regtest addresses with lightninglabs/neutrino, and
// prints what it found as JSON. It is a module of its own so that neutrino runs
// with the dependencies that it was released with.
//
//	neutrino DATADIR
//	neutrino DATADIR HOST:PORT[,...] ADDRESS-FILE
//
// The first form only creates the database, with its 65,536 buckets, so that
// this can stay outside the timing as the creation of spvnode's store does.
//
// It takes the steps of btcwallet's recovery: open a bbolt database, wait until
// the chain service is current, then fetch filters in optimistic batches and
// the blocks that match. Every difference is in neutrino's favour: it notices
// within milliseconds that it is current, where btcwallet looks once a second;
// it compares scripts, not encoded addresses; it keeps the ledger in memory;
// and it exits without the timed waits of an orderly shutdown.
package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"time"

	"github.com/btcsuite/btcd/btcutil/v2/gcs"
	"github.com/btcsuite/btcd/btcutil/v2/gcs/builder"
	"github.com/btcsuite/btcd/chaincfg/v2"
	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"
	"github.com/btcsuite/btcwallet/walletdb"
	_ "github.com/btcsuite/btcwallet/walletdb/bdb"
	"github.com/lightninglabs/neutrino"
)

type report struct {
	Height   int32   `json:"height"`
	Hash     string  `json:"hash"`
	Received int64   `json:"bytes_received"`
	Balance  int64   `json:"confirmed_sat"`
	History  []entry `json:"history"`
}

func main() {
	if err := run(os.Args[1:]); err != nil {
		fmt.Fprintln(os.Stderr, "neutrino:", err)
		os.Exit(1)
	}
}

func run(args []string) error {
	switch len(args) {
	case 1:
		if _, err := open(args[0], nil, nil); err != nil {
			return err
		}
		return json.NewEncoder(os.Stdout).Encode(report{})
	case 3:
		return syncAddresses(args[0], args[1], args[2])
	}
	return errors.New("usage: neutrino DATADIR [HOST:PORT[,...] ADDRESS-FILE]")
}

func syncAddresses(dir, peers, addressFile string) error {
	books, err := readLedger(addressFile)
	if err != nil {
		return err
	}
	var received atomic.Int64
	service, err := open(dir, strings.Split(peers, ","), &received)
	if err != nil {
		return err
	}
	if err := service.Start(context.Background()); err != nil {
		return err
	}
	// IsCurrent can hold for a moment at genesis, before the peer's first headers.
	tip, err := service.BestBlock()
	for current := false; err == nil && (!current || tip.Height == 0); tip, err = service.BestBlock() {
		time.Sleep(2 * time.Millisecond)
		current = service.IsCurrent()
	}
	if err != nil {
		return err
	}
	for height := int32(1); height <= tip.Height; height++ {
		if err := scan(service, books, height); err != nil {
			return fmt.Errorf("block %d: %w", height, err)
		}
	}
	return json.NewEncoder(os.Stdout).Encode(report{
		Height:   tip.Height,
		Hash:     tip.Hash.String(),
		Received: received.Load(),
		Balance:  books.balance,
		History:  books.history,
	})
}

func open(dir string, peers []string, received *atomic.Int64) (*neutrino.ChainService, error) {
	const noFreelistSync, readOnly = true, false
	db, err := walletdb.Create("bdb", filepath.Join(dir, "neutrino.db"), noFreelistSync, time.Minute, readOnly)
	if err != nil {
		return nil, err
	}
	return neutrino.NewChainService(neutrino.Config{
		DataDir:      dir,
		Database:     db,
		ChainParams:  chaincfg.RegressionNetParams,
		ConnectPeers: peers,
		Dialer: func(addr net.Addr) (net.Conn, error) {
			conn, err := net.Dial(addr.Network(), addr.String())
			if err != nil {
				return nil, err
			}
			return countedConn{Conn: conn, received: received}, nil
		},
	})
}

func scan(service *neutrino.ChainService, books *ledger, height int32) error {
	hash, err := service.GetBlockHash(int64(height))
	if err != nil {
		return err
	}
	filter, err := fetchFilter(service, hash)
	if err != nil || filter.N() == 0 {
		return err
	}
	if matched, err := filter.MatchAny(builder.DeriveKey(hash), books.scripts); err != nil || !matched {
		return err
	}
	block, err := service.GetBlock(*hash)
	if err != nil {
		return err
	}
	for _, tx := range block.Transactions() {
		books.apply(tx, height)
	}
	return nil
}

// fetchFilter tries as often as btcwallet does.
func fetchFilter(service *neutrino.ChainService, hash *chainhash.Hash) (*gcs.Filter, error) {
	for left := 50; ; left-- {
		filter, err := service.GetCFilter(*hash, wire.GCSFilterRegular, neutrino.OptimisticBatch())
		if err == nil || left == 1 {
			return filter, err
		}
		time.Sleep(100 * time.Millisecond)
	}
}

type countedConn struct {
	net.Conn
	received *atomic.Int64
}

func (c countedConn) Read(p []byte) (int, error) {
	n, err := c.Conn.Read(p)
	c.received.Add(int64(n))
	return n, err
}
