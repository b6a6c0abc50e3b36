package main

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/btcsuite/btcd/chaincfg/v2"
	"github.com/btcsuite/btcd/txscript/v2"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/testnet"
	"github.com/spvnode/spvnode/wallet"
)

const pageLength = 20

func median(times []time.Duration) time.Duration {
	slices.Sort(times)
	return times[len(times)/2]
}

// someAddress returns a different P2WPKH address for each number.
func someAddress(number int) string {
	hash := sha256.Sum256(fmt.Append(nil, number))
	script := append([]byte{txscript.OP_0, txscript.OP_DATA_20}, hash[:20]...)
	return wallet.Address(script, &chaincfg.RegressionNetParams)
}

// wholePage turns the results of a method for a page into an error unless it is full.
func wholePage[Entry any](page []Entry, _ int, err error) error {
	if err == nil && len(page) != pageLength {
		return fmt.Errorf("a page has %d entries", len(page))
	}
	return err
}

// timePages takes the jobs in turn, so that each page follows a change to the wallet.
func (l *lab) timePages(payments int) ([]timing, error) {
	s, err := l.newShop(payments)
	if err != nil {
		return nil, err
	}
	defer s.Close()
	singles := make([]spvnode.WatchRequest, payments)
	for i := range singles {
		singles[i] = spvnode.WatchRequest{Item: someAddress(i), Wallet: "list"}
	}
	if _, err := s.Watch(singles...); err != nil {
		return nil, err
	}

	const name = spvnode.DefaultWallet
	skip := (payments - pageLength) / 2
	jobs := []struct {
		name string
		do   func() error
	}{
		{name: "A reservation with a label", do: func() error {
			_, err := s.NewAddress(spvnode.AddressRequest{Label: "Another order"})
			return err
		}},
		{name: "A page of coins", do: func() error { return wholePage(s.UTXOPage(name, 0, skip, pageLength)) }},
		{name: "A page of history", do: func() error { return wholePage(s.HistoryPage(name, skip, pageLength)) }},
		{name: "A page of addresses", do: func() error { return wholePage(s.AddressPage(name, skip, pageLength)) }},
		{name: "A page of watches", do: func() error { return wholePage(s.WatchPage("list", skip, pageLength)) }},
		{name: "A page of labels", do: func() error { return wholePage(s.LabelPage(skip, pageLength)) }},
	}
	const rounds = 101
	times := make([][]time.Duration, len(jobs))
	for range rounds {
		for i, job := range jobs {
			began := time.Now()
			if err := job.do(); err != nil {
				return nil, fmt.Errorf("%s: %w", job.name, err)
			}
			times[i] = append(times[i], time.Since(began))
		}
	}
	timings := make([]timing, len(jobs))
	for i, job := range jobs {
		timings[i] = timing{job: job.name, time: median(times[i])}
	}
	return timings, nil
}

// timeAddressCommand takes the processor time of whole processes, without a daemon.
// It is timed with and without labels, which a start must not read.
func (l *lab) timeAddressCommand(payments int) ([]timing, error) {
	s, err := l.newShop(payments)
	if err != nil {
		return nil, err
	}
	if err := s.Close(); err != nil {
		return nil, err
	}
	labelled, err := l.medianReservation(s.dir)
	if err != nil {
		return nil, err
	}
	if err := removeLabels(s.dir); err != nil {
		return nil, err
	}
	plain, err := l.medianReservation(s.dir)
	return []timing{
		{job: "`address --new`, processor time", time: plain},
		{job: "The same with a label on each address", time: labelled},
	}, err
}

func (l *lab) medianReservation(dataDir string) (time.Duration, error) {
	const rounds = 11
	var times []time.Duration
	for range rounds {
		used, err := l.command(dataDir, "address", "--new", "--label", "Another order")
		if err != nil {
			return 0, err
		}
		times = append(times, used.processor)
	}
	return median(times), nil
}

func removeLabels(dataDir string) error {
	node, err := spvnode.Open(spvnode.Config{Network: "regtest", DataDir: dataDir})
	if err != nil {
		return err
	}
	labels, err := node.Labels()
	for i := range labels {
		labels[i].Label = ""
	}
	return errors.Join(err, node.SetLabels(labels...), node.Close())
}

func (l *lab) importAddresses(count int) (usage, error) {
	var list bytes.Buffer
	for i := range count {
		fmt.Fprintln(&list, someAddress(i))
	}
	path := filepath.Join(l.dir, "addresses.txt")
	if err := os.WriteFile(path, list.Bytes(), 0o600); err != nil {
		return usage{}, err
	}
	return l.command(filepath.Join(l.dir, "imported"), "watch", "import", path)
}

// balanceWhileDeriving asks for a balance every millisecond while a wide watch is added.
func (l *lab) balanceWhileDeriving(count int) (adding, longestWait time.Duration, err error) {
	s, err := l.newShop(l.smallHistory)
	if err != nil {
		return 0, 0, err
	}
	defer s.Close()
	keys := s.chain.NewWallet(testnet.P2WPKH)
	request := spvnode.WatchRequest{Item: keys.BranchDescriptor(0), Wallet: "wide", Range: uint32(count)}
	added := make(chan error, 1)
	began := time.Now()
	go func() {
		_, err := s.Watch(request)
		added <- err
	}()
	for {
		asked := time.Now()
		if _, err := s.Balance(spvnode.DefaultWallet); err != nil {
			return 0, 0, err
		}
		longestWait = max(longestWait, time.Since(asked))
		select {
		case err := <-added:
			return time.Since(began), longestWait, err
		case <-time.After(time.Millisecond):
		}
	}
}
