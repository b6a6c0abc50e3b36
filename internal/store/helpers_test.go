package store

import (
	"bytes"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/btcsuite/btcd/blockchain"
	"github.com/btcsuite/btcd/chaincfg/v2"
	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"
	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/spvnode/spvnode/internal/chain"
	"github.com/spvnode/spvnode/wallet"
)

func TestMain(m *testing.M) {
	const goleveldb = "github.com/syndtr/goleveldb/leveldb."
	goleak.VerifyTestMain(m,
		// This stays for a second after Close.
		goleak.IgnoreAnyFunction(goleveldb+"(*DB).mpoolDrain"),
		// These stay for good if a transaction fails to begin. A database that is left open has others.
		goleak.IgnoreTopFunction(goleveldb+"(*DB).Close"),
		goleak.IgnoreTopFunction(goleveldb+"(*session).refLoop"),
	)
}

const network = "regtest"

var (
	params = &chaincfg.RegressionNetParams
	now    = time.Unix(4_000_000_000, 0)
)

// A node is a store with a header chain on it.
type node struct {
	*Store
	tb    testing.TB
	chain *chain.Chain
}

func openNode(tb testing.TB, dir string) (*node, Snapshot) {
	tb.Helper()
	s, err := Open(dir, network)
	require.NoError(tb, err)
	return attachNode(tb, s)
}

func attachNode(tb testing.TB, s *Store) (*node, Snapshot) {
	tb.Helper()
	tb.Cleanup(func() { _ = s.Close() })
	snapshot, err := s.Load()
	require.NoError(tb, err)
	c, err := chain.Open(params, s, snapshot.Height)
	require.NoError(tb, err)
	return &node{Store: s, tb: tb, chain: c}, snapshot
}

func (n *node) reopen() (*node, Snapshot) {
	n.tb.Helper()
	require.NoError(n.tb, n.Close())
	return openNode(n.tb, n.dir)
}

func (n *node) load() Snapshot {
	snapshot, err := n.Load()
	require.NoError(n.tb, err)
	return snapshot
}

func readBackup(tb testing.TB, file []byte) *Backup {
	tb.Helper()
	backup, err := ReadBackup(bytes.NewReader(file), network)
	require.NoError(tb, err)
	return backup
}

func (n *node) readFile(name string) []byte {
	data, err := os.ReadFile(n.path(name))
	require.NoError(n.tb, err)
	return data
}

func (n *node) secondCopyNow() *Backup { return readBackup(n.tb, n.readFile(secondCopyFile)) }

func mineHeaders(parent wire.BlockHeader, count int, salt byte) (headers []*wire.BlockHeader) {
	target := blockchain.CompactToBig(parent.Bits)
	hash := parent.BlockHash()
	for i := range count {
		h := &wire.BlockHeader{
			Version: 4, PrevBlock: hash, MerkleRoot: chainhash.HashH(append(hash[:], salt)),
			Timestamp: parent.Timestamp.Add(time.Duration(i+1) * time.Minute), Bits: parent.Bits,
		}
		for hash = h.BlockHash(); blockchain.HashToBig(&hash).Cmp(target) > 0; hash = h.BlockHash() {
			h.Nonce++
		}
		headers = append(headers, h)
	}
	return headers
}

// mine adds count blocks after height, and returns a batch that has scanned them.
func (n *node) mine(height int32, count int) *Batch {
	headers := mineHeaders(n.chain.Header(height), count, byte(n.chain.Height()))
	_, err := n.chain.Connect(new(chain.Branch), headers, now)
	require.NoError(n.tb, err)
	return &Batch{Height: n.chain.Height(), Scanned: n.chain.Height(), Pages: n.chain.Flush()}
}

func (n *node) commit(b *Batch) {
	n.tb.Helper()
	require.NoError(n.tb, n.Commit(b))
}

func watch(i int) wallet.Watch {
	return wallet.Watch{Wallet: "main", Descriptor: fmt.Sprintf("raw(0014%040d)", i), Birthday: 1, Gap: 20, Derived: 100}
}

func pending(i int) *wallet.Record {
	tx := &wire.MsgTx{
		Version: 2,
		TxIn:    []*wire.TxIn{{SignatureScript: []byte{1}, Sequence: uint32(i)}},
		TxOut:   []*wire.TxOut{{Value: 5000, PkScript: []byte{0x51}}},
	}
	return &wallet.Record{ID: tx.TxHash(), Tx: tx, Seen: int64(i), SeenHeight: 7, Reported: wallet.Pending}
}

func local(i int) *wallet.Record {
	r := pending(i)
	r.Local = true
	r.Tx.TxIn[0].Witness = wire.TxWitness{{1, 2}, {3}}
	return r
}

func (n *node) confirm(r *wallet.Record, height int32) *wallet.Record {
	r.Block = &wallet.Placement{Hash: n.chain.Hash(height), Height: height, Time: 1e9, Index: 3, Proof: []byte("proof")}
	return r
}

// An image is the files of a folder, by relative path.
type image map[string][]byte

func capture(tb testing.TB, dir string) image {
	files := make(image)
	require.NoError(tb, fs.WalkDir(os.DirFS(dir), ".", func(name string, d fs.DirEntry, err error) error {
		if err == nil && !d.IsDir() && d.Name() != "LOCK" && d.Name() != "LOG" {
			files[name], err = os.ReadFile(filepath.Join(dir, name))
		}
		return err
	}))
	return files
}

func (files image) restore(tb testing.TB) string {
	dir := tb.TempDir()
	for name, data := range files {
		path := filepath.Join(dir, name)
		require.NoError(tb, os.MkdirAll(filepath.Dir(path), 0o700))
		require.NoError(tb, os.WriteFile(path, data, 0o600))
	}
	return dir
}

func open(dir string, d disk) (*Store, error) {
	return settings{dir: dir, network: network, disk: d, system: host()}.open()
}
