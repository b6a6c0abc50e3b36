package electrum

import (
	"bytes"
	"fmt"
	"slices"
	"testing"

	"github.com/btcsuite/btcd/chaincfg/v2"
	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"
	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode/filterload"
	"github.com/spvnode/spvnode/testnet"
	"github.com/spvnode/spvnode/wallet"
)

func TestVersionNegotiation(t *testing.T) {
	inLab(t, func(t lab) {
		s := start(t, newFakeNode())
		s.dial().expect(`["spvnode 9.9","1.4"]`, "server.version")
		for _, offer := range []struct {
			versions any
			want     string
		}{
			{"1.4", "1.4"},
			{"1.4.0", "1.4"},
			{"1.4.1", "1.4.1"},
			{[]string{"1.3", "1.4.2"}, "1.4.2"},
			{[]string{"1.4", "1.6"}, "1.4.2"},
			{[]string{"0.10", "1.4"}, "1.4"},
			{[]string{"1.4", "1.10"}, "1.4.2"},
		} {
			s.dial().expect(`["spvnode 9.9","`+offer.want+`"]`, "server.version", "client", offer.versions)
		}
		for _, versions := range []any{"1.2", "1.6", []string{"1.4.3", "2.0"}, []string{"1.6", "1.4"}} {
			c := s.dial()
			c.expectError(codeBadRequest, "server.version", "client", versions)
			c.expectHangUp()
		}
	})
}

func TestServerMethods(t *testing.T) {
	inLab(t, func(t lab) {
		c := start(t, newFakeNode()).dial()
		c.expect(`{"genesis_hash":"0f9188f13cb7b2c71f2a335e3a4fc328bf5beb436012afca590b1a11466e2206","hosts":{},
		"protocol_min":"1.4","protocol_max":"1.4.2","pruning":null,"server_version":"spvnode 9.9","hash_function":"sha256"}`,
			"server.features")
		c.expect(`""`, "server.donation_address")
		require.Contains(t, string(c.call("server.banner")), "imported")
		require.Regexp(t, `^"Never use .* Lightning`, string(c.call("server.banner")))
		c.expectError(codeNotFound, "blockchain.transaction.id_from_pos", 1, 0)
		c.expectError(codeNotFound, "blockchain.transaction.get", chainhash.Hash{}.String())
	})
}

func TestFees(t *testing.T) {
	inLab(t, func(t lab) {
		node := newFakeNode()
		node.fees.Outdated = true
		c := start(t, node).dial()
		require.Zero(t, node.state().samplings, "blocks were fetched before any wallet came")
		c.call(headersMethod)
		settle()
		require.Equal(t, 1, node.state().samplings)
		c.expect(`-1`, "blockchain.estimatefee", 2)
		c.expect(`[]`, "mempool.get_fee_histogram")
		require.Equal(t, "0.00001000", string(c.call("blockchain.relayfee")))

		node.change(func(s *fakeState) { s.fees = Fees{Fast: 20.5, Normal: 8, Slow: 1.25, Minimum: 1} })
		for blocks, want := range map[int]string{1: "0.000205", 2: "0.000205", 5: "0.00008", 25: "0.0000125"} {
			c.expect(want, "blockchain.estimatefee", blocks)
		}
		c.expect(`[[21,1000000]]`, "mempool.get_fee_histogram")
	})
}

// The example is that of the protocol's specification.
func TestStatusOfTheSpecification(t *testing.T) {
	var h history
	for i, entry := range []struct {
		txid   string
		height int32
	}{
		{"a6c9c361bd0bc536d6a22648efbf8f9b200e425ef6c3a7a9669dc444c532a347", 2472},
		{"9c42f84b2fcdaff676ba25d9d4941741cc0d1a01cce0c23fdc4c0b2afa38431c", 2473},
		{"770f2d4371b3fabb902dd9a103e2dd005fcd3971181078fca4a2a1d6ff127b30", 2473},
		{"80b19848aed792565ab7c5a79b7c2a00fbf985741579396ebe0ab6098e607311", 0},
		{"e02a1dadfa83b996b24175df807b271ea5d02937ef5b35c195fac1e1bdc3198f", 0},
		{"bb4c8ab438c13b89ca80d1d5bee25b0b6b7f55673f4d801998ba97db161d9e85", -1},
	} {
		tx := historyTx{Tx: Tx{ID: chainhash.Hash(decode[hash](t, []byte(`"`+entry.txid+`"`)))}, height: entry.height}
		if entry.height > 0 {
			tx.Block = &wallet.Placement{Index: uint32(i)}
		}
		h.txs = append(h.txs, tx)
	}
	slices.Reverse(h.txs)
	slices.SortFunc(h.txs, compareHistory)
	require.Equal(t, `"78e96c6562cafa71c115503b9411fdfdc595a45031e2ab76ff75162fe1b0590d"`, encode(t, h.status()))
}

func TestPendingTransactionsSortAsDisplayed(t *testing.T) {
	first := historyTx{Tx: Tx{ID: chainhash.Hash{0: 2, 31: 1}}}
	second := historyTx{Tx: Tx{ID: chainhash.Hash{0: 1, 31: 2}}}
	require.Less(t, first.ID.String(), second.ID.String())
	require.Negative(t, compareHistory(first, second))
}

func TestScriptMethods(t *testing.T) {
	inLab(t, func(t lab) {
		node := newFakeNode()
		script, scripthash := node.watched(1)
		elsewhere, _ := testScript(2)
		c := start(t, node).dial()
		c.expect(`null`, scriptMethod, scripthash)
		c.expect(`[]`, "blockchain.scripthash.get_history", scripthash)
		c.expect(`[]`, "blockchain.scripthash.get_mempool", scripthash)
		c.expect(`[]`, "blockchain.scripthash.listunspent", scripthash)

		kept, spent := pay(nil, script, 500), pay(nil, script, 9000)
		spend := pay(spent, script, 8000)
		child := pay(spend, script, 7900)
		node.change(func(s *fakeState) { s.put(kept, 3); s.put(spent, 2); s.put(spend, 0); s.put(child, 0) })
		pending := fmt.Sprintf(`{"tx_hash":%q,"height":0,"fee":1000},{"tx_hash":%q,"height":-1,"fee":100}`,
			spend.TxID(), child.TxID())
		c.expect(fmt.Sprintf(`[{"tx_hash":%q,"height":2},{"tx_hash":%q,"height":3},%s]`, spent.TxID(), kept.TxID(), pending),
			"blockchain.scripthash.get_history", scripthash)
		c.expect("["+pending+"]", "blockchain.scripthash.get_mempool", scripthash)
		c.expect(`{"confirmed":9500,"unconfirmed":-1100}`, "blockchain.scripthash.get_balance", scripthash)
		c.expect(fmt.Sprintf(`[{"tx_hash":%q,"tx_pos":0,"height":3,"value":500},`+
			`{"tx_hash":%q,"tx_pos":0,"height":0,"value":7900}]`, kept.TxID(), child.TxID()),
			"blockchain.scripthash.listunspent", scripthash)

		for _, feeUnknown := range []*wire.MsgTx{pay(nil, script, 77), pay(kept, elsewhere, 501)} {
			node.change(func(s *fakeState) { s.put(feeUnknown, 0) })
			require.Contains(t, string(c.call("blockchain.scripthash.get_mempool", scripthash)),
				fmt.Sprintf(`{"tx_hash":%q,"height":0,"fee":0}`, feeUnknown.TxID()))
		}
		c.expectError(codeBadRequest, "blockchain.transaction.get_merkle", spend.TxID(), 0)
	})
}

func TestHeaders(t *testing.T) {
	inLab(t, func(t lab) {
		node := newFakeNode()
		node.mine(2090, 0)
		c := start(t, node).dial()
		for _, ask := range []struct{ start, count, want int }{
			{0, 2016, 2016}, {0, 5000, 2016}, {2016, 2016, 85}, {2100, 1, 1}, {2101, 5, 0}, {7, 0, 0}, {1<<31 - 1, 1<<31 - 1, 0},
		} {
			var want bytes.Buffer
			for i := range ask.want {
				require.NoError(t, node.headers[ask.start+i].Serialize(&want))
			}
			c.expect(fmt.Sprintf(`{"count":%d,"hex":"%x","max":2016}`, ask.want, want.Bytes()), "blockchain.block.headers",
				ask.start, ask.count)
		}
		c.expect(fmt.Sprintf(`{"height":2100,"hex":%s}`, c.call("blockchain.block.header", 2100)), headersMethod)
		c.expectError(codeBadRequest, "blockchain.block.header", 2101)
		c.expectError(codeBadRequest, "blockchain.block.header", 6, 5)
		c.expectError(codeBadRequest, "blockchain.block.header", 6, 2101)
	})
}

// rootFrom is what a client does with a branch.
func rootFrom(leaf chainhash.Hash, index int, branch []hash) chainhash.Hash {
	for _, sibling := range branch {
		if index%2 == 0 {
			leaf = chainhash.DoubleHashH(slices.Concat(leaf[:], sibling[:]))
		} else {
			leaf = chainhash.DoubleHashH(slices.Concat(sibling[:], leaf[:]))
		}
		index /= 2
	}
	return leaf
}

func plainRoot(level []chainhash.Hash) chainhash.Hash {
	for len(level) > 1 {
		var above []chainhash.Hash
		for pair := range slices.Chunk(level, 2) {
			above = append(above, chainhash.DoubleHashH(slices.Concat(pair[0][:], pair[len(pair)-1][:])))
		}
		level = above
	}
	return level[0]
}

func TestCheckpointProofs(t *testing.T) {
	inLab(t, func(t lab) {
		node := newFakeNode()
		node.mine(3200, 0)
		c := start(t, node).dial()
		check := func() {
			var hashes []chainhash.Hash
			for _, h := range node.state().headers {
				hashes = append(hashes, h.BlockHash())
			}
			for _, checkpoint := range []int{3100, 1, 8, 1023, 1024, 2047, 2048, 3072} {
				want := plainRoot(hashes[:checkpoint+1])
				for _, height := range []int{0, checkpoint / 2, checkpoint - 1, checkpoint} {
					proof := decode[checkpointProof](t, c.call("blockchain.block.header", height, checkpoint))
					require.Equal(t, hash(want), proof.Root, "%d under %d", height, checkpoint)
					require.Equal(t, want, rootFrom(hashes[height], height, proof.Branch), "%d under %d", height, checkpoint)
					first := max(height-3, 0)
					require.Equal(t, proof,
						decode[checkpointProof](t, c.call("blockchain.block.headers", first, height-first+1, checkpoint)))
				}
			}
		}
		check()
		node.change(func(s *fakeState) { s.headers = s.headers[:2000]; s.mine(1300, 1) })
		check()
	})
}

// The root is that of the protocol's specification.
func TestCheckpointProofOnMainnet(t *testing.T) {
	chain, err := testnet.Mainnet(t.Context())
	require.NoError(t, err)
	node := newFakeNode()
	for height := range node.headers {
		node.headers[height] = chain.Block(int32(height)).Header
	}
	inLab(t, func(t lab) {
		require.Contains(t, string(start(t, node).dial().call("blockchain.block.header", 5, 8)),
			`"root":"e347b1c43fd9b5415bf0d92708db8284b78daf4d0e24f9c3405f45feb85e25db"`)
	})
}

func TestBranchesFromStoredProofs(t *testing.T) {
	block := wire.MsgBlock{Transactions: chaincfg.RegressionNetParams.GenesisBlock.Transactions[:1:1]}
	ids := []chainhash.Hash{block.Transactions[0].TxHash()}
	for size := range int64(20) {
		block.Header.MerkleRoot = plainRoot(ids)
		tree, err := filterload.FromBlock(&block)
		require.NoError(t, err)
		for _, match := range tree.Matches {
			proof, err := tree.Proof(match)
			require.NoError(t, err)
			tx := Tx{ID: match.ID, Block: &wallet.Placement{Index: match.Index, Proof: proof}}
			branch, err := branchOf(tx)
			require.NoError(t, err)
			require.NotNil(t, branch)
			require.Equal(t, block.Header.MerkleRoot, rootFrom(match.ID, int(match.Index), branch))

			for _, damaged := range []wallet.Placement{
				{Index: match.Index + 1, Proof: proof}, {Index: 1<<32 - 1, Proof: proof}, {Index: match.Index, Proof: proof[:90]},
			} {
				_, err = branchOf(Tx{ID: match.ID, Block: &damaged})
				require.ErrorIs(t, err, errDamagedProof)
			}
		}
		tx := pay(nil, nil, size)
		block.Transactions = append(block.Transactions, tx)
		ids = append(ids, tx.TxHash())
	}
}
