package electrum

import (
	"crypto/sha256"
	"fmt"
	"testing"
	"time"

	"github.com/btcsuite/btcd/wire/v2"
	"github.com/stretchr/testify/require"
)

func statusOf(tx *wire.MsgTx, height int) string {
	return fmt.Sprintf(`"%x"`, sha256.Sum256(fmt.Appendf(nil, "%s:%d:", tx.TxID(), height)))
}

func (c *testClient) expectStatus(scripthash, status string) {
	c.t.Helper()
	m := c.notification()
	require.Equal(c.t, scriptMethod, m.Method)
	require.Equal(c.t, `["`+scripthash+`",`+status+`]`, string(m.Params))
}

func TestNotifications(t *testing.T) {
	inLab(t, func(t lab) {
		node := newFakeNode()
		script, scripthash := node.watched(1)
		s := start(t, node)
		c, bystander := s.dial(), s.dial()
		c.call(scriptMethod, scripthash)
		c.call(headersMethod)
		bystander.call("blockchain.scripthash.get_history", scripthash)
		expectTip := func(height int) {
			t.Helper()
			m := c.notification()
			require.Equal(t, headersMethod, m.Method)
			require.JSONEq(t, fmt.Sprintf(`[{"height":%d,"hex":%s}]`,
				height, bystander.call("blockchain.block.header", height)), string(m.Params))
		}

		payment, replacement := pay(nil, script, 1), pay(nil, script, 2)
		node.change(func(s *fakeState) { s.put(payment, 0) })
		c.expectStatus(scripthash, statusOf(payment, 0))
		node.change(func(s *fakeState) { s.drop(payment); s.put(replacement, 0) })
		c.expectStatus(scripthash, statusOf(replacement, 0))
		node.change(func(s *fakeState) { s.mine(1, 0); s.put(replacement, 11) })
		expectTip(11)
		c.expectStatus(scripthash, statusOf(replacement, 11))
		node.change(func(s *fakeState) { s.headers = s.headers[:11]; s.mine(1, 1); s.put(replacement, 0) })
		expectTip(11)
		c.expectStatus(scripthash, statusOf(replacement, 0))
		node.change(func(s *fakeState) { s.drop(replacement) })
		c.expectStatus(scripthash, "null")

		node.change(func(s *fakeState) { s.changes.All = true })
		c.expectSilence()
		c.expect(`true`, "blockchain.scripthash.unsubscribe", scripthash)
		c.expect(`false`, "blockchain.scripthash.unsubscribe", scripthash)
		node.change(func(s *fakeState) { s.put(payment, 0) })
		c.expectSilence()
		bystander.expectSilence()
	})
}

func TestParentOfAnotherScriptConfirms(t *testing.T) {
	inLab(t, func(t lab) {
		node := newFakeNode()
		script, scripthash := node.watched(1)
		other, _ := node.watched(2)
		parent := pay(nil, other, 10)
		child := pay(parent, script, 5)
		c := start(t, node).dial()
		c.call(scriptMethod, scripthash)
		node.change(func(s *fakeState) { s.put(parent, 0); s.put(child, 0) })
		c.expectStatus(scripthash, statusOf(child, -1))
		node.change(func(s *fakeState) { s.put(parent, 10) })
		c.expectStatus(scripthash, statusOf(child, 0))
	})
}

func TestClientsAreTurnedAwayUntilSynced(t *testing.T) {
	inLab(t, func(t lab) {
		node := newFakeNode()
		node.following = false
		s := start(t, node)
		s.dial().expectHangUp()
		s.dial().expectHangUp()
		require.Equal(t, 1, s.log.count("until the node is synced"))
		node.change(func(s *fakeState) { s.following = true })
		s.dial().call(headersMethod)
	})
}

func TestNewBlockHoldsRequestsAndDropsNobody(t *testing.T) {
	inLab(t, func(t lab) {
		node := newFakeNode()
		script, scripthash := node.watched(1)
		s := start(t, node)
		subscriber := s.dial()
		subscriber.call(scriptMethod, scripthash)

		early, late := pay(nil, script, 1), pay(nil, script, 2)
		node.change(func(s *fakeState) { s.following = false; s.mine(2, 0); s.put(late, 12) })
		newcomer := s.dial()
		newcomer.write(newcomer.request("blockchain.scripthash.get_balance", scripthash))
		newcomer.expectSilence()
		subscriber.expectSilence()

		node.change(func(s *fakeState) { s.following = true; s.put(early, 11) })
		require.JSONEq(t, `{"confirmed":3,"unconfirmed":0}`, string(newcomer.answer().Result))
		subscriber.expectStatus(scripthash, string(newcomer.call(scriptMethod, scripthash)))
	})
}

func TestScanOfOtherScriptsHoldsOnlyThose(t *testing.T) {
	inLab(t, func(t lab) {
		node := newFakeNode()
		old, oldHash := node.watched(1)
		added, addedHash := testScript(2)
		_, unknownHash := testScript(3)
		s := start(t, node)
		served, early, held, unsure := s.dial(), s.dial(), s.dial(), s.dial()
		early.expect(`null`, scriptMethod, addedHash)

		half, rest, payment := pay(nil, added, 1), pay(nil, added, 2), pay(nil, old, 3)
		node.change(func(s *fakeState) { s.scanning = true; s.watch(Script{Bytes: added}); s.put(half, 2) })
		held.write(held.request("blockchain.scripthash.get_balance", addedHash))
		unsure.write(unsure.request("blockchain.scripthash.get_history", unknownHash))
		served.expect(`null`, scriptMethod, oldHash)
		node.change(func(s *fakeState) { s.put(payment, 0) })
		served.expectStatus(oldHash, statusOf(payment, 0))
		for _, c := range []*testClient{early, held, unsure} {
			c.expectSilence()
		}

		node.change(func(s *fakeState) {
			s.put(rest, 5)
			s.scanning = false
			s.scripts[HashOf(added)] = Script{Bytes: added, Scanned: true}
		})
		require.JSONEq(t, `{"confirmed":3,"unconfirmed":0}`, string(held.answer().Result))
		require.Equal(t, `[]`, string(unsure.answer().Result))
		early.expectStatus(addedHash, string(held.call(scriptMethod, addedHash)))
	})
}

func TestLongWaitEndsTheConnection(t *testing.T) {
	for name, fallBehind := range map[string]func(*fakeState, []byte){
		"no peer":  func(s *fakeState, _ []byte) { s.following = false },
		"a rescan": func(s *fakeState, script []byte) { s.watch(Script{Bytes: script}) },
	} {
		t.Run(name, func(t *testing.T) {
			inLab(t, func(t lab) {
				node := newFakeNode()
				script, scripthash := node.watched(1)
				s := start(t, node)
				subscriber := s.dial()
				subscriber.call(scriptMethod, scripthash)
				pass(time.Hour) // of rest, which must not count
				asker := s.dial()
				node.change(func(s *fakeState) { fallBehind(s, script) })
				asker.write(asker.request("blockchain.scripthash.get_history", scripthash))

				pass(holdTimeout - time.Second)
				require.Equal(t, 2, s.clients())
				pass(2 * time.Second)
				require.Zero(t, s.clients())
				require.Equal(t, 2, s.log.count("is not synced"))
			})
		})
	}
}

func TestScriptNearTheEndWidensItsBranch(t *testing.T) {
	inLab(t, func(t lab) {
		node := newFakeNode()
		_, farHash := node.watched(1)
		near, nearHash := testScript(2)
		c := start(t, node).dial()
		c.call(scriptMethod, farHash)
		c.call(scriptMethod, nearHash)
		require.Empty(t, node.state().widened)

		node.change(func(s *fakeState) { s.watch(Script{Bytes: near, Scanned: true, NearEnd: true}) })
		settle()
		require.Len(t, node.state().widened, 1)
		c.call("blockchain.scripthash.get_history", nearHash)
		require.Equal(t, []ScriptHash{HashOf(near), HashOf(near)}, node.state().widened)
	})
}

func TestUnwatchedScriptsAreEmptyAndWarnedOf(t *testing.T) {
	inLab(t, func(t lab) {
		node := newFakeNode()
		s := start(t, node)
		c := s.dial()
		_, first := testScript(1)
		_, second := testScript(2)
		c.expect(`null`, scriptMethod, first)
		c.expect(`[]`, "blockchain.scripthash.get_history", first)
		c.expect(`[]`, "blockchain.scripthash.listunspent", second)
		c.expect(`{"confirmed":0,"unconfirmed":0}`, "blockchain.scripthash.get_balance", second)
		s.dial().call(scriptMethod, second)
		require.Equal(t, 1, s.log.count("spvnode watch import"))
		require.Regexp(t, "2 addresses.*import the wallet.*Lightning", node.state().warning)
		require.Equal(t, 1, s.log.count("Lightning"))

		node.watched(1)
		node.watched(2)
		settle()
		require.Empty(t, node.state().warning)
	})
}

func TestStrictServerRefusesUnwatchedScripts(t *testing.T) {
	inLab(t, func(t lab) {
		node := newFakeNode()
		script, watched := node.watched(1)
		_, unwatched := testScript(2)
		s := start(t, node, func(s *setup) { s.strict = true })
		c := s.dial()
		c.expect(`null`, scriptMethod, watched)
		for _, method := range []string{"subscribe", "get_history", "get_mempool", "get_balance", "listunspent"} {
			require.Contains(t, c.expectError(codeBadRequest, "blockchain.scripthash."+method, unwatched), "does not watch")
		}
		c.expect(`false`, "blockchain.scripthash.unsubscribe", unwatched)
		require.Contains(t, node.state().warning, "were refused")

		node.change(func(s *fakeState) {
			delete(s.scripts, HashOf(script))
			s.changes.All = true
		})
		c.expectHangUp()
	})
}
