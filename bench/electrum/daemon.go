package main

import (
	"context"
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"slices"
	"strings"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/internal/text/units"
	"github.com/spvnode/spvnode/testnet"
)

// A script is one of a wallet's, with the answers that are true of it.
type script struct{ hash, status, history string }

// A daemon is a synced `spvnode run` with a wallet and a peer of its own.
type daemon struct {
	addr    string
	scripts []script
	process *exec.Cmd
	peer    *testnet.Peer
}

func checkout(ctx context.Context) (string, error) {
	dir, err := exec.CommandContext(ctx, "go", "list", "-m", "-f", "{{.Dir}}", "github.com/spvnode/spvnode").Output()
	if err != nil {
		return "", fmt.Errorf("finding spvnode's source (run this in bench/): %w", err)
	}
	return strings.TrimSpace(string(dir)), nil
}

// payEach mines a payment to each of a wallet's first scripts, ten to a transaction.
func payEach(chain *testnet.Chain, wallet *testnet.Wallet, count int) (scripts []script) {
	var payments []*wire.TxOut
	for index := range uint32(count) {
		payments = append(payments, wire.NewTxOut(10_000, wallet.Script(0, index)))
	}
	for outs := range slices.Chunk(payments, 10) {
		tx := chain.PayMany(outs...)
		chain.Mine(tx)
		_, height := chain.Tip()
		for _, out := range outs {
			scripts = append(scripts, script{
				hash:    chainhash.HashH(out.PkScript).String(),
				status:  fmt.Sprintf(`"%x"`, sha256.Sum256(fmt.Appendf(nil, "%s:%d:", tx.TxID(), height))),
				history: fmt.Sprintf(`[{"tx_hash":%q,"height":%d}]`, tx.TxID(), height),
			})
		}
	}
	return scripts
}

func startDaemon(ctx context.Context, program, dir string, scripts int) (_ *daemon, err error) {
	command := func(args ...string) *exec.Cmd {
		cmd := exec.CommandContext(ctx, program, append([]string{"--network", "regtest", "--datadir", dir}, args...)...)
		cmd.Env = slices.DeleteFunc(os.Environ(), func(v string) bool { return strings.HasPrefix(v, "SPVNODE_") })
		return cmd
	}
	finish := func(args ...string) error {
		if text, err := command(args...).CombinedOutput(); err != nil {
			return fmt.Errorf("spvnode %s: %w: %s", args[0], err, text)
		}
		return nil
	}
	chain := testnet.NewChain(testnet.ChainOptions{Seed: 1})
	wallet := chain.NewWallet(testnet.P2WPKH)
	d := &daemon{scripts: payEach(chain, wallet, scripts)}
	// The gap keeps the client clear of the branch's end, where it would start a scan.
	if err := finish("watch", "add", "--gap", fmt.Sprint(scripts), wallet.BranchDescriptor(0)); err != nil {
		return nil, err
	}
	if d.peer, err = testnet.StartPeer(chain, testnet.PeerOptions{}); err != nil {
		return nil, err
	}
	d.process = command("run", "--json", "--connect", d.peer.Addr(), "--mode", "full", "--http", "0", "--electrum", "0")
	defer func() {
		if err != nil {
			d.stop()
		}
	}()
	stdout, err := d.process.StdoutPipe()
	if err != nil {
		return nil, err
	}
	if err := d.process.Start(); err != nil {
		return nil, err
	}
	var printed struct{ Electrum string }
	if err := json.NewDecoder(stdout).Decode(&printed); err != nil {
		return nil, fmt.Errorf("the daemon did not start: %w", err)
	}
	d.addr = printed.Electrum
	return d, finish("sync", "--timeout", "5m")
}

func (d *daemon) stop() {
	if d.process.Process != nil {
		_ = d.process.Process.Kill()
		_ = d.process.Wait() // it says "killed"
	}
	_ = d.peer.Close()
}

func (d *daemon) residentMemory() string {
	status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", d.process.Process.Pid))
	_, rest, _ := strings.Cut(string(status), "VmRSS:")
	var kibibytes int64
	if _, err := fmt.Sscan(rest, &kibibytes); err != nil {
		return "not measured"
	}
	return units.Bytes(kibibytes << 10)
}
