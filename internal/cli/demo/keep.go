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
)

// controlFile, in a kept demo's data directory, says how to reach its chain.
const controlFile = "demo.json"

// Kept says where a demo that stays running is.
type Kept struct {
	DataDir string `json:"datadir"` // its settings name the network and the peer
	Peer    string `json:"peer"`
}

// A contact is what the control file holds.
type contact struct {
	URL   string
	Token string
}

// A controller takes requests for the miner from the demo's other commands.
type controller struct {
	token string

	mu    sync.Mutex
	miner *miner
}

// keep takes requests until ctx ends. It calls ready once it does.
func keep(ctx context.Context, dir string, miner *miner, ready func(Kept) error) error {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return err
	}
	c := &controller{token: rand.Text(), miner: miner}
	server := &http.Server{Handler: c, ReadTimeout: 10 * time.Second}
	defer server.Close()
	go func() { _ = server.Serve(listener) }() // it ends with Close

	settings := fmt.Sprintf("network = \"regtest\"\nconnect = %q\n", miner.node.Addr())
	if err := os.WriteFile(filepath.Join(dir, "spvnode.toml"), []byte(settings), 0o600); err != nil {
		return err
	}
	encoded, err := json.Marshal(contact{URL: "http://" + listener.Addr().String(), Token: c.token})
	if err != nil {
		return err
	}
	if err := os.WriteFile(filepath.Join(dir, controlFile), encoded, 0o600); err != nil {
		return err
	}
	if err := ready(Kept{DataDir: dir, Peer: miner.node.Addr()}); err != nil {
		return err
	}
	<-ctx.Done()
	return nil
}

func (c *controller) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if subtle.ConstantTimeCompare([]byte(r.Header.Get("Authorization")), []byte("Bearer "+c.token)) != 1 {
		w.WriteHeader(http.StatusUnauthorized)
		return
	}
	var request Request
	if err := json.NewDecoder(http.MaxBytesReader(w, r.Body, 4<<10)).Decode(&request); err != nil {
		_ = json.NewEncoder(w).Encode(Outcome{Error: err.Error()})
		return
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	// Stopped halfway, the chain and the full node would differ.
	outcome, err := c.miner.do(context.WithoutCancel(r.Context()), request)
	if err != nil {
		outcome = Outcome{Error: err.Error()}
	}
	_, outcome.Height = c.miner.chain.Tip()
	_ = json.NewEncoder(w).Encode(outcome) // it fails only when nobody is left to tell
}

var errNoDemo = errors.New("no demo is running there: " +
	"start `spvnode demo --keep`, and give --datadir the folder that it prints")

// Send gives a request to the kept demo whose data directory is dir.
func Send(ctx context.Context, dir string, request Request) (Outcome, error) {
	outcome, err := post(ctx, filepath.Join(dir, controlFile), request)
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

func post(ctx context.Context, controlPath string, request Request) (outcome Outcome, err error) {
	encoded, err := os.ReadFile(controlPath)
	if err != nil {
		return outcome, err
	}
	var to contact
	if err := json.Unmarshal(encoded, &to); err != nil {
		return outcome, err
	}
	body, err := json.Marshal(request)
	if err != nil {
		return outcome, err
	}
	call, err := http.NewRequestWithContext(ctx, http.MethodPost, to.URL, bytes.NewReader(body))
	if err != nil {
		return outcome, err
	}
	call.Header.Set("Authorization", "Bearer "+to.Token)
	transport := &http.Transport{DisableKeepAlives: true} // no proxy, and no redirect
	response, err := transport.RoundTrip(call)
	if err != nil {
		return outcome, err
	}
	defer response.Body.Close()
	err = json.NewDecoder(response.Body).Decode(&outcome)
	return outcome, err
}
