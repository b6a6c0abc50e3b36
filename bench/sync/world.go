package main

import (
	"context"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/btcsuite/btcd/address/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/internal/testkit/crowd"
	"github.com/spvnode/spvnode/internal/text/units"
	"github.com/spvnode/spvnode/testnet"
)

const (
	realPeer     = "btcd"
	scriptedPeer = "scripted"

	// lookAhead is how many addresses spvnode first watches on a descriptor's branch.
	lookAhead = 200
)

// A plan is a chain and who serves it. Rows with equal plans share one world.
type plan struct {
	testnet.Shape
	// newWallet makes the blocks empty but for one payment in the last, which is
	// the wallet's birthday.
	newWallet bool
	// oneAddress fills the blocks with payments to the wallet's first address.
	oneAddress bool
	// mainnet stands for Bitcoin's real headers; see realHeaders.
	mainnet bool
	// scripted is how many scripted peers serve the chain; if none, one btcd does.
	scripted         int
	merkleBlockDelay time.Duration
	// crowd gives the scripted peers the paces of package crowd.
	crowd bool
}

// A world is a chain being served, with its wallet and that wallet's truth.
type world struct {
	plan
	chain  *testnet.Chain
	wallet *testnet.Wallet
	truth  testnet.Truth
	peers  []string
	btcd   *testnet.Btcd // nil if the peers are scripted
}

func (l *lab) world(ctx context.Context, p plan) (*world, error) {
	if w := l.worlds[p]; w != nil {
		return w, nil
	}
	l.logf("building a chain of %s", p.size())
	w := &world{plan: p}
	w.chain, w.wallet = p.build()
	w.truth = w.chain.Truth(w.wallet.Scripts()...)
	if err := l.startPeers(ctx, w); err != nil {
		return nil, err
	}
	l.worlds[p] = w
	return w, nil
}

func (p plan) build() (*testnet.Chain, *testnet.Wallet) {
	if !p.newWallet && !p.oneAddress {
		return p.Build()
	}
	chain := testnet.NewChain(testnet.ChainOptions{History: p.Blocks})
	wallet := chain.NewWallet(testnet.P2WPKH)
	if p.oneAddress {
		for range p.Blocks {
			payments := make([]*wire.MsgTx, p.Txs)
			for i := range payments {
				payments[i] = chain.Pay(wallet.Script(0, 0), 10_000)
			}
			chain.Mine(payments...)
		}
		return chain, wallet
	}
	chain.MineBlocks(p.Blocks-1, 0)
	chain.Mine(chain.Pay(wallet.Script(0, 0), 50_000))
	return chain, wallet
}

func (l *lab) startPeers(ctx context.Context, w *world) error {
	for i := range w.scripted {
		options := testnet.PeerOptions{MerkleBlockDelay: w.merkleBlockDelay}
		if w.crowd {
			options = crowd.Peer(i)
		}
		peer, err := testnet.StartPeer(w.chain, options)
		if err != nil {
			return err
		}
		l.closers = append(l.closers, peer)
		w.peers = append(w.peers, peer.Addr())
	}
	if w.scripted > 0 {
		return nil
	}
	l.logf("loading it into btcd")
	btcd, err := testnet.StartBtcd(ctx, testnet.BtcdOptions{NoCFilters: w.newWallet})
	if err != nil {
		return err
	}
	l.closers = append(l.closers, btcd)
	w.peers = []string{btcd.Addr()}
	w.btcd = btcd
	return btcd.Sync(ctx, w.chain)
}

// proxy starts one in front of the world's first peer.
func (l *lab) proxy(w *world, roundTrip time.Duration) (*testnet.Proxy, error) {
	proxy, err := testnet.StartProxy(w.peers[0], roundTrip)
	if err == nil {
		l.closers = append(l.closers, proxy)
	}
	return proxy, err
}

func (p plan) size() string {
	if p.newWallet {
		return units.Count(testnet.BaseHeight+p.Blocks) + " headers"
	}
	return fmt.Sprintf("%s blocks of %s", units.Count(p.Blocks), units.Count(p.Txs))
}

func (p plan) server() string {
	if p.scripted > 0 {
		return "a scripted peer"
	}
	return "btcd"
}

// watchDescriptor returns the arguments that make spvnode watch the wallet.
func (w *world) watchDescriptor() []string {
	if w.newWallet {
		return []string{"watch", "add", "--birthday", fmt.Sprint(w.truth.Height), w.wallet.Descriptor()}
	}
	return []string{"watch", "add", w.wallet.Descriptor()}
}

// addressFile lists the wallet's first receiving addresses, and after those
// made-up ones that nobody pays. Its path goes into `watch import`.
func (l *lab) addressFile(w *world, count int) (string, error) {
	var list strings.Builder
	for index := range uint32(lookAhead) {
		list.WriteString(w.wallet.Address(0, index) + "\n")
	}
	random := rand.NewChaCha8([32]byte{'u', 'n', 'p', 'a', 'i', 'd'})
	keyHash := make([]byte, 20)
	for range count - lookAhead {
		_, _ = random.Read(keyHash) // never fails
		unpaid, err := address.NewAddressWitnessPubKeyHash(keyHash, w.chain.Params())
		if err != nil {
			return "", err
		}
		list.WriteString(unpaid.EncodeAddress() + "\n")
	}
	path := filepath.Join(l.dir, fmt.Sprintf("addresses-%d-%.8s.txt", count, w.truth.Tip.String()))
	return path, os.WriteFile(path, []byte(list.String()), 0o600)
}
