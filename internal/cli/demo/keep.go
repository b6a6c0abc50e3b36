package demo

import (
	"bytes"
	"context"
	"crypto/rand"
	"crypto/subtle"
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"sync"
	"time"

	"github.com/spvnode/spvnode/testnet"
)

// controlFile, in a kept demo's data directory, says how to reach its chain.
const controlFile = "demo.json"

// MaxMine is the most blocks that one order mines.
const MaxMine = 1000

// Kept says where a demo that stays running is.
type Kept struct {
	DataDir string `json:"datadir"` // its settings name the network and the peer
	Peer    string `json:"peer"`
}

// An Order asks a kept demo to pay an address, or to mine.
type Order struct {
	Address string
	Amount  int64
	Blocks  int
}

// An Outcome is what came of an [Order].
type Outcome struct {
	TxID   string `json:"txid,omitempty"`
	Height int32  `json:"height"`
	Error  string `json:"error,omitempty"`
}

type control struct{ URL, Token string }

// A keeper carries out orders on the demo's chain.
type keeper struct {
	token string
	mu    sync.Mutex
	chain *testnet.Chain
	btcd  *testnet.Btcd
}

// keep takes orders until ctx ends. It calls ready once it does.
func keep(ctx context.Context, dir string, chain *testnet.Chain, btcd *testnet.Btcd, ready func(Kept) error) error {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return err
	}
	k := &keeper{token: rand.Text(), chain: chain, btcd: btcd}
	server := &http.Server{Handler: k, ReadTimeout: 10 * time.Second}
	defer server.Close()
	go func() { _ = server.Serve(listener) }() // it ends with Close

	settings := fmt.Sprintf("network = \"regtest\"\nconnect = %q\n", btcd.Addr())
	contact, _ := json.Marshal(control{"http://" + listener.Addr().String(), k.token}) // two strings always encode
	err = errors.Join(
		os.WriteFile(filepath.Join(dir, "spvnode.toml"), []byte(settings), 0o600),
		os.WriteFile(filepath.Join(dir, controlFile), contact, 0o600))
	if err == nil {
		err = ready(Kept{dir, btcd.Addr()})
	}
	if err == nil {
		<-ctx.Done()
	}
	return err
}

func (k *keeper) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if subtle.ConstantTimeCompare([]byte(r.Header.Get("Authorization")), []byte("Bearer "+k.token)) != 1 {
		w.WriteHeader(http.StatusUnauthorized)
		return
	}
	var order Order
	var outcome Outcome
	err := json.NewDecoder(http.MaxBytesReader(w, r.Body, 4<<10)).Decode(&order)
	if err == nil {
		outcome.TxID, err = k.carryOut(context.WithoutCancel(r.Context()), order)
	}
	if _, outcome.Height = k.chain.Tip(); err != nil {
		outcome.Error = err.Error()
	}
	_ = json.NewEncoder(w).Encode(outcome) // it fails only when nobody is left to tell
}

func (k *keeper) carryOut(ctx context.Context, order Order) (txid string, err error) {
	k.mu.Lock()
	defer k.mu.Unlock()
	if order.Blocks > 0 {
		if _, err := k.btcd.MineMempool(ctx, k.chain); err != nil {
			return "", err
		}
		k.chain.MineBlocks(min(order.Blocks, MaxMine)-1, 0)
		return "", k.btcd.Sync(ctx, k.chain)
	}
	tx, err := k.chain.PayAddress(order.Address, order.Amount)
	if err == nil {
		err = k.chain.Broadcast(tx)
	}
	if err != nil {
		return "", err
	}
	return tx.TxID(), k.btcd.Sync(ctx, k.chain)
}

var errNoDemo = errors.New("no demo is running there: start `spvnode demo --keep`, and give --datadir the folder that it prints")

// Send gives an order to the kept demo whose data directory is dir.
func Send(ctx context.Context, dir string, order Order) (outcome Outcome, err error) {
	var c control
	if contact, err := os.ReadFile(filepath.Join(dir, controlFile)); err != nil || json.Unmarshal(contact, &c) != nil {
		return outcome, fmt.Errorf("%s: %w", dir, errNoDemo)
	}
	body, _ := json.Marshal(order) // plain data always encodes
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, c.URL, bytes.NewReader(body))
	if err != nil {
		return outcome, err
	}
	request.Header.Set("Authorization", "Bearer "+c.Token)
	response, err := (&http.Transport{DisableKeepAlives: true}).RoundTrip(request) // no proxy, and no redirect
	if err == nil {
		defer response.Body.Close()
		err = json.NewDecoder(response.Body).Decode(&outcome)
	}
	switch {
	case ctx.Err() != nil:
		return outcome, ctx.Err()
	case err != nil:
		return outcome, fmt.Errorf("%s: %w", dir, errNoDemo)
	case outcome.Error != "":
		return outcome, errors.New(outcome.Error)
	}
	return outcome, nil
}
